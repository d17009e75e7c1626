"""The master of all stages: it chooses what stands in each, under the cuts so far."""

import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from scipy import sparse

from gridstow.arrays import Floats, Ints
from gridstow.extension.calling import fault
from gridstow.progress import Watch
from gridstow.solve.formulation.stage import Stage, joining_rows
from gridstow.solve.program.compile import Compiled
from gridstow.solve.program.decisions import Decisions
from gridstow.solve.stages.injected import Epigraphs
from gridstow.solve.stages.milp import Answer, Milp
from gridstow.solve.stages.period import Period, PeriodCut
from gridstow.solve.stages.projection import LARGEST_ENTRY, projected_rows

_SHORT_ROW = 12  # entries; longer rows are taken only once a plan breaks them
_ROWS_AT_ONCE = 12  # the broken rows of a period are much alike, so a few do for all
# Of one thing at one place. With more, a site that is closed within tolerance could hold a module.
_MOST_UNITS = 100_000
_DEAREST_UNIT = 1000.0  # the master counts money so that the dearest decision costs this


class StagedMaster:
    def __init__(
        self, stages: Sequence[Stage], compiled: Sequence[Compiled], periods: Sequence[Period]
    ) -> None:
        self.milp = Milp()
        self.money = max(max(abs(s.model.rents()).max() for s in stages), 1.0) / _DEAREST_UNIT
        self.parts = [
            PeriodMaster(self.milp, stage, period, self.money)
            for stage, period in zip(stages, periods, strict=True)
        ]
        self.stock: Ints = np.concatenate([part.stock for part in self.parts])
        self._join(stages, compiled)

    @property
    def is_bounded(self) -> bool:
        """Whether the cuts bound each period's gains. Until then they count as nothing."""
        return all(part.is_bounded for part in self.parts)

    def plans(self, point: Floats) -> list[Decisions]:
        return [part.plan(point) for part in self.parts]

    def solve(
        self,
        watch: Watch,
        gap: float,
        enough: float = -math.inf,
        start: Sequence[Decisions] = (),
        **effort: Any,
    ) -> Answer:
        self.take_cuts()
        effort["enough"] = enough / self.money if self.is_bounded else -math.inf
        if start:
            columns = np.concatenate([part.columns for part in self.parts])
            effort["start"] = columns, np.concatenate([each.vector for each in start])
        return self._in_money(self.milp.solve(watch, gap=gap, slack=0.5 / self.money, **effort))

    def relax(self, watch: Watch) -> Answer:
        self.take_cuts()
        return self._in_money(self.milp.relax(watch))

    def separate(self, point: Floats, least_money: float) -> bool:
        """Take the rows that a point breaks, and say whether there were any."""
        each = least_money / len(self.parts)
        return any([part.separate(point) | part.tighten(point, each) for part in self.parts])  # noqa: C419

    def take_cuts(self) -> bool:
        """Whether there were new ones."""
        return any([part.take_cuts() for part in self.parts])  # noqa: C419

    def exclude(self, columns: Ints, values: Floats) -> None:
        """Rule out one value of these whole numbers."""
        milp = self.milp
        free = milp.lower[columns] < milp.upper[columns]
        columns, values = columns[free], values[free]
        # A bound that is missing is taken as one that no plan comes near.
        room = [
            np.minimum(side * (bound[columns] - values), 1e4)
            for side, bound in ((1, milp.upper), (-1, milp.lower))
        ]
        sign = (room[1] == 0) * 1.0 - (room[0] == 0)
        moves, inside = [(sign[None], columns)], sign == 0
        for side, back in ((1, room[1][inside]), (-1, room[0][inside])):
            moved = milp.add_columns(int(inside.sum()), 0, 1, is_whole=True)
            least = side * values[inside] - back
            milp.add_rows([(side, columns[inside]), (-1 - back, moved)], lower=least)
            moves.append((np.ones((1, len(moved))), moved))
        milp.add_rows(moves, lower=1 + sign @ values)

    def nearest_miss(self, watch: Watch, order: Sequence[int]) -> tuple[int, Decisions] | None:
        """The first stage whose rows no plan keeps, and the plan that comes nearest to that."""
        milp = self.milp
        for part in self.parts:
            part.take_rows(part.waiting)
        worth = milp.worth / max(np.abs(milp.worth).max(), 1e-9)
        # A little thrift keeps the plan from building what does not help.
        milp.set_worth(np.arange(len(worth)), 1e-5 * np.minimum(worth, 0) * milp.is_whole)
        easings = [milp.ease(np.concatenate(part.soft)) for part in self.parts]
        for number in order:
            milp.set_worth(easings[number], -1.0)
            found = milp.solve(watch, gap=0.01, nodes=200)
            if not found.points:
                return None
            if found.points[0][easings[number]].sum() > 1e-6:
                return number, self.parts[number].plan(found.points[0])
            milp.set_bounds(easings[number], 0.0, 0.0)
        return None

    def _in_money(self, found: Answer) -> Answer:
        is_proven = self.is_bounded or found.bound == -math.inf
        bound = found.bound * self.money if is_proven else math.inf
        return attrs.evolve(found, value=found.value * self.money, bound=bound)

    def _join(self, stages: Sequence[Stage], compiled: Sequence[Compiled]) -> None:
        column_of = [
            dict(zip(map(id, stage.model.design() + each.integers), part.columns, strict=True))
            for stage, each, part in zip(stages, compiled, self.parts, strict=True)
        ]
        entries, limits = [], []
        for number, row in enumerate(joining_rows(stages)):
            scale = 1 / max(abs(coefficient) for coefficient, _, _ in row.terms)
            limits.append((scale * row.lower, scale * row.upper))
            for coefficient, stage, variable in row.terms:
                if id(variable) not in column_of[stage]:
                    problem = f"it asks for the earlier {variable.local_name}, which is in no row"
                    raise fault(stages[stage].model.study, row.label, f"{problem}; give it one")
                entries.append((scale * coefficient, number, column_of[stage][id(variable)]))
        if entries:
            values, rows, columns = map(np.array, zip(*entries, strict=True))
            matrix = sparse.coo_array((values, (rows, columns)))
            self.milp.add_rows([(matrix, np.arange(matrix.shape[1]))], *np.transpose(limits))


