"""Solving a compiled model by the decomposition, and saying why when that cannot be done."""

from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from gridstow.arrays import Floats
from gridstow.errors import InfeasibleError
from gridstow.progress import Watch
from gridstow.solve.dispatch.clusters import fleet_of
from gridstow.solve.dispatch.dispatch import Task, dispatch
from gridstow.solve.explain import missed_rows, no_plan, unbounded
from gridstow.solve.formulation.build import Model
from gridstow.solve.program.compile import Compiled
from gridstow.solve.program.decisions import Decisions
from gridstow.solve.program.program import Point
from gridstow.solve.program.solution import NoPlanYetError, Solution
from gridstow.solve.program.tightening import only_tightens
from gridstow.solve.search.fixed_plan import settle
from gridstow.solve.search.relaxation import Relaxation
from gridstow.solve.search.search import Search
from gridstow.solve.search.state import SearchState, UnboundedError


class Decomposition:
    """It solves one model after another, as the plugins correct their rows."""

    def __init__(self, fixed: Floats | None, watch: Watch) -> None:
        self._fixed, self._watch = fixed, watch
        self._search: Search | None = None

    def solve(
        self, model: Model, compiled: Compiled, starts: Sequence[Floats]
    ) -> Iterator[Solution]:
        """Ever better plans, or the best dispatch of the given sizes. `starts` are tried first."""
        search = self._search
        if search and only_tightens(search.state.asked, compiled.program):
            search.state.take(compiled.program)
        else:
            search = self._search = Search(
                SearchState(compiled.program, model.study.solver.gap, self._watch)
            )
        return _solutions(model, compiled, search, self._fixed, starts)


def _solutions(
    model: Model, compiled: Compiled, search: Search, fixed: Floats | None, starts: Sequence[Floats]
) -> Iterator[Solution]:
    program, state = compiled.program, search.state

    def padded(sizes: Floats) -> Decisions:
        return Decisions.of(sizes, np.zeros(program.integers))

    try:
        if fixed is not None:
            settle(state, padded(fixed))
        for _ in search.run([padded(start) for start in starts]) if fixed is None else ():
            if state.best:
                yield _solution(compiled, state, state.best.point)
    except UnboundedError as error:
        raise unbounded(model, compiled, error.direction) from None
    if state.best:
        yield _solution(compiled, state, state.best.point)
    elif state.proven:
        raise _infeasible(model, compiled, state, None if fixed is None else padded(fixed))
    else:
        raise NoPlanYetError(state.watch.interrupted)


def _solution(compiled: Compiled, state: SearchState, point: Point) -> Solution:
    sites = compiled.program.sites
    return Solution(
        method="decomposition",
        value=state.value,
        bound=state.bound,
        sizes=point.decisions.sizes,
        operation=point.site.reshape(4, sites, -1),
        variables=compiled.integers + compiled.own,
        values=np.concatenate([point.decisions.integers, point.own]),
    )


def _infeasible(
    model: Model, compiled: Compiled, state: SearchState, fixed: Decisions | None
) -> InfeasibleError:
    """Name the rows that the nearest miss breaks, in their plugins' words."""
    program = compiled.program
    if fixed is None:
        heading, found = no_plan([model]), Relaxation(state).least_violation()
    else:
        fleet = fleet_of(program, state.topology, fixed, exact=True)
        task = Task(fleet=fleet, objective=program.objective, fixed=fixed, elastic=True)
        heading = "This plan does not meet the constraints."
        found = dispatch(program, attrs.evolve(task, relax_integers=True), None)
    lines = missed_rows(model, compiled, found)
    if not lines:
        labels = sorted({label for label, row in program.rows.source if row is not None})
        lines = [f"  The rows of {', '.join(labels)} cannot all be met with whole modules."]
    return InfeasibleError("\n".join([heading, *lines]))
