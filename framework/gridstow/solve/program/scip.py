"""Running SCIP quietly, within the time limit, and so that Ctrl-C reaches it."""

import contextlib
import math
import threading
from collections.abc import Callable
from typing import Any

import pyscipopt

from gridstow.errors import GridstowError
from gridstow.progress import Watch
from gridstow.solve.program.solution import NoPlanYetError

NO_BOUND = 1e12  # what a master's value is held under until it has a cut
_POLL_S = 0.05  # how soon the time limit or Ctrl-C is noticed


class SolverError(NoPlanYetError):
    """A solver gave up. Whatever plan is in hand stands."""

    def __init__(self, message: str) -> None:
        GridstowError.__init__(self, message)
        self.interrupted = False


def new_scip() -> Any:
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.setParam("misc/catchctrlc", False)
    # The Ipopt inside PySCIPOpt can kill the process.
    scip.setParam("nlp/disable", True)
    return scip


def lean_scip() -> Any:
    """For the masters: small problems solved again and again, where plain branching is fastest."""
    scip = new_scip()
    for switch in (scip.setPresolve, scip.setSeparating, scip.setHeuristics):
        switch(pyscipopt.SCIP_PARAMSETTING.OFF)
    scip.setParam("branching/pscost/priority", 100_000)
    scip.setParam("conflict/enable", False)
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
            worker.join(_POLL_S)
            if watch.over:
                _interrupt(scip)
            elif tick and worker.is_alive():
                tick()
    except KeyboardInterrupt:
        while worker.is_alive():
            _interrupt(scip)
            worker.join(_POLL_S)
        raise
    if failures:
        watch.solver_errors.append(str(failures[0]))
        raise SolverError(
            f"the solver gave up ({failures[0]}) before it found a plan; check the study and its "
            "plugins for very large or very small numbers"
        ) from failures[0]


def _interrupt(scip: Any) -> None:
    """SCIP refuses while it sets up its search, a stage that it may enter at any moment."""
    if scip.getStage() != pyscipopt.SCIP_STAGE.INITSOLVE:
        with contextlib.suppress(Exception):
            scip.interruptSolve()


def finite(bound: float) -> float | None:
    """A bound as SCIP takes it."""
    return float(bound) if math.isfinite(bound) else None
