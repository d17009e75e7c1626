"""The master proposes a plan for every stage and the dispatches answer with cuts."""

import contextlib
import math
from collections.abc import Iterator, Sequence

import numpy as np

from gridstow.arrays import Floats
from gridstow.progress import OutOfTimeError, Watch, relative_gap
from gridstow.solve.formulation.stage import Stage
from gridstow.solve.program.compile import Compiled
from gridstow.solve.program.decisions import Decisions
from gridstow.solve.program.program import Program
from gridstow.solve.program.scip import SolverError
from gridstow.solve.search.state import Incumbent
from gridstow.solve.stages.apart import search_apart
from gridstow.solve.stages.diving import dive
from gridstow.solve.stages.master import StagedMaster
from gridstow.solve.stages.nested import NestedSearch, can_nest
from gridstow.solve.stages.period import Period, PeriodCut

_FIRST_GAP = 0.05  # a first plan is there to be checked by the plugins, and need not be the best
_LARGE_MASTER = 6000  # columns; above, even a search among the promising is slow to a first plan
_FRESH_DIVES = 3  # on the first rows, and on corrected ones; more would find the same plans
_FEW_INVERTERS = 0.5  # a relaxation with fewer modules gets no dive with storage
_PROMISING_ROUNDS, _PROMISING_NODES = 8, 200
_FIRST_NODES = 500  # of the master's search; eight times as many whenever that teaches nothing
_RELAXED_ROUNDS = 40
_STALLED = 0.002  # the relaxation ends when a round of cuts lowers it by less than this share
_LEAST_SITE = 0.02  # inverter modules; a smaller site of the relaxation is not dispatched
_SETTLING_ROUNDS = 30


