"""The decomposition: start well, then let the master and the dispatch take turns."""

import math
import os
from collections.abc import Sequence

import numpy as np

from gridstow.arrays import Floats
from gridstow.solve.master import Master
from gridstow.solve.relaxation import relax
from gridstow.solve.trials import Trials
from gridstow.solve.zones import Split


def search(trials: Trials, starts: Sequence[Floats]) -> None:
    """Improve `trials` until its gap is proven, the time is over, or no plan is left to try."""
    program = trials.program
    trials.complete(np.zeros(len(program.lowest)), must_finish=True)
    for start in starts:
        trials.complete(start)
    relaxed = relax(trials) if os.environ.get("RELAX", "1") == "1" else None
    splits = []
    if relaxed and trials.reach.zones > 1 and program.locality.idle.all():
        anchor = relaxed
        for _ in range(int(os.environ.get("ZONES", "0"))):
            if trials.proven or trials.watch.over or not trials.best:
                break
            splits.append(Split(trials, anchor))
            plan = splits[-1].search(trials.best.point.master, [], trials.allowance / 2)
            trials.complete(plan)
            anchor = trials.best.dispatch
    if not trials.proven and not trials.watch.over:
        master = Master(program, trials.reach)
        for split in splits:
            split.teach(master)
        alternate(trials, master)
    if trials.best and not trials.best.exact and not trials.watch.over:
        trials.visit(trials.best.point.master)


def alternate(trials: Trials, master: Master) -> None:
    taught, excluded = 0, -math.inf
    while not trials.proven and not trials.watch.over:
        for cut in trials.cuts[taught:]:
            master.limit(None if cut.demands else master.value, cut.constant, cut.master, cut.group)
        taught = len(trials.cuts)
        enough = trials.value + trials.allowance
        proposal = master.solve(enough, trials.watch, plans=2)
        floor = enough if trials.best else -math.inf
        trials.prove(max(proposal.bound, excluded, floor))
        trials.watch.tell("proving")
        if not proposal.plans:
            return
        for plan in proposal.plans[:2]:
            if trials.watch.over or trials.proven:
                break
            if plan is proposal.plans[0] and trials.visits(plan) > 1:
                # Its cut cannot be made tighter, so it keeps what the cuts say of it.
                excluded = max(excluded, trials.at_most(plan))
                master.exclude(plan)
            elif (
                plan is proposal.plans[0] or trials.at_most(plan) > trials.value + trials.allowance
            ):
                trials.visit(plan)
