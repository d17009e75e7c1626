"""A table from a file of any supported kind, or from a DataFrame."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from gridstow.errors import InputError
from gridstow.tables.excel import open_workbook, read_sheet
from gridstow.tables.grid import check_size, split_text
from gridstow.tables.layout import find_layout
from gridstow.tables.table import Table, as_text
from gridstow.tables.text import read_bytes, read_text

__all__ = ["Table", "frame_table", "read_table", "sheet_names"]

_ZIP, _PARQUET = b"PK\x03\x04", b"PAR1"
_REFUSED = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook; save it as .xlsx or CSV",
    b"\x1f\x8b": "a compressed file; unpack it first",
    b"%PDF": "a PDF document; export the table as CSV",
}


def read_table(
    path: str | Path,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Table:
    """Read delimited text, an Excel workbook or Parquet, told apart by their content."""
    path = Path(path)
    if decimal not in (None, ".", ","):
        raise InputError(f'{path.name}: decimal is "{decimal}"; it must be "." or ","')
    start = read_bytes(path, 4)
    for mark, what in _REFUSED.items():
        if start.startswith(mark):
            raise InputError(f"{path.name}: this is {what}")
    if start == _ZIP:
        name, grid, notices = read_sheet(path, sheet)
    elif sheet is not None:
        raise InputError(f"{path.name}: this is not a workbook, so it has no sheets; drop `sheet`")
    elif start == _PARQUET:
        return _read_parquet(path, decimal)
    else:
        text, notices = read_text(path, encoding=encoding)
        name, grid = path.name, split_text(path.name, text)
        del text
    layout = find_layout(name, grid)
    return Table(
        name=name,
        headers=layout.headers,
        units=layout.units,
        lines=grid.lines[layout.rows],
        load=functools.partial(grid.column, rows=layout.rows),
        notices=notices + layout.notices,
        remarks=layout.remarks,
        aliases=layout.aliases,
        decimal=decimal,
        separator=grid.separator,
    )


def sheet_names(path: str | Path) -> list[str]:
    """The sheets of a workbook; none for any other file."""
    if read_bytes(Path(path), 4) != _ZIP:
        return []
    with open_workbook(Path(path)) as book:
        return [sheet.title for sheet in book.worksheets]


def frame_table(frame: Any, name: str, decimal: str | None = None) -> Table:
    """A DataFrame or Series. Its index comes first, unless it only numbers the rows."""
    import pandas as pd

    if isinstance(frame, pd.Series):
        frame = frame.to_frame()
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{name}: this is a {type(frame).__name__}; pass a pandas DataFrame")
    check_size(name, len(frame), frame.shape[1], frame.size)
    levels = [frame.index.get_level_values(n) for n in range(frame.index.nlevels)]
    levels = [each for each in levels if each.name is not None or each.dtype.kind not in "iu"]
    headers = ["" if each.name is None else each.name for each in levels] + list(frame.columns)

    def column(at: int) -> Any:
        values = pd.Series(levels[at]) if at < len(levels) else frame.iloc[:, at - len(levels)]
        if isinstance(values.dtype, pd.PeriodDtype):
            values = values.dt.start_time
        if values.dtype != object:
            try:
                return pa.array(values, from_pandas=True)
            except pa.ArrowException:
                pass
        # As text, objects keep their own UTC offsets and mixed types fail cell by cell.
        return pa.array(values.astype(str).where(values.notna(), "").tolist(), pa.string())

    names = [" ".join(map(str, each)) if isinstance(each, tuple) else each for each in headers]
    return _typed_table(name, names, len(frame), column, decimal)


def _read_parquet(path: Path, decimal: str | None) -> Table:
    import pyarrow.parquet as pq

    try:
        with pq.ParquetFile(path) as file:
            rows, columns = file.metadata.num_rows, file.metadata.num_columns
            check_size(path.name, rows, columns, rows * columns)
            data = file.read()
    except (pa.ArrowException, OSError) as error:
        raise InputError(
            f"{path.name}: this Parquet file cannot be read ({error}); export it again"
        ) from None
    names = ["" if name.startswith("__index_level_") else name for name in data.column_names]
    return _typed_table(path.name, names, rows, data.column, decimal)


def _typed_table(
    name: str, headers: list[Any], rows: int, column: Callable[[int], Any], decimal: str | None
) -> Table:
    if not rows or not headers:
        raise InputError(f"{name}: there are no data rows; export it again")

    def load(at: int) -> tuple[Any, Any]:
        array = column(at)
        array = array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
        if pa.types.is_decimal(array.type):
            array = array.cast(pa.float64())
        kept = (pa.types.is_floating, pa.types.is_integer, pa.types.is_timestamp)
        return array if any(test(array.type) for test in kept) else as_text(array), None

    return Table(
        name=name,
        headers=tuple(str(header).strip() for header in headers),
        units=("",) * len(headers),
        lines=np.arange(1, rows + 1),
        load=load,
        decimal=decimal,
    )
