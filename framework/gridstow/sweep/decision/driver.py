"""The whole job: scenarios → solves on the workers → a decision → its folder."""

import os
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path

from gridstow.errors import InfeasibleError, InputError
from gridstow.loading.load import check_plannable
from gridstow.loading.scenarios import Future, futures_of
from gridstow.study.study import Study
from gridstow.sweep.cluster import chosen_workers
from gridstow.sweep.decision import files
from gridstow.sweep.decision.search import Listener, Search
from gridstow.sweep.decision.verdict import Decision, decision_of
from gridstow.sweep.workers import Here, Workers


def decide(
    study: Study,
    out: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Decision:
    """Find what to build in year 0 for the highest expected objective over the study's scenarios.

    With `out`, it writes that folder as the command does, and resumes from it. It runs in this
    process unless `workers` or `scheduler` is given. Raises `InfeasibleError` if no year 0 lets
    every scenario meet its constraints.
    """
    if workers is not None and (scheduler or workers < 1):
        raise InputError(f"workers is {workers}; give at least 1 or a scheduler, and not both")
    check_plannable(study)
    futures = futures_of(study)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out)
        files.check_decision_folder(folder, futures)
        is_here = not (workers or scheduler)
        pool = Here() if is_here else chosen_workers(workers, scheduler, most_at_once(futures))
        with closing(pool):
            decision = find_decision(study, futures, folder, pool)
    if out is not None:
        files.write_decision(decision, folder)
    return decision


def most_at_once(futures: Sequence[Future]) -> int:
    """Solves: each scenario after the year 0 of each other one, and after that of the mean."""
    return len(futures) ** 2


def find_decision(
    study: Study,
    futures: Sequence[Future],
    folder: Path,
    workers: Workers,
    listener: Listener = lambda *_: None,
) -> Decision:
    search = Search(study, futures, folder, workers, listener)
    try:
        search.run()
    except InfeasibleError as error:
        if files.record_infeasible(futures, folder, search.is_exact):
            raise
        kept = f"What is in {folder} is from an earlier run, and is kept."
        raise InfeasibleError(f"{error}\n{kept}") from None
    return decision_of(search)
