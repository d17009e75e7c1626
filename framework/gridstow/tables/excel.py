"""The sheets of an Excel workbook as grids."""

import datetime as dt
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gridstow.errors import InputError, suggest
from gridstow.tables.cells import Kind, fold, kind_of
from gridstow.tables.grid import Grid, Stored, build_grid
from gridstow.tables.text import MAX_BYTES

_UNCALCULATED = re.compile(rb"(?:</f>|<f [^>]*/>)(?:<v ?/>|<v></v>)?</c>")


@contextmanager
def open_workbook(path: Path, *, values: bool = True) -> Iterator[Any]:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > 2 * MAX_BYTES:
                raise InputError(
                    f"{path.name}: the workbook unpacks to more than {2 * MAX_BYTES / 1e6:,.0f} "
                    "MB, which is the limit; save the sheet as CSV"
                )
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            yield openpyxl.load_workbook(file, read_only=True, data_only=values)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets the errors of zip, zlib and XML through
        raise InputError(
            f"{path.name}: this is not an .xlsx workbook, or is damaged ({error}); "
            "unpack it if it is an archive, else save it again as .xlsx or CSV"
        ) from None


def read_sheet(path: Path, sheet: str | None) -> tuple[str, Grid, tuple[str, ...]]:
    """A name for messages, the cells, and notices. With no `sheet`, the one that holds data."""
    with open_workbook(path) as book:
        titles = [each.title for each in book.worksheets]
        chosen = [title for title in titles if sheet is None or fold(title) == fold(sheet)]
        if not chosen:
            hint = suggest(sheet or "", titles)
            raise InputError(f'{path.name}: there is no sheet "{sheet}"; {hint}')
        chosen = [sheet] if sheet in chosen else chosen
        grids = {title: build_grid(path.name, _rows(book[title])) for title in chosen}
    title = _data_sheet(path, grids)
    name = f'{path.name}, sheet "{title}"' if len(titles) > 1 else path.name
    _refuse_uncalculated(path, title, name)
    notice = f"{name}: this is the sheet with the data; set `sheet` to read another"
    return name, grids[title], (notice,) if len(grids) > 1 else ()


def _data_sheet(path: Path, grids: dict[str, Grid]) -> str:
    sizes = {
        title: len(grid) * any(kind_of(x) >= Kind.NUMBER for x in grid.cells[:5000].to_pylist())
        for title, grid in grids.items()
    }
    largest = max(sizes, key=lambda title: sizes[title])
    rivals = [f'"{title}"' for title, size in sizes.items() if size * 10 > sizes[largest]]
    if len(rivals) > 1:
        raise InputError(
            f"{path.name}: the sheets {', '.join(rivals)} all hold data; "
            "set `sheet` to the one to read"
        )
    return largest


def _rows(sheet: Any) -> Iterator[tuple[int, list[str]]]:
    sheet.reset_dimensions()  # some programs write a wrong size, which would cut the table short
    for number, row in enumerate(sheet.iter_rows(values_only=True), start=1):
        yield number, [_cell(value) for value in row]


def _cell(value: Any) -> str:
    if value is None or isinstance(value, bool | str):
        return "" if value is None else str(value)
    if isinstance(value, int | float):
        return Stored(str(value).removesuffix(".0"))
    # Times are fractions of a day, and a filled-down column drifts by milliseconds.
    if isinstance(value, dt.datetime):
        return (value + dt.timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(value, dt.time):
        value = dt.datetime.combine(dt.date.min, value) - dt.datetime.min
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(value)


def _refuse_uncalculated(path: Path, title: str, name: str) -> None:
    """A formula that was saved without its result would pass for a blank cell."""
    with open_workbook(path, values=False) as formulas:
        with zipfile.ZipFile(path) as archive:
            parts = [part for part in archive.namelist() if "worksheets/" in part]
            if not any(_UNCALCULATED.search(archive.read(part)) for part in parts):
                return
        with open_workbook(path) as results:
            for written, shown in zip(formulas[title].rows, results[title].rows, strict=False):
                for formula, result in zip(written, shown, strict=False):
                    blank = result.value is None and result.data_type == "n"
                    if formula.data_type == "f" and blank:
                        raise InputError(
                            f"{name}: cell {formula.coordinate} holds a formula without its "
                            "result; open the workbook in a spreadsheet program and save it"
                        )
