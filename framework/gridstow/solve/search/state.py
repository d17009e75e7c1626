"""Trying plans: the best one so far, and the cuts that they all leave."""

import math
import weakref

import attrs
import numpy as np

from gridstow.progress import Watch, relative_gap
from gridstow.solve.bounds.cuts import Cut, Pricer
from gridstow.solve.dispatch.clusters import fleet_of
from gridstow.solve.dispatch.dispatch import Dispatch, Task, dispatch
from gridstow.solve.dispatch.one_way import one_way
from gridstow.solve.program.decisions import Decisions
from gridstow.solve.program.program import EQUAL, Point, Program
from gridstow.solve.program.topology import Topology
from gridstow.solve.search.rounding import round_integers


class UnboundedError(Exception):
    """The objective grows without limit along `direction`."""

    def __init__(self, direction: Point) -> None:
        self.direction = direction


@attrs.frozen(eq=False)
class Incumbent:
    value: float
    point: Point
    dispatch: Dispatch  # before charging and discharging were kept apart, with its duals
    exact: bool  # whether each site had a schedule of its own


class SearchState:
    def __init__(
        self, program: Program, gap: float, watch: Watch, topology: Topology | None = None
    ) -> None:
        self.gap, self.watch, self.topology = gap, watch, topology or Topology(program)
        self.cuts: list[Cut] = []
        self.bound = math.inf if program.contains(program.lowest) else -math.inf
        self.has_fixed_sizes = (
            False  # then bounds speak of those sizes only, and dispatches are exact
        )
        self._infeasible: set[bytes] = set()
        self._kinked: weakref.WeakSet[Dispatch] = weakref.WeakSet()
        self.program = self.asked = program
        self.take(program)

    def take(self, program: Program) -> None:
        """Go on with a program no looser than the last: its cuts hold, its plans may not."""
        if self.is_narrowed:
            self.cuts = [cut for cut in self.cuts if not cut.is_local]
        self.asked = program  # `program` may get narrower
        self.program, self.pricer = program, Pricer(program, self.topology, self.watch)
        self.best: Incumbent | None = None
        self.watch.bound = self.bound
        self._visits: dict[bytes, int] = {}
        self._decision_rows = np.flatnonzero(program.decision_rows())

    def narrow(self, modules: int) -> None:
        """No plan with more modules at a site is better than the best one, so look at none."""
        self.program = self.program.up_to(max(modules, 1))
        self.pricer = Pricer(self.program, self.topology, self.watch)
        for cut in self.cuts:
            self._bound_by(cut)

    @property
    def is_narrowed(self) -> bool:
        return self.program is not self.asked

    @property
    def value(self) -> float:
        return self.best.value if self.best else -math.inf

    @property
    def allowance(self) -> float:
        """How far the bound may lie above the best plan, with a little kept back for rounding."""
        return max(0.99 * self.gap * abs(self.value), 0.9) if self.best else 0.0

    @property
    def enough(self) -> float:
        """Plans that are worth no more than this need not be looked at."""
        return self.value + self.allowance

    @property
    def proven(self) -> bool:
        if self.best is None:
            return self.bound == -math.inf
        return relative_gap(self.value, self.bound) <= self.gap

    @property
    def finished(self) -> bool:
        return self.proven or self.watch.over

    def is_infeasible(self, plan: Decisions) -> bool:
        return plan.key in self._infeasible

    def attempt(self, plan: Decisions, *, must_finish: bool = False) -> bool:
        """Visit a plan unless that is pointless, and say whether it can be dispatched."""
        if not self.allows(plan):
            return False
        if not self.visits(plan) and (must_finish or not self.finished):
            self.visit(plan, must_finish=must_finish)
        return not self.is_infeasible(plan)

    def prove(self, bound: float) -> None:
        self.bound = self.watch.bound = min(self.bound, bound)

    def visits(self, plan: Decisions) -> int:
        return self._visits.get(plan.key, 0)

    def at_most(self, plan: Decisions) -> float:
        """What the cuts say of one plan."""
        if self.is_infeasible(plan) or any(
            cut.is_feasibility and not cut.admits(self.pricer.value(cut, plan)) for cut in self.cuts
        ):
            return -math.inf
        values = (self.pricer.value(cut, plan) for cut in self.cuts if not cut.is_feasibility)
        return min(values, default=math.inf)

    def allows(self, plan: Decisions) -> bool:
        """Whether a plan keeps the bounds, and the plugins' rows on the decisions alone."""
        if not (self.has_fixed_sizes or self.program.contains(plan)):
            return False
        rows, chosen = self.program.rows, self._decision_rows
        slack = rows.limit[chosen] - rows.decisions[chosen] @ plan.vector
        slack = np.where(rows.cone[chosen] == EQUAL, -np.abs(slack), slack)
        return bool((slack >= -1e-9 * (1 + np.abs(rows.limit[chosen]))).all())

    def run(self, task: Task, *, must_finish: bool = False) -> Dispatch:
        self.watch.dispatches += 1
        found = dispatch(self.program, task, None if must_finish else self.watch)
        self.watch.failed_dispatches += found.status == "failed" and not self.watch.over
        if found.status == "unbounded":
            raise UnboundedError(found.point)
        return found

    def learn(self, found: Dispatch, *, charge: bool = True) -> Cut | None:
        """Keep the cut of a dispatch."""
        cut = (
            self.pricer.cut(found, charge=charge)
            if found.status != "failed" or found.task.elastic
            else None
        )
        if cut:
            self.keep(cut)
        return cut

    def is_far_off(self, found: Dispatch) -> bool:
        """Then the sizes are to blame rather than the buses, and kinks rule them out everywhere."""
        return self.value - self.program.objective.value(found.point) > 3 * (
            self.bound - self.value
        )

    def add_kinks(self, found: Dispatch) -> None:
        """Keep the cut of a dispatch once more, with its kinks."""
        if self.has_fixed_sizes or self.finished or found in self._kinked:
            return
        self._kinked.add(found)
        if cut := self.pricer.kinked(found):
            self.keep(cut)

    def keep(self, cut: Cut) -> None:
        self.cuts.append(cut)
        self._bound_by(cut)

    def _bound_by(self, cut: Cut) -> None:
        if not cut.is_feasibility and not self.has_fixed_sizes:
            self.prove(cut.constant + float(cut.group.sum()) + self.program.most(cut.slopes))

    def visit(self, plan: Decisions, *, must_finish: bool = False) -> Dispatch:
        """Dispatch a plan, and keep it if it is the best so far. A second visit is more exact."""
        again = self.visits(plan) > 0
        self._visits[plan.key] = self.visits(plan) + 1
        fleet = fleet_of(self.program, self.topology, plan, exact=again or self.has_fixed_sizes)
        tolerance = 1e-9 if again else 1e-8
        task = Task(fleet=fleet, objective=self.program.objective, fixed=plan, tolerance=tolerance)
        found = self.run(task, must_finish=must_finish)
        sites = fleet.share.nnz
        exact = len(fleet) == sites
        if found.status == "infeasible" and exact:
            self._infeasible.add(plan.key)
        # A proof of infeasibility leans on all rows, the nearest miss only on those to blame.
        if (found.status == "infeasible" or (found.status == "failed" and again)) and sites:
            missed = self.run(attrs.evolve(task, elastic=True, tolerance=1e-6))
            if missed.status == "solved":
                found = attrs.evolve(missed, status=found.status)
        if found.status == "solved":
            self._offer(found, exact, must_finish)
        if self.best is None or not self.watch.over or not self.cuts:
            self.learn(found, charge=not again)
        self.watch.tell("searching")
        return found

    def complete(self, plan: Decisions, *, must_finish: bool = False) -> bool:
        """Visit a plan whose plugin integers are still to be chosen: relax them, then round."""
        program, plan, before = self.program, plan.with_integers(0), self.best
        relaxed = plan
        if program.integers:
            fleet = fleet_of(program, self.topology, plan, exact=False)
            task = Task(fleet=fleet, objective=program.objective, fixed=plan, relax_integers=True)
            found = self.run(task, must_finish=must_finish)
            self.learn(found)
            if found.status != "solved":
                return False
            relaxed = found.point.decisions
        for integers in round_integers(program, relaxed, 0.999, 0.5, 0.001):
            if self.attempt(plan.with_integers(integers), must_finish=must_finish):
                break
        return self.best is not before

    def _offer(self, found: Dispatch, exact: bool, must_finish: bool) -> None:
        if self.program.objective.value(found.point) > self.value:
            incumbent = self._incumbent(found, exact, must_finish)
            if incumbent and incumbent.value > self.value:
                self.best, self.watch.objective = incumbent, incumbent.value

    def _incumbent(self, found: Dispatch, exact: bool, must_finish: bool) -> Incumbent | None:
        """A dispatch with a schedule that never charges and discharges at once."""
        point = one_way(self.program, found, lambda task: self.run(task, must_finish=must_finish))
        return (
            Incumbent(self.program.objective.value(point), point, found, exact) if point else None
        )
