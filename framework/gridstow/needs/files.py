"""The folder of a need: need.json, need.csv and need.html."""

import datetime as dt
from pathlib import Path
from typing import Any

from gridstow.fields import unstructure
from gridstow.folder import replace_files
from gridstow.needs.asking import YEAR_KEYS, Entry, Findings
from gridstow.needs.page import need_html
from gridstow.needs.summary import outage_name
from gridstow.output import stored
from gridstow.output.files import PAGE_OPENING, PartlyWrittenError, check_openings
from gridstow.output.spreadsheet import csv_bytes
from gridstow.results.context import attempt

FORMAT = 1
FIGURES, TABLE, PAGE = "need.json", "need.csv", "need.html"
_COLUMNS = ("kind", "place", "outage", "relief_bus", "direction", *YEAR_KEYS, "constraint")
_OPENINGS = {
    FIGURES: '{\n  "format": 1,\n  "first_year": ',
    TABLE: ",".join(_COLUMNS),
    PAGE: PAGE_OPENING,
}


def check_need_folder(folder: Path) -> None:
    check_openings(folder, _OPENINGS)


def to_document(found: Findings) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "first_year": found.first_year,
        "constraints": list(found.constraints),
        "existing": list(found.existing),
        "not_secured": list(found.not_secured),
        "years": list(found.years),
        "name": found.study.name,
        "investments": unstructure([each.figures for each in found.investments]),
        "notices": [*found.study.notices, *found.notices],
        "warnings": [*found.study.warnings, *found.warnings],
    }


def write_need(found: Findings, folder: Path) -> list[Path]:
    check_need_folder(folder)
    rows = (
        each | year | {"outage": outage_name(each), "date": _date(year), "constraint": number}
        for number, each in enumerate(found.constraints, start=1)
        for year in each["years"]
    )
    files = {
        FIGURES: f"{stored.dumps(to_document(found))}\n".encode(),
        TABLE: csv_bytes(_COLUMNS, ([row[key] for key in _COLUMNS] for row in rows)),
    }
    missing: list[str] = []
    if page := attempt(PAGE, lambda: need_html(found), missing):
        files[PAGE] = page.encode(errors="replace")
    replace_files(folder, files, stale=_OPENINGS)
    if missing:
        raise PartlyWrittenError("\n".join([*missing, f"The other results are in {folder}."]))
    return [folder / name for name in files]


def _date(year: Entry) -> Any:
    """As text, it would be marked so that no spreadsheet reads it as a date."""
    try:
        return dt.date.fromisoformat(year["date"])
    except (TypeError, ValueError):
        return year["date"]
