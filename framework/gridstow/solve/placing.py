"""Searching the fleet's totals: the tree places the inverters, and a dispatch sizes the rest."""

import math
from collections.abc import Iterator

import attrs
import numpy as np

from gridstow.arrays import Floats
from gridstow.solve.clusters import fleet_of
from gridstow.solve.cuts import Cut, Market
from gridstow.solve.dispatch import Dispatch, Task
from gridstow.solve.relaxation import Relaxation
from gridstow.solve.rounding import round_integers, round_sizes, share_batteries
from gridstow.solve.totals import Target, Totals
from gridstow.solve.tree_bound import CountBound, TreeBound
from gridstow.solve.trials import Trials

_ROUNDS = 40
_REPEATS = 2  # rounds in which the same totals come back and little of the gap closes


@attrs.frozen(eq=False)
class Round:
    market: Market
    tree: TreeBound
    bound: CountBound


class Placing:
    """Prices fit only fleets of about the size they came from, so each size gets its own."""

    def __init__(self, trials: Trials, relaxation: Relaxation) -> None:
        assert relaxation.solved
        self._trials, self._program = trials, trials.program
        self._relaxation, self._start = relaxation, relaxation.solved
        count = trials.pricer.count(self._start.point.master)
        told = math.ceil(1.5 * self._program.sizes(self._start.point.master)[0].sum() + 3)
        # In a small fleet one battery module matters, so the tables count those as well.
        self._told = told if told * (count + 4) * math.sqrt(self._program.sites) < 3000 else 0
        counts = math.ceil(2 * count + 8 * trials.pricer.step.max())
        self._totals = Totals(trials, counts, self._told)
        self._rounds: list[Round] = []
        self._sized: set[tuple[bytes, tuple[float, ...]]] = set()
        self._targets: list[Target] = []

    def run(self) -> Iterator[None]:
        yield from self._follow_bound()
        # The top of the bound is not always the best plan: the counts beside that may be better.
        trials, tried = self._trials, None
        while self._rounds and (best := trials.best) and best is not tried and not trials.finished:
            tried, program = best, self._program
            count, step = round(trials.pricer.count(best.point.master)), trials.pricer.step.min()
            by_site = program.sizes(best.point.master)[0]
            batteries = tuple(round(each) for each in np.bincount(program.site_cycle, by_site))
            for near in {count - step, count + step} - {-step, 0}:
                target = Target(0, near, batteries, tuple(best.point.master[program.integers]))
                tightest, placed = self._place(target)
                if self._allows(tightest.bound, target) > trials.value + trials.allowance:
                    self._size(placed, np.array(target.integers))

    def window(self) -> list[tuple[float, Floats]]:
        return self._totals.window() if self._rounds and self._trials.best else []

    def _follow_bound(self) -> Iterator[None]:
        """Search until the same totals keep coming back. It yields once it has a good plan."""
        trials, repeats, gap = self._trials, 0, math.inf
        self._start_from(self._start)
        yield
        for number in range(_ROUNDS):
            before, gap = gap, trials.bound - trials.value
            if (
                trials.finished
                or not self._rounds
                or not (target := self._totals.solve(self._near()))
            ):
                return
            trials.prove(target.bound)
            trials.watch.tell("placing")
            is_repeat = target in self._targets
            repeats += is_repeat and not trials.bound - trials.value < 0.8 * before
            if trials.finished or repeats >= (1 if target.integers else _REPEATS):
                return
            if target.integers and all(target.integers != each.integers for each in self._targets):
                self._start_from(self._relaxation.at(np.array(target.integers)))
                self._targets.append(attrs.evolve(target, count=-1))
            elif target.count:
                tightest, placed = self._place(target)
                self._bound(self._answer(placed, target), tightest.market if is_repeat else None)
                self._targets.append(target)
            else:
                return
            if number % 3 == 1:
                yield

    def _start_from(self, relaxed: Dispatch | None) -> None:
        """Bound all plans at a relaxation's prices, and try its count of inverters."""
        if relaxed and self._bound(relaxed, None):
            latest = self._rounds[-1]
            count = max(round(self._trials.pricer.count(relaxed.point.master) + 0.2), 1)
            integers = (
                None if len(relaxed.task.loose) else relaxed.point.master[self._program.integers]
            )
            self._size(latest.tree.plan_with(latest.bound, count), integers)

    def _bound(self, anchor: Dispatch | None, towards: Market | None) -> bool:
        trials = self._trials
        if not anchor or trials.finished or trials.pricer.count(anchor.point.master) < 1e-3:
            return False
        if not (market := trials.pricer.market(anchor)):
            return False
        if towards and not trials.pricer.reprices_own_rows:
            market = market.towards(towards, 0.5)
        tree = TreeBound(trials.pricer, market, anchor, self._told)
        for bound in tree.solve(trials.watch):
            self._rounds.append(Round(market, tree, bound))
            self._totals.add(bound)
            trials.keep(Cut.plain(float(bound.by_count.max()), bound.master, trials.reach))
        return True

    def _near(self) -> Floats:
        best = self._trials.best
        has_sites = (
            best
            and best.value > 0.5 * self._trials.bound
            and self._trials.pricer.count(best.point.master)
        )
        return best.point.master if best and has_sites else self._start.point.master

    def _place(self, target: Target) -> tuple[Round, Floats]:
        """The target's inverters, placed by the round whose bound is lowest there."""
        tried = []
        for each in sorted(self._rounds, key=lambda each: self._allows(each.bound, target)):
            placed = each.tree.plan_with(each.bound, target.count, sum(target.batteries))
            # A table's last row stands for any higher count, so a plan can come out larger.
            tried.append((abs(self._trials.pricer.count(placed) - target.count), each, placed))
            if not tried[-1][0]:
                break
        return min(tried, key=lambda each: each[0])[1:]

    def _allows(self, bound: CountBound, target: Target) -> float:
        program = self._program
        first = [int(np.argmax(program.site_cycle == k)) for k in range(len(program.cycles))]
        per_battery, per_inverter, _ = program.sizes(bound.master)[:, first]
        per_count = per_inverter[0] / self._trials.pricer.step[first[0]]
        value = bound.at(target.count, sum(target.batteries)) + per_count * target.count
        return float(
            value
            + per_battery @ target.batteries
            + bound.master[program.integers] @ target.integers
        )

    def _answer(self, placed: Floats, target: Target) -> Dispatch | None:
        """Try plans with these inverters, and return the dispatch whose prices fit the target."""
        trials, program = self._trials, self._program
        if sum(target.batteries) < self._told:
            plan = np.append(placed[: 3 * program.sites], target.integers)
            is_worth_trying = not trials.visits(plan) and trials.allows(plan)
            if is_worth_trying and (found := trials.visit(plan)).status == "solved":
                return found
        is_new = all(
            (each.count, each.integers) != (target.count, target.integers) or each == target
            for each in self._targets
        )
        sized = self._size(placed, np.array(target.integers))
        if sized and is_new:
            return sized
        plan = share_batteries(program, placed, target.batteries)
        plan[program.integers] = target.integers
        if trials.finished or not trials.allows(plan):
            return sized
        found = trials.visit(plan)
        return found if found.status == "solved" else sized or self._free(placed, None, False)

    def _size(self, placed: Floats, integers: Floats | None) -> Dispatch | None:
        """Choose the batteries for these inverters, round them, and try the plan."""
        trials, program = self._trials, self._program
        key = (program.sizes(placed)[1].tobytes(), () if integers is None else tuple(integers))
        if key in self._sized:
            return None
        self._sized.add(key)
        found = self._free(placed, integers, True) or self._free(placed, integers, False)
        if found and program.objective.value(found.point) > trials.value:
            for up_from in (0.5, 0.001, 0.999):
                plan = round_sizes(program, found.point.master, up_from)
                (plan[program.integers],) = round_integers(program, found.point.master, 0.999)
                if trials.attempt(plan):
                    break
        return found

    def _free(
        self, placed: Floats, integers: Floats | None, hold_inverters: bool
    ) -> Dispatch | None:
        """Dispatch these sites with their sizes free, and the integers too if they are None."""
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
