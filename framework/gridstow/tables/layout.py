"""Where the header and the data are among title, unit and footer rows."""

import re
from collections import Counter

import attrs
import numpy as np
import pyarrow.compute as pc

from gridstow.arrays import Ints
from gridstow.errors import InputError
from gridstow.tables.cells import Kind, kind_of
from gridstow.tables.grid import Grid

_SAMPLE_ROWS = 300
_UNIT = re.compile(
    r"[(\[].*[)\]]|[kmg]?(w|wh|wp|va|var|varh|v|a)|p\.?u\.?|%|°.?|deg\w*|ohms?|Ω|k?m|[nµu]?[fs]"
    r"|units?|\S{1,5}/\S{1,5}|eur|usd|gbp|[$€£]|utc|(yyyy|dd|mm|hh)[-/.:].*",
    re.IGNORECASE,
)
_TOTAL = re.compile(
    r"(grand |sub)?(totals?|totale|sum|summe|somme|suma|gesamt|average|avg|mean|mittelwert"
    r"|min|max|minimum|maximum|count)\W*",
    re.IGNORECASE,
)


@attrs.frozen(kw_only=True, eq=False)
class Layout:
    headers: tuple[str, ...]
    units: tuple[str, ...]
    aliases: tuple[str, ...]
    rows: Ints  # the rows of the grid that hold data
    remarks: tuple[str, ...]  # the text of the title and footer rows
    notices: tuple[str, ...]


@attrs.frozen
class _Body:
    """What the data rows look like."""

    filled: frozenset[int]
    valued: frozenset[int]  # columns of numbers or dates
    dated: frozenset[int]

    def counts(self, row: list[str]) -> Counter[Kind]:
        return Counter(kind_of(cell) for n, cell in enumerate(row) if n in self.valued)

    def holds(self, row: list[str]) -> bool:
        stamps = {kind_of(row[n]) for n in self.dated if n < len(row)}
        if Kind.TEXT in stamps and min(self.dated) < len(row):
            return kind_of(row[min(self.dated)]) is Kind.DATE
        counts = self.counts(row)
        return Kind.DATE in stamps or counts[Kind.NUMBER] > counts[Kind.TEXT]


def find_layout(name: str, grid: Grid) -> Layout:
    """Split a grid into title, header, data and footer. What is left out is told in notices."""
    if not len(grid):
        raise InputError(f"{name}: the file is empty; export it again")
    sample = [grid.row(n) for n in range(min(len(grid), _SAMPLE_ROWS))]
    body = _describe_body(sample)
    header, first = _find_header(sample, body)
    end = len(grid)
    while end > first and _is_footer(grid, end - 1, body):
        end -= 1
    rows = _without_comments(grid, np.arange(first, end), header)
    if not len(rows):
        raise InputError(f"{name}: there are no data rows below the header; export it again")
    headers, units = _names(sample, header, first, body)
    notices = _check_widths(name, grid, rows, len(headers))
    if header is None:
        notices.append(f'{name}: there is no header, so the columns are "column 1" and so on')
    above = [n for n in range(first) if n != header]
    between = np.setdiff1d(np.arange(first, end), rows, assume_unique=True).tolist()
    below = list(range(end, len(grid)))
    for skipped, where in ((above, "above"), (between, "within"), (below, "below")):
        if skipped:
            count = "1 line" if len(skipped) == 1 else f"{len(skipped)} lines"
            notices.append(
                f"{name}: skipped {count} {where} the data, from line {grid.lines[skipped[0]]} "
                f'("{_joined(grid.row(skipped[0]))[:50]}")'
            )
    remarks = tuple(_joined(grid.row(n)) for n in above + below[:_SAMPLE_ROWS])
    upper = sample[header - 1] if header else []
    is_full = sum(map(bool, upper[1:])) == sum(map(bool, headers[1:])) and len(upper) > 1
    is_full = is_full and all(kind_of(cell) < Kind.NUMBER for cell in upper)
    return Layout(
        headers=headers,
        units=units,
        aliases=tuple(upper) if is_full else (),
        rows=rows,
        remarks=remarks,
        notices=tuple(notices),
    )


def _joined(row: list[str]) -> str:
    return " ".join(cell for cell in row if cell)


