"""No reactive power back into the supplying grid."""

import attrs
import numpy as np
import pyomo.environ as pyo

from gridstow import Constraint, PlanningModel


@attrs.frozen(kw_only=True)
class NoReverseReactive(Constraint):
    """The fleet injects no more reactive power than the network takes.

    In every slot: Σ_n reactive_kvar[n, t] ≤ max(0, the least total reactive demand of any year).
    """

    name = "no_reverse_reactive"

    def build(self, block: pyo.Block, model: PlanningModel) -> None:
        years = range(model.study.horizon.years)
        least_kvar = np.min([model.demand_kva(year).imag.sum(axis=0) for year in years], axis=0)
        block.within_demand = pyo.Constraint(
            model.slots, rule=lambda _, t: model.fleet_reactive_kvar[t] <= max(0, least_kvar[t])
        )
