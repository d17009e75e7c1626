"""The decomposition. Each stage is dearer and more exact than the one before."""

from collections.abc import Iterator, Sequence

from gridstow.progress import OutOfTimeError
from gridstow.solve.program.decisions import Decisions
from gridstow.solve.program.scip import SolverError
from gridstow.solve.search.master import Master, Window
from gridstow.solve.search.narrowing import narrow
from gridstow.solve.search.proof import Proof
from gridstow.solve.search.relaxation import Relaxation
from gridstow.solve.search.rounding import round_along_tree
from gridstow.solve.search.state import SearchState
from gridstow.solve.search.tree.count_search import CountSearch
from gridstow.solve.search.tree.tree_bounds import suits_the_tree

# Rounds of the relaxation before each rounding. The tree places little on a meshed network.
_ROUNDS_IF_RADIAL, _ROUNDS_IF_MESHED = (1, 2), (1, 3, 8)


class Search:
    """It can be run again after `state` has taken a tighter program, and keeps what it knows."""

    def __init__(self, state: SearchState) -> None:
        self.state = state
        self._count_search: CountSearch | None = None
        self._was_narrowed = False  # then the tables do not outlive the best plan

    def run(self, starts: Sequence[Decisions]) -> Iterator[None]:
        """Improve `state` until its gap is proven, the time is over, or no plan is left to try.

        It pauses, by yielding, wherever the best plan so far is worth a look.
        """
        state, program = self.state, self.state.program
        if state.proven and not state.best:
            return
        state.watch.objective, state.watch.bound = state.value, state.bound
        if not state.best:
            state.complete(program.lowest, must_finish=True)
        for start in starts:
            state.complete(program.nearest(start))
        if self._was_narrowed or not (self._count_search and self._count_search.has_bounds):
            self._relax()
        window: Window = []
        if self._count_search:
            try:
                yield from self._count_search.run()
                yield
                window = [] if state.finished else self._count_search.window()
            except (SolverError, OutOfTimeError):
                self._count_search = None
        yield
        if not state.finished:
            yield from Proof(state).by_master(Master(state.program, state.topology), window)
        if state.best and not state.best.exact and not state.watch.over:
            state.visit(state.best.point.decisions)

    def _relax(self) -> None:
        state, program = self.state, self.state.program
        relaxation = Relaxation(state)
        for rounds in _ROUNDS_IF_RADIAL if state.topology.is_radial else _ROUNDS_IF_MESHED:
            relaxation.grow(rounds)
            if (found := relaxation.solved) and not state.finished and not program.integers:
                state.complete(round_along_tree(program, state.topology, found.point.decisions))
        narrow(state)
        self._was_narrowed = state.is_narrowed
        has_tree = relaxation.solved and suits_the_tree(state.program)
        self._count_search = CountSearch(state, relaxation) if has_tree else None
