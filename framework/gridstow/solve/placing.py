"""Good plans and a first bound: the tree places the inverters, and a dispatch sizes the rest."""

import math
import os
from collections.abc import Iterator

import attrs
import numpy as np

from gridstow.arrays import Floats
from gridstow.solve.clusters import fleet_of
from gridstow.solve.dispatch import Dispatch, Task
from gridstow.solve.rounding import round_integers, round_sizes
from gridstow.solve.tree_bound import TreeBound
from gridstow.solve.trials import Trials

_ROUNDS = 12
_PATIENCE = 2  # rounds in a row that close less than a tenth of the gap


class Placing:
    """At fixed prices the tree overshoots in the number of modules, so that is searched apart."""

    def __init__(self, trials: Trials) -> None:
        self._trials, self._program = trials, trials.program
        self._sized: dict[bytes, Dispatch | None] = {}  # by the inverters placed
        self._freed: dict[bytes, Dispatch | None] = {}  # the same with inverters free to grow
        self._value_of_count: dict[int, float] = {}
        self._lowest, self._market = math.inf, None
        self.anchor: Dispatch | None = None  # the last one that lowered the tree's bound

    def run(self, anchor: Dispatch) -> None:
        trials, stalled, used = self._trials, 0, [anchor]
        for _ in range(_ROUNDS):
            before = trials.bound - trials.value
            placed = self._round(used[-1])
            trials.watch.tell("placing")
            closed = 1 - (trials.bound - trials.value) / before if math.isfinite(before) else 1
            stalled = 0 if closed > 0.1 else stalled + 1
            # Where much is left to close against a tight gap, later stages do it faster.
            far = trials.bound - trials.value > 20 * trials.allowance
            if trials.finished or placed is None or stalled > _PATIENCE * (not far):
                return
            fresh = next((each for each in self._anchors(placed) if each and all(each is not old for old in used)), None)
            if fresh is None:
                return
            used.append(fresh)

    def _anchors(self, placed: Floats) -> Iterator[Dispatch | None]:
        """Free sizes balance the prices; a whole plan's prices are exact for that plan."""
        best = self._trials.best
        if best and best.dispatch.task.fleet.share.nnz > 0.9 * self._program.sites / len(self._program.cycles):
            yield best.dispatch
        key = self._program.sizes(placed)[1].tobytes()
        if key not in self._freed:
            self._freed[key] = self._free(placed, None, hold_inverters=False)
        yield self._freed[key]
        yield self._sized[key]

    def _round(self, anchor: Dispatch) -> Floats | None:
        """Bound all plans at the anchor's prices, and try the tree's plan. Returns its inverters."""
        trials, program = self._trials, self._program
        is_empty = program.sizes(anchor.point.master)[1].sum() < 1e-3
        if trials.finished or is_empty or not (market := trials.pricer.market(anchor)):
            return None
        if self._market and len(self._sized) > 1:
            market = self._market.towards(market, 0.5)
        tree = TreeBound(trials.pricer, market, anchor)
        bound, plan = tree.solve(trials.watch)
        trials.prove(bound)
        if bound < self._lowest:
            self._lowest, self._market, self.anchor = bound, market, anchor
        present, wanted = tree.count(anchor.point.master), tree.count(plan)
        if program.sizes(plan)[2].sum() > 0.9 * program.sites / len(program.cycles):
            trials.complete(plan)  # no choice of sites is left to overshoot in
            self._value_of_count[round(wanted)] = trials.at_most(plan)
        count = self._next_count(present, wanted)
        if os.environ.get("V"): print("  dp", round(bound), present, wanted, count)
        placed = tree.plan_with(count)
        if (key := program.sizes(placed)[1].tobytes()) not in self._sized:
            self._sized[key] = sized = self.size(placed)
            value = program.objective.value(sized.point) if sized else -math.inf
            self._value_of_count[count] = max(self._value_of_count.get(count, value), value)
        return placed

    def _next_count(self, present: float, wanted: float) -> int:
        """Inverter modules in all: the anchor's at first, then steps from the best so far."""
        known = self._value_of_count
        if not known:
            return max(round(wanted if abs(wanted - present) < 1 else present), 1)
        best = max(known, key=known.__getitem__)
        step = max(1, int(min(abs(wanted - best) / 4, best / 10))) * int(np.sign(wanted - best))
        steps = (step, int(step / 2))
        return next((best + each for each in steps if best + each not in {0, *known}), best)

    def size(self, placed: Floats) -> Dispatch | None:
        """Choose batteries and the plugins' integers for these inverters, round them, and try."""
        trials, program = self._trials, self._program
        first = self._free(placed, None, hold_inverters=True)
        if first is None and not (first := self._free(placed, None, hold_inverters=False)):
            return None
        for integers in round_integers(program, first.point.master, 0.5, 0.999, 0.001):
            found: Dispatch | None = first
            if np.abs(integers - first.point.master[program.integers]).max(initial=0) > 1e-3:
                found = self._free(placed, integers, hold_inverters=False)
            if not found or program.objective.value(found.point) <= trials.value:
                continue
            for up_from in (0.5, 0.001, 0.999):
                plan = round_sizes(program, found.point.master, up_from)
                plan[program.integers] = integers
                if trials.attempt(plan):
                    break
        return first

    def _free(self, placed: Floats, integers: Floats | None, hold_inverters: bool) -> Dispatch | None:
        trials, program = self._trials, self._program
        if trials.finished:
            return None
        fleet = fleet_of(program, trials.reach, placed, exact=False)
        assert fleet.modules is not None
        least, most = np.zeros((3, len(fleet))), np.full((3, len(fleet)), np.inf)
        least[2] = np.diff(fleet.share.indptr)
        if hold_inverters:
            least[1] = most[1] = fleet.modules[1]
        master = np.zeros_like(placed)
        master[program.integers] = 0 if integers is None else integers
        task = Task(
            fleet=attrs.evolve(fleet, modules=None, least=least, most=most),
            objective=program.objective,
            master=master,
            loose=program.integers if integers is None else program.integers[:0],
            tolerance=1e-7,
        )
        found = trials.run(task)
        trials.learn(found)
        return found if found.status == "solved" else None
