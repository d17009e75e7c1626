"""The decomposition. Each stage is dearer and more exact than the one before."""

import math
import os
from collections.abc import Sequence

import numpy as np

from gridstow.arrays import Floats
from gridstow.solve.master import Master
from gridstow.solve.placing import Placing
from gridstow.solve.relaxation import Relaxation
from gridstow.solve.rounding import round_along_tree
from gridstow.solve.trials import Trials
from gridstow.solve.zones import Split

_SPLITS = int(os.environ.get("ZONES", 3))


def search(trials: Trials, starts: Sequence[Floats]) -> None:
    """Improve `trials` until its gap is proven, the time is over, or no plan is left to try."""
    program = trials.program
    trials.complete(np.zeros(len(program.lowest)), must_finish=True)
    for start in starts:
        trials.complete(start)
    relaxation, placing = Relaxation(trials), Placing(trials)
    for rounds in (1, 2) if trials.reach.is_radial else (1, 3, 8):
        relaxation.grow(rounds)
        if relaxation.solved and not trials.finished:
            trials.complete(round_along_tree(program, trials.reach, relaxation.solved.point.master))
    if relaxation.solved:
        placing.run(relaxation.solved)
    if os.environ.get("STOP"): return
    splits = _split(trials, placing) if trials.reach.zones > 1 and program.locality.idle.all() else []
    if not trials.finished:
        master = Master(program, trials.reach)
        for split in splits:
            split.teach(master)
        alternate(trials, master)
    if trials.best and not trials.best.exact and not trials.watch.over:
        trials.visit(trials.best.point.master)


def _split(trials: Trials, placing: Placing) -> list[Split]:
    splits: list[Split] = []
    anchor = placing.anchor or (trials.best and trials.best.dispatch)
    while anchor and trials.best and len(splits) < _SPLITS and not trials.finished:
        splits.append(Split(trials, anchor))
        plan = splits[-1].search(trials.best.point.master, trials.allowance / 2)
        if not trials.complete(plan) and not trials.finished:
            placing.size(plan)
        anchor = None if anchor is trials.best.dispatch else trials.best.dispatch
    return splits


def alternate(trials: Trials, master: Master) -> None:
    """Let the master propose plans and the dispatch answer with cuts."""
    taught, excluded = 0, -math.inf
    while not trials.finished:
        for cut in trials.cuts[taught:]:
            master.limit(None if cut.demands else master.value, cut.constant, cut.master, cut.group)
        taught = len(trials.cuts)
        enough = trials.value + trials.allowance
        proposal = master.solve(enough, trials.watch, plans=2)
        trials.prove(max(proposal.bound, excluded, enough))
        trials.watch.tell("proving")
        if not proposal.plans:
            return
        best, *others = proposal.plans[:2]
        if trials.visits(best) > 1:
            # Its cut cannot be made tighter, so it keeps what the cuts say of it.
            excluded = max(excluded, trials.at_most(best))
            master.exclude(best)
        else:
            _answer(trials, best)
        for plan in others:
            if not trials.visits(plan) and trials.at_most(plan) > trials.value + trials.allowance:
                _answer(trials, plan)


def _answer(trials: Trials, plan: Floats) -> None:
    if not trials.finished:
        trials.visit(plan)
    # A proof of infeasibility says nothing of what the sizes are worth.
    if trials.is_infeasible(plan) and len(trials.program.integers) and not trials.finished:
        trials.complete(plan)