class StagedSearch:
    """`floor` is the value of a plan that is already in hand."""

    def __init__(
        self,
        stages: Sequence[Stage],
        compiled: Sequence[Compiled],
        periods: Sequence[Period],
        watch: Watch,
        floor: float = -math.inf,
    ) -> None:
        self.stages, self.periods, self.watch = stages, periods, watch
        self.gap = stages[0].model.study.solver.gap
        self.master = StagedMaster(stages, compiled, periods)
        self._is_large = len(self.master.milp.lower) > _LARGE_MASTER
        self.best: list[Incumbent] = []
        self.value, self.bound, self._floor = -math.inf, math.inf, floor
        self._excluded = -math.inf  # the most that a plan which the master left out may be worth
        for stage, period in zip(stages, periods, strict=True):
            period.has_fixed_sizes = stage.fixed is not None
        if all(stage.fixed is not None for stage in stages):
            self.gap = self.gap / 2 if stages[0].model.injections else min(self.gap, 1e-6)

    @property
    def in_hand(self) -> float:
        return max(self.value, self._floor)

    @property
    def enough(self) -> float:
        """Plans that are worth no more than this need not be looked at."""
        value = self.in_hand
        return value + max(0.99 * self.gap * abs(value), 0.9) if value > -math.inf else value

    @property
    def finished(self) -> bool:
        return self.bound <= self.enough or self.watch.over

    def run(self, starts: Sequence[Sequence[Floats]]) -> Iterator[None]:
        """It yields wherever the best plan so far is worth a look. A start is a stock a stage."""
        is_free = [stage.fixed is None for stage in self.stages]
        for period in self.periods if any(is_free) else ():
            if all(each.cut.is_feasibility for each in period.learnt):
                period.learn_worth(period.program.nothing())
        nothing = [np.zeros(len(part.stock)) for part in self.master.parts]
        is_allowed = [self._start_from(start) for start in (nothing, *starts)]
        model = self.stages[0].model
        if has_measures := len(model.stock()) > len(model.design()):
            yield  # the last plan may now be accepted
        programs = [period.program for period in self.periods]
        if any(is_free) and not has_measures and can_nest(self.stages, programs):
            yield from self._by_trees(programs)
        if any(is_free) and not self.finished:
            refused = np.concatenate(starts[-1]) if starts and not is_allowed[-1] else None
            yield from self._first_plans(refused, self._relax())
            yield
        if any(is_free) and not has_measures and not self.finished:
            for start in search_apart(self.stages, self.periods, self.gap, self.watch):
                self._start_from(start)
            self.prove(self.master.relax(self.watch).bound)
            self._among_promising(self.gap / 2)
        yield
        nodes = _FIRST_NODES
        while not self.finished:
            is_first = self.in_hand == -math.inf
            found = self.master.solve(
                self.watch,
                max(self.gap, _FIRST_GAP) if is_first else 0.99 * self.gap,
                self.enough,
                [each.point.decisions for each in self.best],
                nodes=nodes,
                # Some time is kept back, so that the plugins get to check what is found.
                seconds=max(self.watch.left_s * (0.5 if is_first else 0.8), 1.0),
                sub_searches=is_first or nodes > _FIRST_NODES,
            )
            self.prove(found.bound)
            before = self.value
            for point in found.points[:2]:
                if not self.finished or is_first or found.value > self.in_hand + 1:
                    self.keep(self._try(point, found.value if point is found.points[0] else None))
            if self.value > before:
                yield
            elif not found.is_final:
                nodes = min(8 * nodes, 10**9)
            elif not found.points:
                return

    def _dive(self, with_storage: bool, least: Floats | None = None) -> None:
        """Again, if the plan's dispatch shows that the master had hoped for too much."""
        for _ in range(_PROMISING_ROUNDS):
            found = None if self.finished else dive(self.master, self.watch, with_storage, least)
            if not found or found.value <= self.in_hand + 1:
                return
            plans = self._try(found.points[0])
            self.keep(plans)
            if plans and relative_gap(self.value_of(plans), found.value) <= max(
                self.gap, _FIRST_GAP
            ):
                return

    def _first_plans(self, refused: Floats | None, inverters: float) -> Iterator[None]:
        """Plans to start the proof from, and for the plugins to check before it."""
        if self._is_large:
            if refused is not None:  # it mostly needs only a little more
                self._dive(False, refused)
                if not self.best:
                    self._dive(True, refused)
            yield
            if (first := self.periods[0]).dives < _FRESH_DIVES or self.in_hand == -math.inf:
                first.dives += 1
                self._dive(False)
                if inverters > _FEW_INVERTERS or self.in_hand == -math.inf:
                    self._dive(True)
        elif self.in_hand == -math.inf:
            self._among_promising(max(self.gap, _FIRST_GAP / 2))
        yield
        self._among_promising(self.gap / 2)

    def _among_promising(self, gap: float) -> None:
        """Search among the few things that good plans build. That proves nothing."""
        master = self.master
        promising = [*set().union(*(period.promising for period in self.periods))]
        others = np.concatenate([np.delete(part.stock, promising) for part in master.parts])
        others = others[master.milp.lower[others] == 0]
        with master.milp.holding(others, np.zeros(len(others))):
            for _ in range(_PROMISING_ROUNDS):
                start = [each.point.decisions for each in self.best]
                effort = {
                    "nodes": _PROMISING_NODES,
                    "sub_searches": False,
                    "seconds": self.watch.left_s / 4,
                }
                found = master.solve(self.watch, gap, self.in_hand, start, **effort)
                if self.finished or not found.points or found.value <= self.in_hand + 1:
                    return
                self.keep(self._try(found.points[0]))
                if self.best and relative_gap(self.value, found.value) <= gap:
                    return

    def _note_promising(self, plans: Sequence[Decisions]) -> None:
        for period, part, plan in zip(self.periods, self.master.parts, plans, strict=True):
            period.promising.update(np.flatnonzero(plan.vector[: len(part.stock)] > 1e-6).tolist())

    def settle(self, stocks: Sequence[Floats]) -> list[Incumbent]:
        """The best dispatch of what stands in each stage, with the plugins' whole numbers."""
        master, best = self.master, list[Incumbent]()
        gap, has_choices = (
            self.gap / 10,
            len(master.stock) < sum(len(p.columns) for p in master.parts),
        )
        with master.milp.holding(master.stock, np.concatenate(stocks)):
            for _ in range(_SETTLING_ROUNDS):
                found = master.solve(self.watch, gap, nodes=_FIRST_NODES, sub_searches=False)
                if not found.points:
                    break
                best = max(best, self._try(found.points[0]), key=self.value_of)
                is_bounded = found.bound < math.inf
                is_best = (
                    best and is_bounded and relative_gap(self.value_of(best), found.value) <= gap
                )
                if best and (is_best or not has_choices):
                    break
        return best

    def value_of(self, plans: Sequence[Incumbent]) -> float:
        values = [
            stage.weight * each.value for stage, each in zip(self.stages, plans, strict=False)
        ]
        return sum(values) if values else -math.inf

    def _by_trees(self, programs: Sequence[Program]) -> Iterator[None]:
        """Search along the feeders, and teach the master what that finds."""
        nested = NestedSearch(self, programs)
        with contextlib.suppress(SolverError, OutOfTimeError):
            yield from nested.run()
        for period, state in zip(self.periods, nested.states, strict=True):
            period.learnt += map(PeriodCut, state.cuts)

    def _start_from(self, stocks: Sequence[Floats]) -> bool:
        pairs = zip(self.stages, stocks, strict=True)
        for period, stock in zip(self.periods, stocks, strict=True):
            period.promising.update(np.flatnonzero(stock).tolist())
        self.keep(found := self.settle([each if s.fixed is None else s.fixed for s, each in pairs]))
        return bool(found)

    def keep(self, plans: list[Incumbent]) -> None:
        if self.value_of(plans) > self.value:
            self.best, self.value = plans, self.value_of(plans)
            self.watch.objective = self.in_hand
            self._note_promising([each.point.decisions for each in plans])

    def prove(self, bound: float) -> None:
        self.bound = self.watch.bound = min(self.bound, max(bound, self._excluded))
        self.watch.tell("proving")

    def _try(self, point: Floats, hope: float | None = None) -> list[Incumbent]:
        """Dispatch a point of the master. If that is its best, worth `hope`, it will not return."""
        master = self.master
        plans, found = master.plans(point), []
        is_news = any([part.tighten(point, 0.1) for part in master.parts])  # noqa: C419
        for part, period, plan in zip(master.parts, self.periods, plans, strict=True):
            is_news |= (is_broken := part.separate(point)) or not period.visits(plan)
            found.append(None if is_broken else period.dispatched(plan))
        if not is_news and not (all(found) and hope is None):
            is_news = any(p.visits(plan) < 2 for p, plan in zip(self.periods, plans, strict=True))
            found = [
                p.dispatched(each, again=True) for p, each in zip(self.periods, plans, strict=True)
            ]
        solved = [each for each in found if each]
        if not is_news and not self.watch.over:
            # Its cuts cannot be made tighter, so it keeps what they say of it.
            parts = [part for part, each in zip(master.parts, found, strict=True) if not each]
            is_ruled_out = any(
                p.is_infeasible(plan) for p, plan in zip(self.periods, plans, strict=True)
            )
            if is_ruled_out or hope is not None:
                columns = np.concatenate([part.columns for part in parts or master.parts])
                master.exclude(columns, point[columns])
                if not is_ruled_out and hope is not None:
                    self._excluded = max(self._excluded, hope if master.is_bounded else math.inf)
        return solved if len(solved) == len(found) else []

    def _relax(self) -> float:
        """Gather cuts at fractions of modules, which is quick. Returns the inverters wanted."""
        master, before, inverters = self.master, math.inf, 0.0
        for _ in range(_RELAXED_ROUNDS):
            found = master.relax(self.watch)
            self.prove(found.bound)
            if self.finished or not found.points:
                break
            point = found.points[0]
            if master.separate(point, _STALLED * abs(found.value)):
                continue
            plans = [_without_slivers(plan) for plan in master.plans(point)]
            inverters = max(float(plan.inverters.sum()) for plan in plans)
            for part in master.parts:
                part.forget(point)
            if not self._is_large:
                self._note_promising(plans)
            if before - found.value < _STALLED * abs(found.value):
                break
            before = found.value
            for period, plan in zip(self.periods, plans, strict=True):
                # Without storage the master's rows are the period's, and it has their squares.
                if plan.inverters.any() or period.program.rows.own.nnz:
                    period.dispatched(plan)
            if not master.take_cuts():
                break
        return inverters


def _without_slivers(plan: Decisions) -> Decisions:
    plan = plan.like(np.where(np.abs(plan.vector) < 1e-9, 0.0, plan.vector))
    plan.sizes[:, plan.inverters < _LEAST_SITE] = 0
    return plan
