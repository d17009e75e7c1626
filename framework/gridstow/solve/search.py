"""The decomposition. Each stage is dearer and more exact than the one before."""

from collections.abc import Iterator, Sequence

import numpy as np

from gridstow.arrays import Floats
from gridstow.solve.dispatch import Dispatch
from gridstow.solve.master import Master, Window
from gridstow.solve.placing import Placing
from gridstow.solve.proof import Proof
from gridstow.solve.relaxation import Relaxation
from gridstow.solve.rounding import round_along_tree
from gridstow.solve.trials import Trials
from gridstow.solve.zones import Split

_SPLITS = 3


class Search:
    """It can be run again after `trials` has taken a tighter program, and keeps what it knows."""

    def __init__(self, trials: Trials) -> None:
        self.trials = trials
        self._placing: Placing | None = None
        self._balanced: Dispatch | None = None

    def run(self, starts: Sequence[Floats]) -> Iterator[None]:
        """Improve `trials` until its gap is proven, the time is over, or no plan is left to try.

        It pauses, by yielding, wherever the best plan so far is worth a look.
        """
        trials, program = self.trials, self.trials.program
        trials.complete(np.zeros(len(program.lowest)), must_finish=True)
        for start in starts:
            trials.complete(start)
        self._balanced = None
        if self._placing is None:
            self._relax()
        if self._placing:
            yield from self._placing.run()
        yield
        window = self._placing.window() if self._placing and not trials.finished else []
        is_split = trials.reach.zones > 1 and program.locality.idle.all()
        splits = _split(trials, self._balanced, window) if is_split else []
        if not trials.finished:
            master = Master(program, trials.reach)
            for split in splits:
                split.teach(master)
            yield from Proof(trials, master).run(window)
        if trials.best and not trials.best.exact and not trials.watch.over:
            trials.visit(trials.best.point.master)

    def _relax(self) -> None:
        trials, program = self.trials, self.trials.program
        relaxation = Relaxation(trials)
        for rounds in (1, 2) if trials.reach.is_radial else (1, 3, 8):
            relaxation.grow(rounds)
            if (found := relaxation.solved) and not trials.finished and not len(program.integers):
                trials.complete(round_along_tree(program, trials.reach, found.point.master))
        self._balanced = relaxation.solved
        if relaxation.solved:
            self._placing = Placing(trials, relaxation)


def _split(trials: Trials, balanced: Dispatch | None, window: Window) -> list[Split]:
    """Search the feeders apart, for as long as that improves the plan.

    The best plan's own prices close the gap when they fit. Else those of a `balanced` dispatch do.
    """
    splits: list[Split] = []
    while (
        len(splits) < _SPLITS and (best := trials.best) and trials.pricer.count(best.point.master)
    ):
        for anchor, levelled in ((best.dispatch, False), (balanced, False), (best.dispatch, True)):
            if anchor and not trials.finished:
                split = Split(trials, anchor, levelled, window)
                plan = split.search(best.point.master, trials.allowance / 2)
                if split.fits:
                    splits.append(split)
                    trials.complete(plan)
                    break
        if trials.best is best:
            break
    return splits
