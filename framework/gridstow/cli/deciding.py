"""`decide`."""

import itertools
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from gridstow.cli import options, sweeping
from gridstow.cli.terminal import bullets, paragraph, say, table, tell
from gridstow.errors import GridstowError, InputError, Problems
from gridstow.loading.load import check_plannable, load_study
from gridstow.loading.scenarios import futures_of
from gridstow.report.words import count, money
from gridstow.sweep.decision import files, page
from gridstow.sweep.decision.attempts import Attempt
from gridstow.sweep.decision.driver import find_decision, most_at_once
from gridstow.sweep.decision.verdict import Decision

_MAX_ORDERS = 10


def run(
    path: Path,
    sets: Sequence[str],
    plugins: Sequence[Path],
    out: Path | None,
    workers: int | None,
    scheduler: str | None,
) -> None:
    problems, folder = Problems(), out or path.parent / "decision"
    overrides = options.overrides(sets, problems)
    if workers and scheduler:
        problems.add("--workers and --scheduler are both given; keep one")
    with problems.collect():
        study = load_study(path, overrides, plugins=plugins)
        check_plannable(study)
        futures = futures_of(study)
        files.check_decision_folder(folder, futures)
    if problems.found:
        raise InputError(*problems.found)
    numbers = itertools.count(1)

    def listen(title: str, attempt: Attempt, resumed: bool) -> None:
        said = f"{next(numbers):2}  {title}: {attempt.status.replace('_', ' ')}"
        if len(attempt.results) == 1:
            said += f", net benefit {money(attempt.results[0].net_benefit)}"
        tell(said + " (stored)" * resumed)

    tell(f"Deciding over {count(len(futures), 'scenario')} into {folder}")
    with closing(sweeping.chosen_workers(workers, scheduler, most_at_once(futures))) as pool:
        decision = find_decision(study, futures, folder, pool, listen)
    try:
        files.write_decision(decision, folder)
    finally:
        _show(decision)
    say(f"\nThe decision is in {folder / files.INDEX}; open {folder / files.PAGE}")
    if decision.failures:
        raise GridstowError("\n".join(decision.failures))


def _show(decision: Decision) -> None:
    say(decision.name)
    paragraph(page.headline(decision), style="bold")
    paragraph(page.hedge(decision))
    columns, rows, words = page.order_table(decision)
    if len(rows) > _MAX_ORDERS + 1:
        rows[_MAX_ORDERS - 1 : -1] = [["…", "", ""]]
    if rows:
        say()
        table([columns, *rows], words)
    say()
    table(page.scenario_table(decision), 1)
    say()
    for sentence in filter(None, [page.storage_worth(decision), page.proof(decision)]):
        paragraph(sentence, "- ")
    bullets("Notices", decision.notices)
    bullets("Warnings", decision.warnings, "yellow")
