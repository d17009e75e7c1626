"""Plans are proposed and the dispatch answers with cuts, until none can be better."""

import math
from collections.abc import Generator, Iterator

import numpy as np

from gridstow.arrays import Floats
from gridstow.solve.master import Master, Window
from gridstow.solve.shortlist import Shortlist
from gridstow.solve.trials import Incumbent, Trials


class Proof:
    """Its searches yield at each better plan."""

    def __init__(self, trials: Trials) -> None:
        self._trials = trials
        self._best: Incumbent | None = None
        self._refused: set[bytes] = set()

    def by_master(self, master: Master, window: Window = ()) -> Iterator[None]:
        """Prove the study's bound. No plan outside the window may matter."""
        trials, taught, excluded = self._trials, 0, -math.inf
        master.restrict(window)
        while not trials.finished:
            yield from self._notice_best()
            for cut in trials.cuts[taught:]:
                master.add(cut)
            taught, enough = len(trials.cuts), trials.enough
            proposal = master.solve(enough, trials.watch, plans=2)
            trials.prove(max(proposal.bound, excluded, enough))
            trials.watch.tell("proving")
            if not proposal.plans:
                break
            first, *others = proposal.plans[:2]
            if trials.visits(first) > 1:
                # Its cut cannot be made tighter, so it keeps what the cuts say of it.
                excluded = max(excluded, trials.at_most(first))
                master.exclude(first)
            else:
                self._visit(first, is_listed=False)
            for plan in others:
                if not trials.visits(plan) and trials.at_most(plan) > trials.enough:
                    self._visit(plan, is_listed=False)

    def by_list(self, listed: Shortlist, visits: int) -> Generator[None, None, float]:
        """Try up to so many of the plans, and return a bound on all that have their totals."""
        trials, plans, hopes, taught = self._trials, listed.plans, listed.hopes, 0
        while len(plans) and visits and not trials.finished:
            yield from self._notice_best()
            for cut in trials.cuts[taught:][::-1]:
                hopes = cut.lowered(hopes, trials.pricer.values(cut, plans))
                plans, hopes = plans[hopes > trials.enough], hopes[hopes > trials.enough]
            taught = len(trials.cuts)
            if not len(plans):
                break
            plan = plans[top := int(hopes.argmax())].copy()
            if trials.is_infeasible(plan) or not trials.allows(plan):
                plans, hopes = np.delete(plans, top, 0), np.delete(hopes, top)
            elif trials.visits(plan) > 1:
                break
            else:
                visits -= 1
                self._visit(plan, is_listed=True)
            trials.watch.tell("proving")
        return float(hopes.max(initial=max(listed.floor, trials.enough)))

    def _notice_best(self) -> Iterator[None]:
        if (best := self._trials.best) and best is not self._best:
            self._best = best
            yield
            self._trials.add_kinks(best.dispatch)

    def _visit(self, plan: Floats, is_listed: bool) -> None:
        trials = self._trials
        if trials.finished:
            return
        found = trials.visit(plan)
        if found.status == "solved" and trials.is_far_off(found):
            trials.add_kinks(found)
        if found.status != "infeasible":
            return
        # Kinks cost a list nothing, and slow the master.
        integers = plan[trials.program.integers].tobytes()
        if is_listed or integers not in self._refused:
            self._refused.add(integers)
            trials.add_kinks(found)
        # A proof of infeasibility says nothing of what the sizes are worth.
        if not is_listed and len(trials.program.integers) and not trials.finished:
            trials.complete(plan)
