"""A cap on what is built."""

import attrs
import pyomo.environ as pyo

from gridstow import Constraint, InputError, PlanningModel, Study, setting


@attrs.frozen(kw_only=True)
class Budget(Constraint):
    """A cap on the initial cost and on the number of sites.

    Two technologies at one bus are two sites.
    """

    name = "budget"

    max_initial_cost: float | None = setting(
        None, doc="The most that may be spent in year 0.", unit="money", minimum=0
    )
    max_sites: int | None = setting(None, doc="The most sites.", minimum=0)

    def check(self, study: Study) -> None:
        if self.max_initial_cost is None and self.max_sites is None:
            raise InputError("max_initial_cost and max_sites are both missing; give either")

    def build(self, block: pyo.Block, model: PlanningModel) -> None:
        if self.max_initial_cost is not None:
            block.initial_cost = pyo.Constraint(expr=model.initial_cost <= self.max_initial_cost)
        if self.max_sites is not None:
            opened = pyo.quicksum(model.is_open[n] for n in model.sites)
            block.site_count = pyo.Constraint(expr=opened <= self.max_sites)
