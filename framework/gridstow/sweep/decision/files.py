"""The folder of a decision: a result folder for each scenario, decision.json and the page."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from gridstow.errors import GridstowError, InputError, Problems
from gridstow.fields import unstructure
from gridstow.folder import check_writable, replace_files
from gridstow.loading.scenarios import Future
from gridstow.output.files import PartlyWrittenError, check_folder, read_stored
from gridstow.output.stored import dumps
from gridstow.results.context import attempt, input_files
from gridstow.sweep.decision.page import decision_html
from gridstow.sweep.decision.verdict import Decision

FORMAT = 1
INDEX, PAGE = "decision.json", "decision.html"
_OF_WINDOWS = r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\..*)?"


def folder_names(futures: Sequence[Future]) -> dict[str, str]:
    """By scenario: its own name, as far as every file system can hold that."""
    names, taken = {}, {"answers", INDEX, PAGE}
    for each in futures:
        plain = re.sub(r'[\x00-\x1f\x7f/\\:*?"<>|]+', "-", each.name)[:60].strip(". ")
        name = plain = plain if plain and not re.fullmatch(_OF_WINDOWS, plain) else f"_{plain}"
        number = 1
        while name.casefold() in taken:
            name = f"{plain} ({(number := number + 1)})"
        names[each.name] = name
        taken.add(name.casefold())
    return names


def check_decision_folder(folder: Path, futures: Sequence[Future]) -> None:
    """Refuse a folder that a newer release wrote, or where a user's file would be replaced."""
    check_writable(folder / "answers")
    problems, names = Problems(), folder_names(futures)
    if not ((folder / INDEX).exists() and "now" in read_stored(folder / INDEX, FORMAT)):
        for path in (folder / INDEX, folder / PAGE):
            if path.exists():
                problems.add(
                    f"{path}: this is not from an earlier decision; choose another output folder"
                )
    for each in futures:
        with problems.collect():
            check_folder(folder / names[each.name], input_files(each.study))
    problems.raise_if_any()


def write_decision(decision: Decision, folder: Path) -> None:
    names, missing = folder_names(decision.futures), []
    for name, result in decision.results.items():
        try:
            result.write(folder / names[name])
        except PartlyWrittenError as error:
            missing.append(str(error))
    files = {
        INDEX: _index(
            decision.status,
            {"sites": decision.sites, "investments": decision.investments},
            decision.scenarios,
            expected_net_benefit=decision.expected_net_benefit,
            expected_objective=decision.expected_objective,
            bound=decision.bound,
            bound_kind=decision.bound_kind,
            confirmed=decision.confirmed,
            value_of_information=decision.value_of_information,
        )
    }
    if page := attempt(PAGE, lambda: decision_html(decision, names), missing):
        files[PAGE] = page.encode(errors="replace")
    replace_files(folder, files, stale=[PAGE])
    if missing:
        raise PartlyWrittenError("\n".join([*missing, f"The decision is in {folder / INDEX}."]))


def record_infeasible(futures: Sequence[Future], folder: Path, is_proven: bool) -> bool:
    """Whether it was recorded. An earlier decision is kept."""
    try:
        if read_stored(folder / INDEX, FORMAT).get("status") != "infeasible":
            return False
    except InputError:
        pass
    amounts = dict.fromkeys(("net_benefit", "best_net_benefit", "regret"))
    scenarios = [{"name": each.name, "weight": each.weight, **amounts} for each in futures]
    kind = "proven" if is_proven else "estimated"
    index = _index("infeasible", {"sites": [], "investments": []}, scenarios, bound_kind=kind)
    try:
        replace_files(folder, {INDEX: index})
    except GridstowError:
        return False
    return True


def _index(status: str, now: Mapping[str, Any], scenarios: Sequence[Any], **amounts: Any) -> bytes:
    document = {
        "format": FORMAT,
        "status": status,
        "now": now,
        **{k: amounts.get(k) for k in ("expected_net_benefit", "expected_objective", "bound")},
        "bound_kind": amounts["bound_kind"],
        "confirmed": amounts.get("confirmed", False),
        "scenarios": scenarios,
        "value_of_information": amounts.get("value_of_information"),
    }
    return f"{dumps(unstructure(document))}\n".encode()
