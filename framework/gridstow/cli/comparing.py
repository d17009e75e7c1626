"""`need` and `compare`."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import attrs

from gridstow.alternatives import verdict
from gridstow.alternatives.comparison import Comparison
from gridstow.alternatives.files import PAGE, check_folders, write_comparison
from gridstow.alternatives.page import LEADING, notices, warnings
from gridstow.alternatives.solving import compare
from gridstow.cli import options
from gridstow.cli.progress import listener, status_line
from gridstow.cli.terminal import bullets, paragraph, say, table, tell
from gridstow.errors import GridstowError, InfeasibleError, InputError, Problems
from gridstow.loading.investments import check_investments, read_plan_file
from gridstow.loading.load import check_plannable, load_study
from gridstow.needs import files as need_files
from gridstow.needs import summary
from gridstow.needs.asking import Findings, find_need
from gridstow.output.files import holds_a_plan
from gridstow.results.context import input_files
from gridstow.study.study import Study

_MAX_ROWS, _MAX_CELL = 8, 24
_STORAGE_LEFT_OUT = "The plan's storage is left out, so the need is what that storage must meet."


def need(
    path: Path,
    out: Path | None,
    sets: Sequence[str],
    plugins: Sequence[Path],
    plan_file: Path | None,
) -> None:
    problems, study, folder = Problems(), None, out or path.parent / "need"
    overrides = options.overrides(sets, problems)
    storage: list[Any] = []
    given: list[Any] = []
    if plan_file:
        with problems.collect():
            storage, given = read_plan_file(plan_file)
    with status_line("Reading the study") as show:
        with problems.collect():
            study = load_study(path, overrides, plugins=plugins)
        if study:
            with problems.collect(f"{plan_file}: "):
                investments = check_investments(study, given)
        if study or out:
            with problems.collect():
                need_files.check_need_folder(folder)
        if study is None or problems.found:
            raise InputError(*problems.found)
        found = find_need(study, investments, listener(show))
    if storage:
        found = attrs.evolve(found, notices=(_STORAGE_LEFT_OUT, *found.notices))
    try:
        with status_line("Writing the results"):
            need_files.write_need(found, folder)
    finally:
        say(study.name)
        _show_need(found, _MAX_ROWS, "bold")
        bullets("Notices", [*study.notices, *found.notices])
        bullets("Warnings", [*study.warnings, *found.warnings], "yellow")
    say(f"\nResults are in {folder}; open {folder / need_files.PAGE}")


def run(path: Path, out: Path | None, sets: Sequence[str], plugins: Sequence[Path]) -> None:
    """All bad input is refused before anything is solved."""
    problems, study, folder = Problems(), None, out or path.parent / "compare"
    overrides = options.overrides(sets, problems)
    with status_line("Reading the study") as show:
        with problems.collect():
            study = load_study(path, overrides, plugins=plugins)
            check_plannable(study)
        if study or out:
            with problems.collect():
                check_folders(folder, input_files(study) if study else ())
        if study is None or problems.found:
            raise InputError(*problems.found)
        needed = _need_or_warning(study, show)
        found = compare(study, listener(show))
    faults = list(dict.fromkeys(f for each in found for f in each.result.failures.values()))
    is_cut_short = found.is_interrupted and not all(each.plan for each in found)
    is_empty = is_cut_short or not found.everything.plan
    is_written = not (is_empty and any(holds_a_plan(folder / each.name) for each in found))
    if is_written:
        try:
            with status_line("Writing the results"):
                faults += write_comparison(found, folder, needed)
        except GridstowError as error:
            faults, is_written = [*faults, str(error)], False
    else:
        tell(f"The results in {folder} are from an earlier run, and are kept.")
    _show(found, needed)
    if is_written:
        page = folder / PAGE
        say(f"\nResults are in {folder}" + (f"; open {page}" if page.exists() else ""))
    if found.is_infeasible:
        raise InfeasibleError(found.everything.result.warnings[0])
    if not found.everything.plan:
        faults.append(verdict.what(found.everything))
    if faults:
        raise GridstowError("\n".join(faults))


def _need_or_warning(study: Study, show: Callable[..., None]) -> Findings | str:
    """The comparison does not depend on the need, so no failure here may cost it."""
    try:
        return find_need(study, (), listener(show))
    except Exception as error:
        logging.getLogger("gridstow").debug("the need failed", exc_info=True)
        cause = error if isinstance(error, GridstowError) else f"{type(error).__name__}: {error}"
        return f"It could not be found, and is left out: {cause}"


def _show_need(found: Findings, most_rows: int, style: str = "") -> None:
    paragraph(summary.headline(found), style=style)
    if found.constraints:
        paragraph(summary.lead(found))
        grid = summary.table(found.constraints[:most_rows])
        # The number refers to the page's charts, and a terminal has no room for it.
        rows = [[_clipped(cell) for cell in row[1:]] for row in (grid.columns, *grid.rows)]
        say()
        table(rows, grid.numeric.count(False) - 1)
        if hidden := len(found.constraints[most_rows:]):
            say(f"… and {hidden:,} more")
        say()
    for sentence in summary.remarks(found):
        paragraph(sentence, "- ")


def _clipped(cell: str) -> str:
    return cell if len(cell) <= _MAX_CELL else cell[: _MAX_CELL - 1] + "…"


def _show(found: Comparison, needed: Findings | str) -> None:
    say(found.everything.result.name)
    if isinstance(needed, Findings):
        _show_need(needed, LEADING)
        say()
    paragraph(verdict.headline(found), style="bold")
    for sentence in filter(None, [verdict.certainty(found), *verdict.remarks(found)]):
        paragraph(sentence)
    say()
    table(verdict.table(found), 1)
    say()
    for each in () if found.is_infeasible else found:
        paragraph(f"{each.title}: {verdict.what(each)}", "- ")
    bullets("Notices", notices(found, needed))
    bullets("Warnings", warnings(found, needed), "yellow")
