"""The files of an output folder."""

import json
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from gridstow.errors import GridstowError, InputError, Problems
from gridstow.folder import check_writable, replace_files
from gridstow.output import stored
from gridstow.output.frames import SITE_COLUMNS, site_rows
from gridstow.output.spreadsheet import csv_bytes
from gridstow.report.page import report_html
from gridstow.results.context import attempt
from gridstow.results.result import ResultData

RESULT = "result.json"
PAGE_OPENING = "<!doctype html>\n<!-- Written by Gridstow. -->"
# How each file starts when we wrote it. A network is ours only if result.json lists it.
_OPENINGS = {
    RESULT: '{\n  "format": 1,\n  "name": ',
    "sites.csv": ",".join(SITE_COLUMNS),
    "schedule.csv": ",".join(stored.SCHEDULE_COLUMNS),
    "report.html": PAGE_OPENING,
    "network.json": None,
    "plan.dss": None,
}


class PartlyWrittenError(GridstowError):
    """The plan was written, but the report or the network could not be made."""


def check_folder(folder: Path, inputs: Iterable[Path] = ()) -> None:
    """Refuse a folder that cannot take the results, or where they would replace a user's file."""
    check_writable(folder)
    problems, earlier = Problems(), _earlier(folder)
    inputs = [path for path in inputs if path.exists()]
    if (folder / "networks").exists() and not (folder / "networks").is_dir():
        problems.add(f"{folder / 'networks'}: this is not a folder; choose another output folder")
    for name, opening in (_OPENINGS | dict.fromkeys(yearly_networks(folder))).items():
        path = folder / name
        if not path.exists():
            continue
        if any(path.samefile(each) for each in inputs):
            why = "this is an input of the study"
        elif path.is_dir() or not (name in earlier.get("files", ()) or opens_with(path, opening)):
            why = "this is not from an earlier run"
        else:
            continue
        problems.add(f"{path}: {why}, and a result file has its name; choose another output folder")
    problems.raise_if_any()


def check_openings(folder: Path, openings: Mapping[str, str]) -> None:
    """The same for other files, which are ours if they start as given."""
    check_writable(folder)
    problems = Problems()
    for name, opening in openings.items():
        if (path := folder / name).exists() and not opens_with(path, opening):
            problems.add(
                f"{path}: this is not from an earlier run, and a result file has its name; "
                "choose another output folder"
            )
    problems.raise_if_any()


def yearly_networks(folder: Path) -> list[str]:
    """The files there that have the name of a year's network."""
    names = (f"networks/{path.name}" for path in sorted(folder.glob("networks/year-*")))
    return [name for name in names if re.fullmatch(r"networks/year-\d+\.(json|dss)", name)]


def holds_a_plan(folder: Path) -> bool:
    """Whether writing here would replace the files of a plan."""
    anything = any((folder / name).exists() for name in _OPENINGS)
    return anything and _earlier(folder).get("status") != "infeasible"


def write_result(result: ResultData, folder: Path) -> list[Path]:
    context = result.context
    check_folder(folder, context.input_files if context else ())
    columns = stored.schedule_columns(result.schedule)
    schedule = result.schedule[columns].round(6).itertuples(index=False)
    files = {
        "sites.csv": csv_bytes(SITE_COLUMNS, site_rows(result)),
        "schedule.csv": csv_bytes(columns, schedule),
    }
    missing = list(context.problems) if context else []
    if report := attempt("report.html", lambda: report_html(result), missing):
        files["report.html"] = report.encode(errors="replace")
    if context and context.network_json:
        files[context.network_file] = context.network_json.encode()
    files |= {name: text.encode() for name, text in (context.networks if context else {}).items()}
    document = stored.to_document(result, [RESULT, *files])
    files = {RESULT: f"{stored.dumps(document)}\n".encode(), **files}
    replace_files(folder, files, stale=[*_OPENINGS, *yearly_networks(folder)])
    if missing:
        raise PartlyWrittenError("\n".join([*missing, f"The other results are in {folder}."]))
    return [folder / name for name in files]


def read_stored(path: Path, newest_format: int) -> dict[str, Any]:
    """A JSON file of ours, in a format that this release knows."""
    try:
        document = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(
            f"{path}: it cannot be read ({error.strerror}); name a folder that Gridstow wrote"
        ) from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: this is not valid JSON ({error}); run the study again") from None
    version = document.get("format") if isinstance(document, dict) else None
    if not isinstance(version, int) or version < 1:
        raise InputError(f"{path}: it has no format number; name a folder that Gridstow wrote")
    if version > newest_format:
        raise InputError(
            f"{path}: format is {version}, and this Gridstow reads up to {newest_format}; "
            "upgrade Gridstow"
        )
    return dict(document)


def _earlier(folder: Path) -> dict[str, Any]:
    try:
        document = read_stored(folder / RESULT, stored.FORMAT)
    except InputError:
        return {}
    return document if isinstance(document.get("files"), list) else {}


def opens_with(path: Path, opening: str | None) -> bool:
    try:
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            return opening is not None and file.read(len(opening)) == opening
    except OSError:
        return False