class PeriodMaster:
    """A period's columns: its decisions, which groups of sites are open, and what they gain."""

    def __init__(self, milp: Milp, stage: Stage, period: Period, money: float) -> None:
        self._milp, self._period, self._money = milp, period, money
        program, stock = period.program, len(stage.model.stock())
        lowest, highest = program.lowest.vector.copy(), program.highest.vector.copy()
        highest[:stock] = np.minimum(highest[:stock], _MOST_UNITS)
        if stage.fixed is not None:
            lowest[:stock] = highest[:stock] = stage.fixed
        self._linear = program.objective.linear.decisions.vector
        self.columns = milp.add_columns(
            len(lowest), lowest, highest, stage.weight * self._linear / money, lowest < highest
        )
        self.stock, self.sites = self.columns[:stock], program.sites
        self._groups = milp.add_columns(period.topology.count, 0, 1)
        self._gain = milp.add_columns(1, 0, 0, stage.weight)
        self.is_bounded, self._taken = False, 0
        self.soft: list[Ints] = [np.zeros(0, int)]  # the rows that a plan may fail to keep
        self._group_rows()
        injected = period.injected
        self._squares = injected and Epigraphs(milp, injected, self.columns, period.needed)
        if stage.fixed is None:
            self._size_rows()
        self._matrix, self._limit = projected_rows(program, stock, stage.fixed is None)
        own = milp.add_columns(self._matrix.shape[1] - len(lowest))
        self._in_rows = np.append(self.columns, own)
        self._keys = list(zip(self._limit, self._matrix.sum(axis=1), strict=True))
        self.waiting: Ints = np.arange(len(self._limit))
        is_needed = np.array([key in period.needed for key in self._keys], bool)
        is_needed |= np.diff(self._matrix[:, len(lowest) :].indptr) > 0
        self.take_rows(np.flatnonzero(is_needed | (np.diff(self._matrix.indptr) <= _SHORT_ROW)))

    def plan(self, point: Floats) -> Decisions:
        return self._period.program.lowest.like(point[self.columns])

    def separate(self, point: Floats) -> bool:
        """Take the waiting rows that a point breaks most, and say whether it breaks any."""
        excess = (self._matrix @ point[self._in_rows] - self._limit)[self.waiting]
        worst = np.argsort(-excess, kind="stable")[:_ROWS_AT_ONCE]
        self.take_rows(broken := self.waiting[worst[excess[worst] > 1e-7]])
        return bool(len(broken))

    def tighten(self, point: Floats, least_money: float) -> bool:
        """Hold up the squares that are too low at a point, and say whether there were any."""
        return bool(self._squares and self._squares.separate(point, least_money))

    def forget(self, point: Floats) -> None:
        """Drop the squares' rows that are far from a point. They come back if they are needed."""
        if self._squares:
            self._squares.forget(point)

    def take_rows(self, numbers: Ints) -> None:
        parts = [(self._matrix[numbers], self._in_rows)]
        self.soft.append(self._milp.add_rows(parts, upper=self._limit[numbers]))
        self.waiting = np.setdiff1d(self.waiting, numbers)
        self._period.needed.update(self._keys[each] for each in numbers.tolist())

    def take_cuts(self) -> bool:
        new, self._taken = self._period.learnt[self._taken :], len(self._period.learnt)
        for each in new:
            self._take_cut(each)
        return bool(new)

    def _take_cut(self, learnt: PeriodCut) -> None:
        cut, milp = learnt.cut, self._milp
        slopes = cut.slopes.vector
        if cut.is_feasibility:
            scale = LARGEST_ENTRY / max(np.abs(slopes).max(), abs(cut.constant), 1e-300)
            parts = [
                (-scale * slopes[None], self.columns),
                (-scale * cut.group[None], self._groups),
            ]
            self.soft.append(milp.add_rows(parts, upper=scale * cut.constant))
            return
        parts = [(self._linear - slopes, self.columns), (-cut.group, self._groups)]
        sides: list[tuple[list[tuple[Floats, Ints]], float]] = [([], 0.0)]
        if (squares := self._squares) and (pull := learnt.pull) is not None:
            # With the master's squares, and with their tangents, which are exact at the plan.
            sides = [
                ([(squares.cost, squares.square), (-2 * squares.cost * pull, squares.mean)], 0.0),
                ([(2 * squares.cost * pull, squares.injected)], float(squares.cost @ pull**2)),
            ]
        for more, constant in sides:
            row = [(each[None] / self._money, columns) for each, columns in parts + more]
            milp.add_rows([*row, (1.0, self._gain)], upper=(cut.constant + constant) / self._money)
        if not self.is_bounded:
            milp.set_bounds(self._gain, -math.inf, math.inf)
            self.is_bounded = True

    def _group_rows(self) -> None:
        """A group is open only if a site of its own is, or a group below it."""
        topology, places = self._period.topology, self._period.program.lowest.like(self.columns)

        def into(group: Ints) -> Any:
            member = np.flatnonzero(group >= 0)
            entries = (-np.ones(len(member)), (group[member], member))
            return sparse.coo_array(entries, (topology.count, len(group)))

        below = [(into(topology.parent), self._groups), (into(topology.site_group), places.is_open)]
        self._milp.add_rows([(1.0, self._groups), *below], upper=0.0)

    def _size_rows(self) -> None:
        program = self._period.program
        places = program.lowest.like(self.columns).sizes
        for number, cycle in enumerate(program.cycles):
            sizes = places[:, program.site_cycle == number]
            for rule in cycle.size_rules:
                self._milp.add_rows(
                    list(zip(np.maximum(rule, -_MOST_UNITS), sizes, strict=True)), upper=0.0
                )
