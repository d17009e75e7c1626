"""The cost of cycling a battery."""

import attrs
import numpy as np
import pyomo.environ as pyo

from gridstow import Gain, GainTerm, InputError, PlanningModel, Study, setting


@attrs.frozen(kw_only=True)
class Wear(GainTerm):
    """A cost on throughput, which is the energy delivered to the grid; a negative gain.

    Each year: −cost_per_kwh · Σ_t days_t · Σ_n discharge_kw[n, t]. A cycle takes a site's usable
    energy out of its store once.
    """

    name = "wear"

    cost_per_kwh: float = setting(
        0.0, doc="The cost of each kWh discharged.", unit="money/kWh", minimum=0
    )
    max_cycles_per_year: float | None = setting(
        None, doc="A limit on each site's full cycles.", unit="1/year", minimum=0
    )
    technology: str | None = setting(None, doc="The technology it applies to. By default, all.")

    def check(self, study: Study) -> None:
        kinds = [kind for kind in study.technologies if self.technology in (None, kind.name)]
        if not kinds:
            names = ", ".join(kind.name for kind in study.technologies)
            raise InputError(f'technology is "{self.technology}"; choose from {names}')
        limit = self.max_cycles_per_year
        if limit is not None and limit < 365 and any(kind.cycle == "daily" for kind in kinds):
            raise InputError(
                f"max_cycles_per_year is {limit:g}, but the daily cycle makes 365; "
                'raise it, or set storage.cycle = "free"'
            )

    def build(self, block: pyo.Block, model: PlanningModel) -> Gain:
        kinds = model.site_technology
        worn = np.array([self.technology in (None, kind.name) for kind in kinds])
        if (limit := self.max_cycles_per_year) is not None:
            days = model.slot_days.tolist()

            def within_cycles(_: pyo.Block, n: int) -> object:
                delivered_kwh = pyo.quicksum(
                    days[t] * model.discharge_kw[n, t] for t in model.slots
                )
                usable_kwh = kinds[n].depth_of_discharge * model.energy_kwh[n]
                return delivered_kwh <= limit * kinds[n].discharge_efficiency * usable_kwh

            free = [n for n in model.sites if worn[n] and kinds[n].cycle == "free"]
            block.cycles = pyo.Constraint(free, rule=within_cycles)
        weights = np.outer(worn, self.cost_per_kwh * model.slot_days)
        return Gain.yearly(-model.weighted_sum(model.discharge_kw, weights))
