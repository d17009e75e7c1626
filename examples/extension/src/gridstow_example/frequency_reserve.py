"""A gain term in plain Pyomo, with variables and rows for every site and slot."""

import attrs
import pyomo.environ as pyo

from gridstow import Gain, GainTerm, PlanningModel, setting


@attrs.frozen(kw_only=True)
class FrequencyReserve(GainTerm):
    """A payment for power that is held ready, upwards and downwards alike.

    Each year: price_per_kw_h · Σ_t days_t · Σ_n reserve_kw[n, t]. The inverter must have room for
    the reserve beside its active power. At both ends of the hour, the store must be able to give
    it and to take it for `duration_h`. Calls are taken to be short and to cancel out, so they cost
    no energy; during one, reactive power gives way.
    """

    name = "frequency_reserve"

    price_per_kw_h: float = setting(doc="The payment.", unit="money/kW/h", minimum=0)
    duration_h: float = setting(0.5, doc="How long a full call may last.", unit="h", above=0)

    def build(self, block: pyo.Block, model: PlanningModel) -> Gain:
        block.reserve_kw = pyo.Var(model.sites, model.slots, within=pyo.NonNegativeReals)
        block.by_inverter = pyo.ConstraintList()
        block.by_store = pyo.ConstraintList()
        for n in model.sites:
            kind = model.site_technology[n]
            usable_kwh = kind.depth_of_discharge * model.energy_kwh[n]
            for t in model.slots:
                reserve_kw = block.reserve_kw[n, t]
                block.by_inverter.add(reserve_kw + model.active_kw[n, t] <= model.power_kva[n])
                block.by_inverter.add(reserve_kw - model.active_kw[n, t] <= model.power_kva[n])
                given_kwh = self.duration_h / kind.discharge_efficiency * reserve_kw
                taken_kwh = self.duration_h * kind.charge_efficiency * reserve_kw
                # A typical day is cyclic: its first hour follows its last.
                for end in (t - 1 if model.slot_hour[t] else t + 23, t):
                    block.by_store.add(given_kwh <= model.stored_kwh[n, end])
                    block.by_store.add(taken_kwh <= usable_kwh - model.stored_kwh[n, end])
        days = model.slot_days.tolist()
        held_kw_h = sum(days[t] * block.reserve_kw[n, t] for n in model.sites for t in model.slots)
        return Gain.yearly(self.price_per_kw_h * held_kw_h)
