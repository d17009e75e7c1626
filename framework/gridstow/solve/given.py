"""The decomposition for a plan whose sizes are given."""

import math

from gridstow.arrays import Floats
from gridstow.solve.master import Master
from gridstow.solve.proof import Proof
from gridstow.solve.trials import Trials


def settle(trials: Trials, plan: Floats) -> None:
    """Dispatch the sizes in `plan` as well as can be, choosing the plugins' integers."""
    trials.gap, trials.sizes_given = min(trials.gap, 1e-6), True
    trials.complete(plan, must_finish=True)
    if len(trials.program.integers):
        for _ in Proof(trials).by_master(Master(trials.program, trials.reach, fixed=plan)):
            pass
    elif not trials.allows(plan):
        trials.prove(-math.inf)
    else:
        trials.prove(trials.at_most(plan))
        if not trials.proven and not trials.watch.over:
            trials.visit(plan)
            trials.prove(trials.at_most(plan))
