"""The decomposition. Each stage is dearer and more exact than the one before."""

from collections.abc import Iterator, Sequence

import numpy as np

from gridstow.arrays import Floats
from gridstow.solve.master import Master
from gridstow.solve.placing import Placing
from gridstow.solve.proof import Proof
from gridstow.solve.relaxation import Relaxation
from gridstow.solve.rounding import round_along_tree
from gridstow.solve.trials import Trials


class Search:
    """It can be run again after `trials` has taken a tighter program, and keeps what it knows."""

    def __init__(self, trials: Trials) -> None:
        self.trials = trials
        self._placing: Placing | None = None

    def run(self, starts: Sequence[Floats]) -> Iterator[None]:
        """Improve `trials` until its gap is proven, the time is over, or no plan is left to try.

        It pauses, by yielding, wherever the best plan so far is worth a look.
        """
        trials, program = self.trials, self.trials.program
        trials.complete(np.zeros(len(program.lowest)), must_finish=True)
        for start in starts:
            trials.complete(start)
        if not (self._placing and self._placing.has_bounds):
            self._relax()
        if self._placing:
            yield from self._placing.run()
        yield
        if not trials.finished:
            window = self._placing.window() if self._placing else []
            yield from Proof(trials).by_master(Master(program, trials.reach), window)
        if trials.best and not trials.best.exact and not trials.watch.over:
            trials.visit(trials.best.point.master)

    def _relax(self) -> None:
        trials, program = self.trials, self.trials.program
        relaxation = Relaxation(trials)
        for rounds in (1, 2) if trials.reach.is_radial else (1, 3, 8):
            relaxation.grow(rounds)
            if (found := relaxation.solved) and not trials.finished and not len(program.integers):
                trials.complete(round_along_tree(program, trials.reach, found.point.master))
        self._placing = Placing(trials, relaxation) if relaxation.solved else None
