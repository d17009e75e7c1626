"""Solving several stages together, one round of corrections after another."""

import math
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from gridstow.arrays import Floats
from gridstow.errors import InfeasibleError
from gridstow.extension.evaluation import in_words
from gridstow.progress import Watch
from gridstow.solve.dispatch.clusters import fleet_of
from gridstow.solve.dispatch.dispatch import Task, dispatch
from gridstow.solve.explain import missed_rows, no_plan, unbounded
from gridstow.solve.formulation.build import Model
from gridstow.solve.formulation.stage import Stage
from gridstow.solve.program.compile import Compiled
from gridstow.solve.program.solution import NoPlanYetError, Solution, StagedSolution
from gridstow.solve.search.state import Incumbent, UnboundedError
from gridstow.solve.stages.period import Period
from gridstow.solve.stages.search import StagedSearch

_AFTERWARDS_S = 3.0, 30.0  # the least and the most for what is worked out after the search


class Joint:
    def __init__(self, watch: Watch) -> None:
        self._watch = watch
        self._stages: Sequence[Stage] = ()
        self._compiled: Sequence[Compiled] = ()
        self._periods: list[Period] = []

    def solve(
        self,
        stages: Sequence[Stage],
        compiled: Sequence[Compiled],
        starts: Sequence[Sequence[Floats]],
        floor: float,
    ) -> Iterator[StagedSolution]:
        """Ever better plans. One that is worth `floor` is in hand, so there need be none."""
        self._stages, self._compiled, watch = stages, compiled, self._watch
        self._periods = [
            self._periods[number].following(stage.model, each, watch)
            if self._periods
            else Period(stage.model, each, watch)
            for number, (stage, each) in enumerate(zip(stages, compiled, strict=True))
        ]
        search = StagedSearch(stages, compiled, self._periods, watch, floor)
        try:
            for _ in search.run(starts):
                if search.best:
                    yield StagedSolution(self._solutions(search.best), search.value, search.bound)
        except UnboundedError as error:
            shape = len(error.direction.own), len(error.direction.decisions.integers)
            at = next(k for k, c in enumerate(compiled) if (len(c.own), len(c.integers)) == shape)
            raise unbounded(stages[at].model, compiled[at], error.direction) from None
        if search.best or floor > -math.inf:
            yield StagedSolution(self._solutions(search.best), search.value, search.bound)
        elif search.bound == -math.inf:
            raise self._infeasible(search)
        else:
            raise NoPlanYetError(watch.interrupted)

    def dispatch(self, stocks: Sequence[Floats]) -> list[tuple[Model, Solution]]:
        """The last models' best dispatch of what stands in each stage; none if there is none."""
        if not self._stages:
            return []
        watch = self._afterwards()
        periods = [
            Period(s.model, c, watch) for s, c in zip(self._stages, self._compiled, strict=True)
        ]
        for period, known in zip(periods, self._periods, strict=True):
            period.learnt += known.learnt
        stages = [attrs.evolve(s, fixed=each) for s, each in zip(self._stages, stocks, strict=True)]
        found = self._solutions(StagedSearch(stages, self._compiled, periods, watch).settle(stocks))
        return [(stage.model, each) for stage, each in zip(stages, found, strict=False)]

    def _afterwards(self) -> Watch:
        return Watch(float(np.clip(self._watch.left_s, *_AFTERWARDS_S)))

    def _solutions(self, plans: Sequence[Incumbent]) -> tuple[Solution, ...]:
        return tuple(
            Solution(
                method="decomposition",
                value=each.value,
                bound=math.inf,
                sizes=each.point.decisions.sizes,
                operation=each.point.site.reshape(4, compiled.program.sites, -1),
                variables=compiled.integers + compiled.own,
                values=np.concatenate([each.point.decisions.integers, each.point.own]),
            )
            for each, compiled in zip(plans, self._compiled, strict=False)
        )

    def _infeasible(self, search: StagedSearch) -> InfeasibleError:
        stages, lines, what = self._stages, [], "the constraints"
        order = sorted(range(len(stages)), key=lambda k: stages[k].model.view.years.start)
        if miss := search.master.nearest_miss(self._afterwards(), order):
            number, plan = miss
            period, model = self._periods[number], stages[number].model
            fleet = fleet_of(period.program, period.topology, plan, exact=False)
            task = Task(fleet=fleet, objective=period.program.objective, fixed=plan, elastic=True)
            lines = missed_rows(model, self._compiled[number], dispatch(period.program, task, None))
            if len(stages) > 1:
                what += f" of {in_words(model.view.years)}"
        if not lines:
            labels = {label for each in self._compiled for label, _ in each.program.rows.source}
            labels |= {link.label for stage in stages for link in stage.model.links}
            lines = [f"  The rows of {', '.join(sorted(labels))} cannot all be met together."]
        heading = no_plan((stage.model for stage in stages), what)
        if stages[-1].fixed is not None:
            heading = f"This plan does not meet {what}."
        return InfeasibleError("\n".join([heading, *lines]))
