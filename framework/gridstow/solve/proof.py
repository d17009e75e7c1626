"""The master proposes plans and the dispatch answers with cuts, until none can be better."""

import itertools
import math
from collections.abc import Generator

import numpy as np

from gridstow.arrays import Floats
from gridstow.solve.master import Master, Window
from gridstow.solve.shortlist import Shortlist
from gridstow.solve.trials import Trials

# One unit of work: so many masters, each of so many nodes.
_MASTERS, _NODES = 6, 1500
_VISITS = 50


class Proof:
    def __init__(self, trials: Trials, master: Master) -> None:
        self._trials, self._master = trials, master
        self._taught, self._excluded = 0, -math.inf
        self._refused: set[bytes] = set()

    def run(self, window: Window = (), effort: int | None = None) -> Generator[None, None, float]:
        """Search a window, and return a bound on the plans in it. It yields at each better plan.

        Without `effort`, no plan outside the window may matter, and the bound holds for the study.
        With it, this is one part of the search, which is given up after that many units of work.
        """
        is_all = effort is None
        trials, master, best, bound = self._trials, self._master, None, math.inf
        master.restrict(window)
        for _ in itertools.count() if effort is None else range(_MASTERS * effort):
            if trials.finished:
                break
            if trials.best and trials.best is not best:
                best = trials.best
                yield
                trials.add_kinks(best.dispatch)
            for cut in trials.cuts[self._taught :]:
                master.add(cut)
            self._taught = len(trials.cuts)
            enough = trials.value + trials.allowance
            proposal = master.solve(
                enough, trials.watch, plans=2, nodes=_NODES * effort if effort else -1
            )
            bound = min(bound, max(proposal.bound, self._excluded, enough))
            if is_all:
                trials.prove(bound)
            trials.watch.tell("proving")
            if not proposal.plans:
                break
            self._answer(proposal.plans[:2], is_all)
        return bound

    def run_through(self, listed: Shortlist, effort: int) -> Generator[None, None, float]:
        """As `run` with an effort, for a list of plans. The cuts alone then choose among them."""
        trials, plans, hopes = self._trials, listed.plans, listed.hopes
        taught, best, bound, visits = 0, None, listed.floor, _VISITS * effort
        while len(plans) and visits and not trials.finished:
            if trials.best and trials.best is not best:
                best = trials.best
                yield
                trials.add_kinks(best.dispatch)
            enough = max(trials.value + trials.allowance, bound)
            for cut in trials.cuts[taught:][::-1]:
                values = trials.pricer.values(cut, plans)
                if cut.demands:
                    values = np.where(cut.admits(values), np.inf, -np.inf)
                hopes = np.fmin(hopes, values)
                plans, hopes = plans[hopes > enough], hopes[hopes > enough]
            taught = len(trials.cuts)
            if len(plans):
                plan = plans[top := int(hopes.argmax())].copy()
                if trials.is_infeasible(plan) or not trials.allows(plan):
                    plans, hopes = np.delete(plans, top, 0), np.delete(hopes, top)
                elif trials.visits(plan) > 1:
                    break
                else:
                    visits -= 1
                    self._visit(plan, False)
            trials.watch.tell("proving")
        return max(bound, trials.value + trials.allowance, float(hopes.max(initial=-np.inf)))

    def _answer(self, plans: list[Floats], is_all: bool) -> None:
        trials, (first, *others) = self._trials, plans
        if trials.visits(first) > 1:
            # Its cut cannot be made tighter, so it keeps what the cuts say of it.
            self._excluded = max(self._excluded, trials.at_most(first))
            self._master.exclude(first)
        else:
            self._visit(first, is_all)
        for plan in others:
            if not trials.visits(plan) and trials.at_most(plan) > trials.value + trials.allowance:
                self._visit(plan, is_all)

    def _visit(self, plan: Floats, is_all: bool) -> None:
        trials = self._trials
        if trials.finished:
            return
        found = trials.visit(plan)
        if found.status == "solved" and trials.is_far_off(found):
            trials.add_kinks(found)
        if found.status != "infeasible":
            return
        integers = plan[trials.program.integers].tobytes()
        if not is_all or integers not in self._refused:
            self._refused.add(integers)
            trials.add_kinks(found)
        # A proof of infeasibility says nothing of what the sizes are worth.
        if is_all and len(trials.program.integers) and not trials.finished:
            trials.complete(plan)
