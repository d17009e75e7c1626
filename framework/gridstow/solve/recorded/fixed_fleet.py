"""A plan's sites under some of the plugins, on days other than those it was planned on."""

from collections.abc import Mapping

import attrs
import numpy as np

from gridstow.errors import InfeasibleError
from gridstow.extension.base import ModelPlugin
from gridstow.network.linear import LinearFlow
from gridstow.network.parts import Bus
from gridstow.series.record import TypicalDays
from gridstow.solve.dispatch.dispatch import Dispatch, Task, dispatch
from gridstow.solve.dispatch.fleet import Fleet
from gridstow.solve.dispatch.one_way import one_way
from gridstow.solve.formulation.build import Model, build_model
from gridstow.solve.formulation.sites import sizes_of
from gridstow.solve.formulation.values import load_operation, load_variables, read_plan
from gridstow.solve.program.compile import Compiled, compile_model
from gridstow.solve.program.conic import NotConvexError
from gridstow.solve.program.decisions import Decisions
from gridstow.study.plan import Plan
from gridstow.study.settings import Storage
from gridstow.study.study import Study

_TOLERANCE = 1e-6  # no bound rests on these dispatches, and each further digit costs a tenth more


@attrs.frozen(eq=False)
class Dispatched:
    model: Model
    compiled: Compiled
    found: Dispatch

    @property
    def value(self) -> float:
        """The optimum, which is the same whichever of several equal schedules was found."""
        return self.compiled.program.objective.value(self.found.point)

    def plan(self) -> Plan:
        """The schedules, and each term's value by the plugin's own expression."""
        program = self.compiled.program
        point = one_way(program, self.found, lambda task: dispatch(program, task, None))
        if point is None:
            raise InfeasibleError("a site would have to charge and discharge in one hour")
        sizes, operation = point.decisions.sizes, point.site.reshape(4, program.sites, -1)
        load_operation(self.model, sizes, operation)
        load_variables(self.compiled.own, point.own)
        return read_plan(self.model, sizes, operation)


def sites_of(study: Study, plan: Plan) -> list[tuple[Bus, Storage]]:
    return [(site.bus, study.technology(str(site.technology))) for site in plan.sites]


class FixedFleet:
    def __init__(self, study: Study, plan: Plan) -> None:
        """The network is as the plan's investments leave it."""
        network = study.network.changed(plan.changes) if plan.changes else study.network
        self.study, self.plan = attrs.evolve(study, network=network), plan
        self._linear = LinearFlow(network)
        self._sites = sites_of(study, plan)
        self._sizes = sizes_of(plan.sites, self._sites)

    def dispatch(self, plugins: Mapping[str, ModelPlugin], days: TypicalDays) -> Dispatched:
        """Raises `InfeasibleError`, `NotConvexError`, or a plugin's own error."""
        study = attrs.evolve(self.study, plugins=plugins)
        model = build_model(study, days, self._linear, self._sites, self.plan.years)
        compiled = compile_model(model)
        program = compiled.program
        if program.lowest.integers.size:
            raise NotConvexError("has whole-number variables")
        fleet = Fleet.of_sites(program, np.arange(program.sites), self._sizes[:2])
        task = Task(
            fleet=fleet,
            objective=program.objective,
            fixed=Decisions.of(self._sizes),
            tolerance=_TOLERANCE,
        )
        found = dispatch(program, task, None)
        if found.status != "solved":
            raise InfeasibleError(f"the dispatch ended as {found.status}")
        return Dispatched(model, compiled, found)
