"""The folder of a comparison: a result folder for each alternative, the page and the figures."""

from collections.abc import Sequence
from pathlib import Path

from gridstow.alternatives.comparison import TITLES, Comparison
from gridstow.alternatives.page import alternatives_html
from gridstow.errors import Problems
from gridstow.fields import unstructure
from gridstow.folder import check_writable, replace_files
from gridstow.needs.asking import Findings
from gridstow.needs.files import to_document
from gridstow.output import stored
from gridstow.output.files import PAGE_OPENING, PartlyWrittenError, check_folder, check_openings
from gridstow.results.context import attempt

FORMAT = 1
FIGURES, PAGE = "alternatives.json", "alternatives.html"
_KEYS = ("status", "net_benefit", "gap", "confirmed", "bound_kind")
_OPENINGS = {FIGURES: '{\n  "format": 1,\n  "alternatives": ', PAGE: PAGE_OPENING}


def check_folders(folder: Path, inputs: Sequence[Path]) -> None:
    """Refuse a folder that cannot take a comparison, or where it would replace a user's file."""
    check_writable(folder)
    problems = Problems()
    with problems.collect():
        check_openings(folder, _OPENINGS)
    for name in TITLES:
        with problems.collect():
            check_folder(folder / name, inputs)
    problems.raise_if_any()


def write_comparison(found: Comparison, folder: Path, need: Findings | str) -> list[str]:
    """Returns what could not be made. The figures leave first and arrive last, to vouch for all.

    In place of the `need`, there may be the warning that says why it is not known.
    """
    missing: list[str] = []
    document = {
        "format": FORMAT,
        "alternatives": {each.name: {k: getattr(each.result, k) for k in _KEYS} for each in found},
        "storage_value": found.storage_value,
        "need": to_document(need) if isinstance(need, Findings) else None,
    }
    files = {FIGURES: f"{stored.dumps(unstructure(document))}\n".encode()}
    if page := attempt(PAGE, lambda: alternatives_html(found, need), missing):
        files[PAGE] = page.encode(errors="replace")
    replace_files(folder, {}, stale=_OPENINGS)
    for each in found:
        try:
            each.result.write(folder / each.name)
        except PartlyWrittenError as error:
            missing.append(str(error))
    replace_files(folder, files)
    return missing
