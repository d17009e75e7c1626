"""Stored energy that serves load during outages."""

import attrs
import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray

from gridstow import Gain, GainTerm, InputError, PlanningModel, Study, setting


@attrs.frozen(kw_only=True)
class Resilience(GainTerm):
    """The interruption cost that stored energy avoids.

    Each year: interruption_cost_per_kwh · saifi · Σ_t share_t · served_t. `served_t` is the energy
    that the fleet could deliver at the end of the hour. With `outage_hours`, it is no more than
    each inverter delivers in that time, nor than the load of year 0 uses in the hours that follow.
    """

    name = "resilience"

    interruption_cost_per_kwh: float = setting(
        doc="The cost of energy not supplied.", unit="money/kWh", minimum=0
    )
    saifi: float = setting(doc="Interruptions per customer.", unit="1/year", minimum=0)
    outage_shares: tuple[float, ...] | None = setting(
        None,
        doc="The share of outages in each of the 24 clock hours, or in each slot. Even by default.",
        unit="fraction",
        minimum=0,
        maximum=1,
    )
    outage_hours: float | None = setting(
        None, doc="How long an outage lasts. By default, long enough.", unit="h", above=0
    )

    def check(self, study: Study) -> None:
        shares = self.outage_shares
        if shares is not None and (not shares or len(shares) % 24):
            raise InputError(f"outage_shares has {len(shares)} entries; give 24, or 24 per segment")
        if shares is not None and abs(sum(shares) - 1) > 0.01:
            raise InputError(f"outage_shares sums to {sum(shares):g}; make it sum to 1")

    def build(self, block: pyo.Block, model: PlanningModel) -> Gain:
        value_per_kwh = self.interruption_cost_per_kwh * self.saifi * self._shares(model)
        efficiency = np.array([kind.discharge_efficiency for kind in model.site_technology])
        if self.outage_hours is None:
            weights = np.outer(efficiency, value_per_kwh)
            return Gain.yearly(model.weighted_sum(model.stored_kwh, weights))

        hours = self.outage_hours
        needed_kwh = _load_during_outage(model, hours)
        block.served_kwh = served = pyo.Var(model.sites, model.slots, within=pyo.NonNegativeReals)
        block.by_store = pyo.Constraint(
            model.sites,
            model.slots,
            rule=lambda _, n, t: served[n, t] <= float(efficiency[n]) * model.stored_kwh[n, t],
        )
        block.by_inverter = pyo.Constraint(
            model.sites,
            model.slots,
            rule=lambda _, n, t: served[n, t] <= hours * model.power_kva[n],
        )
        fleet_kwh = [pyo.quicksum(served[n, t] for n in model.sites) for t in model.slots]
        block.by_load = pyo.Constraint(model.slots, rule=lambda _, t: fleet_kwh[t] <= needed_kwh[t])
        return Gain.yearly(
            pyo.quicksum(float(value_per_kwh[t]) * fleet_kwh[t] for t in model.slots)
        )

    def _shares(self, model: PlanningModel) -> NDArray[np.float64]:
        given = np.array(self.outage_shares or [1.0] * 24)
        if len(given) == 24:
            given = given[model.slot_hour] * model.slot_days
        elif len(given) != len(model.slots):
            raise InputError(
                f"outage_shares has {len(given)} entries; give 24, or {len(model.slots)}"
            )
        return np.asarray(given / given.sum(), float)


def _load_during_outage(model: PlanningModel, hours: float) -> NDArray[np.float64]:
    """(slots,): the load's energy in an outage that starts at the end of each slot."""
    load_kw = np.maximum(model.load_kva().real.sum(axis=0), 0).reshape(-1, 24)
    needed_kwh = np.zeros_like(load_kw)
    for ahead in range(int(np.ceil(hours))):
        needed_kwh += min(1, hours - ahead) * np.roll(load_kw, -1 - ahead, axis=1)
    return np.asarray(needed_kwh.ravel(), float)
