"""The decomposition. Each stage is dearer and more exact than the one before."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from gridstow.arrays import Floats
from gridstow.solve.dispatch import Dispatch
from gridstow.solve.master import Master
from gridstow.solve.placing import Placing
from gridstow.solve.relaxation import Relaxation
from gridstow.solve.rounding import round_along_tree
from gridstow.solve.trials import Trials
from gridstow.solve.zones import Split

_SPLITS = 3


def search(trials: Trials, starts: Sequence[Floats]) -> Iterator[None]:
    """Improve `trials` until its gap is proven, the time is over, or no plan is left to try.

    It pauses, by yielding, wherever the best plan so far is worth a look.
    """
    program = trials.program
    trials.complete(np.zeros(len(program.lowest)), must_finish=True)
    for start in starts:
        trials.complete(start)
    relaxation = Relaxation(trials)
    for rounds in (1, 2) if trials.reach.is_radial else (1, 3, 8):
        relaxation.grow(rounds)
        if relaxation.solved and not trials.finished and not len(program.integers):
            trials.complete(round_along_tree(program, trials.reach, relaxation.solved.point.master))
    balanced = relaxation.solved
    if placing := balanced and Placing(trials, relaxation):
        yield from placing.run()
    yield
    splits = (
        _split(trials, balanced) if trials.reach.zones > 1 and program.locality.idle.all() else []
    )
    if not trials.finished:
        master = Master(program, trials.reach)
        for constant, coefficients in placing.window() if placing else ():
            master.limit(None, constant, coefficients, np.zeros(trials.reach.count))
        for split in splits:
            split.teach(master)
        yield from alternate(trials, master)
    if trials.best and not trials.best.exact and not trials.watch.over:
        trials.visit(trials.best.point.master)


def _split(trials: Trials, balanced: Dispatch | None) -> list[Split]:
    """Search the feeders apart, for as long as that improves the plan.

    The best plan's own prices close the gap when they fit. Else those of a `balanced` dispatch do.
    """
    splits: list[Split] = []
    while (
        len(splits) < _SPLITS and (best := trials.best) and trials.pricer.count(best.point.master)
    ):
        for anchor, levelled in ((best.dispatch, False), (balanced, False), (best.dispatch, True)):
            if anchor and not trials.finished:
                split = Split(trials, anchor, levelled)
                plan = split.search(best.point.master, trials.allowance / 2)
                if split.fits:
                    splits.append(split)
                    trials.complete(plan)
                    break
        if trials.best is best:
            break
    return splits


def alternate(trials: Trials, master: Master) -> Iterator[None]:
    """Let the master propose plans and the dispatch answer with cuts."""
    taught, excluded, best, refused = 0, -math.inf, None, set[bytes]()
    while not trials.finished:
        if trials.best and trials.best is not best:
            best = trials.best
            yield
            trials.add_kinks(best.dispatch)
        for cut in trials.cuts[taught:]:
            master.add(cut)
        taught = len(trials.cuts)
        enough = trials.value + trials.allowance
        proposal = master.solve(enough, trials.watch, plans=2)
        trials.prove(max(proposal.bound, excluded, enough))
        trials.watch.tell("proving")
        if not proposal.plans:
            return
        first, *others = proposal.plans[:2]
        if trials.visits(first) > 1:
            # Its cut cannot be made tighter, so it keeps what the cuts say of it.
            excluded = max(excluded, trials.at_most(first))
            master.exclude(first)
        else:
            _answer(trials, first, refused)
        for plan in others:
            if not trials.visits(plan) and trials.at_most(plan) > trials.value + trials.allowance:
                _answer(trials, plan, refused)


def _answer(trials: Trials, plan: Floats, refused: set[bytes]) -> None:
    if trials.finished or (found := trials.visit(plan)).status != "infeasible":
        return
    if (integers := plan[trials.program.integers].tobytes()) not in refused:
        refused.add(integers)
        trials.add_kinks(found)
    # A proof of infeasibility says nothing of what the sizes are worth.
    if len(trials.program.integers) and not trials.finished:
        trials.complete(plan)