def _describe_body(sample: list[list[str]]) -> _Body:
    kinds = [[kind_of(cell) for cell in row] for row in sample]
    rows = [row for row in kinds if max(row) >= Kind.NUMBER] or kinds
    # Titles can hold numbers too, so judge by the later rows.
    rows = rows[len(rows) // 2 :] if len(rows) > 6 else rows
    seen = Counter((n, kind) for row in rows for n, kind in enumerate(row))
    filled = {n for n, kind in seen if kind is not Kind.GAP}
    valued = {n for n in filled if seen[n, Kind.NUMBER] + seen[n, Kind.DATE] >= seen[n, Kind.TEXT]}
    dated = {n for n in valued if seen[n, Kind.DATE] > seen[n, Kind.NUMBER]}
    return _Body(frozenset(filled), frozenset(valued), frozenset(dated))


def _is_units(row: list[str]) -> bool:
    words = [cell for cell in row if kind_of(cell) is not Kind.GAP]
    if any(kind_of(cell) >= Kind.NUMBER for cell in words) or not any(row[1:]):
        return False
    return sum(bool(_UNIT.fullmatch(cell)) for cell in words) * 2 >= len(words)


def _find_header(sample: list[list[str]], body: _Body) -> tuple[int | None, int]:
    """The header row, if any, and the first data row."""
    is_data = [body.holds(row) for row in sample]
    named = [sum(bool(row[n]) for n in body.filled if n < len(row)) for row in sample]
    header, best, data_rows = None, 0.0, 0
    for n, row in enumerate(sample):
        if is_data[n]:
            data_rows += named[n] * 2 > len(body.filled)
            if data_rows >= (1 if body.dated and header is not None and best >= named[n] else 3):
                break
            continue
        if header is not None and (row == sample[header] or _is_units(row)):
            continue
        if any(is_data[:n]) and not any(is_data[n:]):
            break
        # Of two full rows the later is the header, unless it is a comment or holds numbers.
        score = named[n] - 0.5 * row[0].startswith("#") - 0.25 * bool(body.counts(row)[Kind.NUMBER])
        if score >= best and named[n] * 2 >= len(body.filled):
            header, best = n, score
    if not any(is_data):
        return header or 0, (header or 0) + 1
    first = next((n for n in range((header or 0), len(sample)) if is_data[n]), len(sample))
    if first + 1 < len(sample) and named[first] > best and _names_by_number(sample, first, body):
        return first, first + 1
    while header is not None and first - 1 > header and _is_odd_data(sample[first - 1], body):
        first -= 1
    return header, first


def _is_odd_data(row: list[str], body: _Body) -> bool:
    """Whether a row under the header is damaged data, or a name whose values are blank."""
    counts = body.counts(row)
    only_names = not (body.dated or counts[Kind.TEXT] or _is_units(row) or row[0].startswith("#"))
    return only_names or counts[Kind.NUMBER] > 0


def _names_by_number(sample: list[list[str]], first: int, body: _Body) -> bool:
    """Whether a row that passes for data is a header such as "year,month,day,1,2,3,4"."""
    row = sample[first]
    undated = bool(body.dated) and not any(row[n] for n in body.dated if n < len(row))
    return undated or body.counts(row)[Kind.TEXT] > 0


def _is_footer(grid: Grid, index: int, body: _Body) -> bool:
    row = grid.row(index)
    words = [cell for cell in row if cell]
    if not words or _TOTAL.fullmatch(words[0]) or words[0].startswith("```"):
        return True
    if body.holds(row) or not body.valued:
        return False
    counts = body.counts(row)
    if counts[Kind.NUMBER]:
        # Damaged data, unless it is a label and a figure such as "Rows: 8760".
        return len(words) == 2 and (len(body.filled) > 2 or words[0].endswith(":"))
    if counts[Kind.TEXT]:
        return True
    # Only names are filled. That may be a bus without load, unless it reads as a remark.
    set_apart = index > 0 and grid.lines[index] > grid.lines[index - 1] + 1
    return len(words) == 1 and (set_apart or ":" in words[0] or len(words[0].split()) > 3)


def _without_comments(grid: Grid, rows: Ints, header: int | None) -> Ints:
    """Drop comment lines, and the header where pages or joined files repeat it."""
    if not len(rows):
        return rows
    leading, _ = grid.column(0, rows)
    names = grid.row(header) if header is not None else ["#"]
    suspect = pc.or_(pc.starts_with(leading, "#"), pc.equal(leading, names[0]))
    keep = np.ones(len(rows), dtype=bool)
    for n in np.flatnonzero(suspect.to_numpy(zero_copy_only=False)):
        row = grid.row(rows[n])
        remark = row[0].startswith("#") and all(kind_of(cell) < Kind.NUMBER for cell in row[1:])
        keep[n] = not (row == names or (remark and row[0][1:2] in " #"))
    return rows[keep]


def _names(
    sample: list[list[str]], header: int | None, first: int, body: _Body
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Each column's name and unit."""
    width = max(body.filled, default=0) + 1
    if header is None:
        return tuple(f"column {n + 1}" for n in range(width)), ("",) * width

    def padded(row: list[str]) -> list[str]:
        return [" ".join(cell.split()) for cell in (row + [""] * width)[: len(sample[header])]]

    names = padded(sample[header])
    names[0] = names[0].removeprefix("# ")
    units = [""] * len(names)
    for row in sample[header + 1 : first]:
        if _is_units(row):
            units = [cell.strip("[]()") if cell != "-" else "" for cell in padded(row)]
        elif not row[0].startswith("#"):
            names = [name or below for name, below in zip(names, padded(row), strict=True)]
    if header > 0 and sum(map(bool, sample[header - 1])) > 1:
        # A row of group names, each written once above its columns, tells equal names apart.
        group, repeats = "", Counter(names)
        for n, above in enumerate(padded(sample[header - 1])):
            group = above or group
            if repeats[names[n]] > 1 and names[n]:
                names[n] = f"{group} {names[n]}".strip()
            names[n] = names[n] or above
    return tuple(names), tuple(units)


def _check_widths(name: str, grid: Grid, rows: Ints, width: int) -> list[str]:
    """A text row with too many or too few cells has its values under the wrong names."""
    if not grid.separator:
        return []
    widths = np.diff(grid.starts)[rows]
    usual = int(np.bincount(widths).argmax())
    for extra in range(width, int(widths.max())):
        long = rows[widths > extra]
        filled = grid.column(extra, long)[0].to_numpy(zero_copy_only=False) != ""
        if filled.any():
            raise InputError(
                f"{name}: line {grid.lines[long[filled][0]]} has more cells than the header's "
                f"{width}; name every column, and put quotes round any number or name "
                f'that holds the separator "{grid.separator}"'
            )
    short = rows[widths < min(usual, width)]
    if not len(short):
        return []
    return [
        f"{name}: {len(short)} of the rows, first line {grid.lines[short[0]]}, have fewer cells "
        "than the others; their last cells were taken as blank"
    ]
