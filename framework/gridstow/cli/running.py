"""`plan`, `evaluate` and `check`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import attrs

from gridstow import planning
from gridstow.cli import options, verdict
from gridstow.cli.progress import listener, status_line
from gridstow.cli.terminal import bullets, paragraph, say, tell
from gridstow.errors import GridstowError, InfeasibleError, InputError, Problems
from gridstow.loading.fixed_plan import check_sites
from gridstow.loading.investments import check_investments, read_plan_file
from gridstow.loading.load import check_plannable, load_study
from gridstow.loading.scenarios import futures_of
from gridstow.output.files import PartlyWrittenError, check_folder, holds_a_plan
from gridstow.output.result import Result
from gridstow.report.words import count
from gridstow.results.context import input_files
from gridstow.results.outcome import infeasible_result
from gridstow.solve.optimise import check_model
from gridstow.study.study import Study


def run(
    path: Path,
    sites: Sequence[str] | None,
    out: Path | None,
    sets: Sequence[str],
    plugins: Sequence[Path],
    plan_file: Path | None = None,
) -> None:
    """Plan, or with `sites` evaluate. All bad input is refused before anything is solved."""
    problems = Problems()
    given: list[Any] | None = None if sites is None else options.sites(sites, problems)
    investments: list[Any] = []
    if given is not None and plan_file:
        with problems.collect():
            stored, investments = read_plan_file(plan_file)
            given = stored + given
    elif sites is not None and not sites:
        problems.add("there is no plan to evaluate; give --site, or --plan with a file")
    with status_line("Reading the study") as show:
        study = _load(path, sets, plugins, problems)
        if study and given:
            with problems.collect(f"{plan_file or '--site'}: "):
                check_sites(study, given)
        if study and investments:
            with problems.collect(f"{plan_file}: "):
                check_investments(study, investments)
        folder = out or path.parent / "results"
        if study or out:
            with problems.collect():
                check_folder(folder, input_files(study) if study else ())
        if study is None or problems.found:
            raise InputError(*problems.found)
        listen = listener(show)
        try:
            if given is None:
                result = planning.plan(study, progress=listen)
            else:
                result = planning.evaluate(study, given, investments=investments, progress=listen)
        except InfeasibleError as error:
            result = Result.of(infeasible_result(study, str(error), error.is_proven))
            _record_infeasible(
                attrs.evolve(result, solver={"plan_given": given is not None}), folder
            )
            raise
    if (
        result.status == "interrupted"
        and not (result.sites or result.investments)
        and holds_a_plan(folder)
    ):
        raise GridstowError(
            f"interrupted before a plan was found; the results in {folder} are kept"
        )
    _deliver(result, folder)


def check(path: Path, sets: Sequence[str], plugins: Sequence[Path]) -> None:
    problems = Problems()
    with status_line("Reading the study") as show:
        study = _load(path, sets, plugins, problems)
        if study is None or problems.found:
            raise InputError(*problems.found)
        notices, doubts = check_model(study, listener(show))
        for future in futures_of(study) if study.scenarios else ():
            with problems.collect(f'In the scenario "{future.name}": '):
                check_model(future.study, listener(show))
        problems.raise_if_any()
    dates = study.record.dates
    candidates = {bus for kind in study.technologies for bus in kind.candidates or ()}
    warnings = [*study.warnings, *doubts]
    found = "it can be planned, but see the warnings" if warnings else "no problems found"
    say(f"{path}: {found}.", "bold")
    paragraph(
        f"{count(len(study.network.buses), 'bus', 'buses')}, "
        f"{count(len(candidates), 'candidate')}; {count(len(dates), 'day')} from "
        f"{dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}."
    )
    paragraph(f"Plugins: {', '.join(study.plugins)}.")
    bullets("Notices", [*study.notices, *notices])
    bullets("Warnings", warnings, "yellow")


def _load(
    path: Path, sets: Sequence[str], plugins: Sequence[Path], problems: Problems
) -> Study | None:
    overrides = options.overrides(sets, problems)
    with problems.collect():
        study = load_study(path, overrides, plugins=plugins)
        check_plannable(study)
        return study
    return None


def _record_infeasible(result: Result, folder: Path) -> None:
    if holds_a_plan(folder):
        tell(f"The results in {folder} are from an earlier run, and are kept.")
        return
    try:
        result.write(folder)
    except GridstowError as error:
        tell(str(error))


def _deliver(result: Result, folder: Path) -> None:
    """Write the files, and show the plan even if that fails."""
    faults, written = list(result.failures.values()), True
    try:
        with status_line("Writing the results"):
            result.write(folder)
    except GridstowError as error:
        faults.append(str(error))
        written = isinstance(error, PartlyWrittenError)
    verdict.show(result)
    report = folder / "report.html"
    if written:
        say(f"\nResults are in {folder}" + (f"; open {report}" if report.exists() else ""))
    if faults:
        raise GridstowError("\n".join(faults))
