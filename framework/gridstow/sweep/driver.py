"""Taking each run of a sweep through its steps: read, solve, appraise, write.

Studies are read and results written here; only solving and appraising go to the workers.
"""

import logging
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import attrs

from gridstow.errors import GridstowError, InputError
from gridstow.fields import unstructure
from gridstow.loading.load import check_plannable, load_study
from gridstow.output.files import PartlyWrittenError, check_folder
from gridstow.output.result import Result
from gridstow.results.context import input_files
from gridstow.results.outcome import Outcome
from gridstow.study.study import Study
from gridstow.sweep import files, sharing, tasks
from gridstow.sweep.runner import Steps, run_jobs
from gridstow.sweep.runs import Row, Run, fingerprint
from gridstow.sweep.tasks import Failure, Parcel, Task
from gridstow.sweep.workers import Workers


def sweep(
    runs: Sequence[Run],
    folder: Path,
    workers: Workers,
    *,
    overrides: Mapping[str, Any] | None = None,
    plugins: Sequence[Path] = (),
    listener: Callable[[Row], None] = lambda row: None,
) -> list[Row]:
    """Finish what `folder` does not hold yet, write the summary, and return a row for each run.

    If no run can even be read, that is an `InputError`, and nothing is written.
    """
    files.check_sweep_folder(folder)
    driver = _Driver(folder, overrides or {}, plugins)
    rows = {run: Row(run=run, status="pending") for run in runs}
    try:
        for run, outcome in run_jobs({run: partial(driver.steps, run) for run in runs}, workers):
            rows[run] = _failed(run, outcome) if isinstance(outcome, Failure) else outcome
            listener(rows[run])
    except (GridstowError, KeyboardInterrupt) as error:
        ended = [row for row in rows.values() if row.status != "pending"]
        if any(not (row.resumed or row.status == "failed") for row in ended):
            files.write_summary(folder, list(rows.values()))
        why = str(error) or "the sweep was interrupted"
        raise GridstowError(
            f"{why}; {len(ended)} of {len(runs)} runs had ended. "
            "Run the same command again to resume."
        ) from error
    if all(row.bad_input for row in rows.values()):
        raise InputError(*dict.fromkeys(each for row in rows.values() for each in row.problems))
    files.write_summary(folder, list(rows.values()))
    return list(rows.values())


def _failed(run: Run, failure: Failure) -> Row:
    logging.getLogger("gridstow").debug("%s failed\n%s", run.name, failure.trace)
    return Row(run=run, status="failed", problems=failure.problems, bad_input=failure.bad_input)


@attrs.define
class _Driver:
    folder: Path
    overrides: Mapping[str, Any]
    plugins: Sequence[Path]
    unsolved: dict[Run, str] = attrs.field(factory=dict)  # the family of each run that is read
    evaluations: sharing.Evaluations = attrs.field(factory=sharing.Evaluations)

    def steps(self, run: Run) -> Steps[Row]:
        study = load_study(run.study, {**self.overrides, **run.varied}, plugins=self.plugins)
        check_plannable(study)
        place, mark = self.folder / run.name, fingerprint(study)
        if result := files.finished(place, mark):
            return attrs.evolve(Row.of(run, result), resumed=True)
        check_folder(place, input_files(study))
        result = tasks.brought_home((yield from self._planned(run, study)), study)
        about = {"study": run.label, "varied": unstructure(run.varied)}
        try:
            files.record(place, mark, result, about)
        except PartlyWrittenError as error:
            return Row.of(run, result, [str(error)])
        return Row.of(run, result)

    def _planned(self, run: Run, study: Study) -> Steps[Result]:
        parcel, family = Parcel.of(study), sharing.family(study)
        earlier = [other for other, its in self.unsolved.copy().items() if its == family]
        self.unsolved[run] = family
        try:
            outcome: Outcome | Result = yield Task(tasks.solve, parcel)
        finally:
            del self.unsolved[run]
        if isinstance(outcome, Result):
            return outcome
        # So the same run supplies a shared evaluation, however many workers there are.
        while any(other in self.unsolved for other in earlier):
            yield None
        return (yield from self._appraised(study, parcel, outcome))

    def _appraised(self, study: Study, parcel: Parcel, outcome: Outcome) -> Steps[Result]:
        shares = self.evaluations.of(study, outcome.plan)
        while any(shared.under_way for shared in shares.values()):
            yield None
        known = {label: each.evaluation for label, each in shares.items() if each.evaluation}
        own = {label: shared for label, shared in shares.items() if label not in known}
        try:
            for shared in own.values():
                shared.under_way = True
            answer = yield Task(tasks.finish, parcel, (outcome, known))
        finally:
            for shared in own.values():
                shared.under_way = False
        result: Result = answer[0]
        for label, shared in own.items():
            shared.evaluation = answer[1].get(label)
        return result
