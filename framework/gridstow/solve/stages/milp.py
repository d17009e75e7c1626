"""A mixed-integer linear program in HiGHS, to be maximised."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import attrs
import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from gridstow.arrays import Bools, Floats, Ints
from gridstow.errors import GridstowError
from gridstow.progress import Watch

_STATUS = highspy.HighsModelStatus
_STOPPED = (_STATUS.kTimeLimit, _STATUS.kInterrupt, _STATUS.kSolutionLimit, _STATUS.kIterationLimit)
_SUB_SEARCHES = ("rins", "rens", "root_reduced_cost")


@attrs.frozen(eq=False)
class Answer:
    points: list[Floats]  # the best first
    value: float  # of the first
    bound: float  # −inf if there is no point at all
    is_final: bool  # false if a limit on the effort ended the search


class Milp:
    """HiGHS minimises, so it is given the negated worth."""

    def __init__(self) -> None:
        self._highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        self._set(output_flag=False, threads=1, mip_improving_solution_save=True)
        self._set(mip_heuristic_run_feasibility_jump=False)
        self.lower, self.upper, self.worth = np.zeros((3, 0))
        self.is_whole: Bools = np.zeros(0, bool)

    def add_columns(
        self,
        count: int,
        lower: ArrayLike = -math.inf,
        upper: ArrayLike = math.inf,
        worth: ArrayLike = 0.0,
        is_whole: ArrayLike = False,
    ) -> Ints:
        columns = len(self.lower) + np.arange(count)
        self.lower, self.upper, self.worth, self.is_whole = (
            np.append(known, np.broadcast_to(new, count))
            for known, new in zip(
                (self.lower, self.upper, self.worth, self.is_whole),
                (lower, upper, worth, is_whole),
                strict=True,
            )
        )
        self._highs.addVars(count, self.lower[columns], self.upper[columns])
        self._highs.changeColsCost(count, columns, -self.worth[columns])
        self._highs.changeColsIntegrality(count, columns, self.is_whole[columns].astype(np.uint8))
        return columns

    def add_rows(
        self,
        parts: Sequence[tuple[Any, Ints]],
        lower: ArrayLike = -math.inf,
        upper: ArrayLike = math.inf,
    ) -> Ints:
        """lower ≤ Σ matrix · columns ≤ upper. A number or a vector is a diagonal matrix."""
        counts, values, places, used = zip(*(_entries(*each) for each in parts), strict=True)
        at = np.concatenate(places), np.concatenate(used)
        rows = sparse.csr_array((np.concatenate(values), at), (counts[0], len(self.lower)))
        rows.eliminate_zeros()
        count, first = rows.shape[0], self._highs.getNumRow()
        limits = (np.broadcast_to(each, count).astype(float) for each in (lower, upper))
        status = self._highs.addRows(count, *limits, rows.nnz, rows.indptr, rows.indices, rows.data)
        if status == highspy.HighsStatus.kError:
            raise GridstowError("the master cannot take a row; check the plugins for huge numbers")
        return np.arange(first, first + count)

    def set_bounds(self, columns: Ints, lower: ArrayLike, upper: ArrayLike) -> None:
        self.lower[columns], self.upper[columns] = lower, upper
        self._highs.changeColsBounds(
            len(columns), columns, self.lower[columns], self.upper[columns]
        )

    def set_worth(self, columns: Ints, worth: ArrayLike) -> None:
        self.worth[columns] = worth
        self._highs.changeColsCost(len(columns), columns, -self.worth[columns])

    @contextmanager
    def holding(self, columns: Ints, values: Floats) -> Iterator[None]:
        before = self.lower[columns], self.upper[columns]
        self.set_bounds(columns, values, values)
        try:
            yield
        finally:
            self.set_bounds(columns, *before)

    def ease(self, rows: Ints) -> Ints:
        """Let rows pass their upper limit, and return the columns that say by how much."""
        columns = self.add_columns(len(rows), lower=0.0)
        for row, column in zip(rows.tolist(), columns.tolist(), strict=True):
            self._highs.changeCoeff(row, column, -1.0)
        return columns

    def drop(self, rows: Ints) -> None:
        """The other rows keep their numbers."""
        free = np.full(len(rows), math.inf)
        self._highs.changeRowsBounds(len(rows), rows, -free, free)

    def relax(self, watch: Watch) -> Answer:
        """Solve with fractions allowed."""
        self._set(solve_relaxation=True)
        # For a linear program HiGHS counts the time of all its runs.
        status = self._run(watch, self._highs.getRunTime() + watch.left_s, -math.inf)
        if status != _STATUS.kOptimal:
            is_empty = status == _STATUS.kInfeasible
            return Answer([], -math.inf, -math.inf if is_empty else math.inf, is_empty)
        value = -self._highs.getInfo().objective_function_value
        return Answer([np.array(self._highs.getSolution().col_value)], value, value, True)

    def solve(
        self,
        watch: Watch,
        *,
        gap: float,
        slack: float = 0.0,
        enough: float = -math.inf,
        start: tuple[Ints, Floats] | None = None,
        nodes: int = 2**31 - 1,
        seconds: float = math.inf,
        sub_searches: bool = True,
    ) -> Answer:
        """Solve to a relative `gap` or an absolute `slack`, or until the bound is low `enough`.

        `start` has columns and their values. `sub_searches` find good points, at twice the time.
        """
        if not (self.is_whole & (self.lower < self.upper)).any():
            return self.relax(watch)
        self._set(solve_relaxation=False, mip_max_nodes=nodes, mip_rel_gap=gap, mip_abs_gap=slack)
        self._set(**{f"mip_heuristic_run_{name}": sub_searches for name in _SUB_SEARCHES})
        self._highs.clearSolver()
        if start:
            self._highs.setSolution(len(start[0]), *start)
        status = self._run(watch, min(seconds, watch.left_s), enough)
        if status == _STATUS.kInfeasible:
            return Answer([], -math.inf, -math.inf, True)
        if status != _STATUS.kOptimal and status not in _STOPPED:
            return Answer([], -math.inf, math.inf, True)
        info, points = self._highs.getInfo(), []
        if info.primal_solution_status == highspy.kSolutionStatusFeasible:
            others = self._highs.getSavedMipSolutions()[-2::-1]
            solutions = [self._highs.getSolution(), *(s for s in others if -s.objective > enough)]
            points = [np.array(each.col_value) for each in solutions]
            for point in points:
                point[self.is_whole] = point[self.is_whole].round() + 0.0
        value = -info.objective_function_value
        return Answer(points, value, -info.mip_dual_bound, status == _STATUS.kOptimal)

    def _run(self, watch: Watch, seconds: float, enough: float) -> Any:
        def look(event: Any) -> None:
            event.interrupt(watch.over or -event.data_out.mip_dual_bound <= enough)

        self._set(time_limit=max(seconds, 1e-3))
        # Python sees Ctrl-C only while it runs, as it does in this callback.
        self._highs.cbMipInterrupt.subscribe(look)
        try:
            self._highs.run()
        finally:
            self._highs.cbMipInterrupt.unsubscribe(look)
        status = self._highs.getModelStatus()
        if status not in (_STATUS.kOptimal, _STATUS.kInfeasible, *_STOPPED):
            watch.solver_errors.append(
                f"HiGHS ended with {self._highs.modelStatusToString(status)}"
            )
        return status

    def _set(self, **options: Any) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)


def _entries(matrix: Any, columns: Ints) -> tuple[int, Floats, Ints, Ints]:
    """The number of rows; and the values, their rows and their columns."""
    if sparse.issparse(matrix):
        entries = matrix.tocoo()
        return entries.shape[0], entries.data, entries.row, columns[entries.col]
    if np.ndim(matrix) < 2:
        count = len(columns)
        return count, np.broadcast_to(matrix, count).astype(float), np.arange(count), columns
    rows, places = np.nonzero(matrix)
    return len(matrix), matrix[rows, places], rows, columns[places]
