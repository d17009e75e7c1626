"""Running SCIP quietly, within the time limit, and so that Ctrl-C reaches it."""

import math
import threading
from collections.abc import Callable
from typing import Any

import pyscipopt

from gridstow.solve.watch import Watch


def new_scip() -> Any:
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.setParam("misc/catchctrlc", False)
    # The Ipopt inside PySCIPOpt can kill the process.
    scip.setParam("nlp/disable", True)
    return scip


def run_scip(
    scip: Any, watch: Watch, seconds: float = math.inf, tick: Callable[[], None] | None = None
) -> None:
    """Solve in a thread, since Python sees a signal only while its main thread runs."""
    scip.setParam("limits/time", min(watch.left_s, seconds, 1e9))
    failures: list[BaseException] = []

    def solve() -> None:
        try:
            scip.optimizeNogil()
        except Exception as error:
            failures.append(error)

    worker = threading.Thread(target=solve, daemon=True)
    worker.start()
    try:
        while worker.is_alive():
            worker.join(0.2)
            if watch.over:
                scip.interruptSolve()
            elif tick and worker.is_alive():
                tick()
    except KeyboardInterrupt:
        scip.interruptSolve()
        worker.join()
        raise
    if failures:
        raise failures[0]


def finite(bound: float) -> float | None:
    """A bound as SCIP takes it."""
    return float(bound) if math.isfinite(bound) else None
