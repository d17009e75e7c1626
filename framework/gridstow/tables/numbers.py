"""Text as numbers, under either decimal mark."""

import re
import unicodedata
from typing import Any

import attrs
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridstow.arrays import Bools, Floats
from gridstow.tables.cells import GAP_MARKS

OTHER_MARK = {".": ",", ",": "."}

_GAPS = pa.array(sorted(GAP_MARKS))
_WITH_UNIT = re.compile(r"([$€£¥]?)\s*(.*\d)\s*([^\d\s.,()+-][^\d]*)?")


def _pattern(mark: str) -> str:
    groups = rf"[1-9]\d{{0,2}}(?:[{OTHER_MARK[mark]} ']\d{{3}})+"
    return rf"^[-+]?(?:(?:\d+|{groups})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?$"


def flags(array: Any) -> Bools:
    """An Arrow array of booleans in NumPy."""
    return np.asarray(array.fill_null(False).to_numpy(zero_copy_only=False), dtype=bool)


@attrs.frozen(kw_only=True, eq=False)
class Numerals:
    """A column's cells, sorted by the decimal mark under which each is a number."""

    text: Any
    gap: Bools
    stored: Bools
    fits: dict[str, Bools]

    @property
    def unreadable(self) -> Bools:
        return ~(self.gap | self.stored | self.fits["."] | self.fits[","])

    @property
    def ambiguous(self) -> Bools:
        """Cells such as 1,234, which are numbers either way, but not the same number."""
        return self.fits["."] & self.fits[","] & flags(pc.match_substring_regex(self.text, "[.,]"))

    def proving(self, mark: str) -> Bools:
        """Cells that are numbers under this decimal mark alone."""
        return self.fits[mark] & ~self.fits[OTHER_MARK[mark]]

    def values(self, mark: str) -> Floats:
        """The numbers, with NaN for every cell that is none under this decimal mark."""
        values = np.full(len(self.text), np.nan)
        text = self.text.filter(pa.array(self.fits[mark]))
        for grouping in (OTHER_MARK[mark], " ", "'"):
            text = pc.replace_substring(text, grouping, "")
        values[self.fits[mark]] = pc.replace_substring(text, ",", ".").cast(pa.float64())
        values[self.stored] = self.text.filter(pa.array(self.stored)).cast(pa.float64())
        return values


def read_plain(text: Any) -> Floats | None:
    """The fast way for the usual column: bare numbers and blanks, the point surely decimal."""
    if not pa.types.is_string(text.type):
        return None
    sample = text.take(np.arange(0, len(text), len(text) // 200 + 1))
    if not pc.any(pc.match_substring_regex(sample, r"^-?0\.|\.\d\d?$|\.\d{4}")).as_py():
        return None
    try:
        values = pc.if_else(pc.equal(text, ""), "nan", text).cast(pa.float64())
    except pa.ArrowInvalid:
        return None
    return np.array(values, dtype=float)


def sort_numerals(text: Any, stored: Bools | None, label: str, *, tidy: bool = True) -> Numerals:
    """Sort a column. A unit beside a number is dropped only if `label` names the same unit."""
    stored = np.zeros(len(text), dtype=bool) if stored is None else stored
    found = Numerals(
        text=text,
        gap=flags(pc.is_in(pc.utf8_lower(text), _GAPS)),
        stored=stored,
        fits={m: flags(pc.match_substring_regex(text, _pattern(m))) & ~stored for m in ".,"},
    )
    odd = found.unreadable
    if not tidy or not odd.any():
        return found
    cells = text.filter(pa.array(odd)).dictionary_encode()
    tidied = pa.array([_tidy(cell, label) for cell in cells.dictionary.to_pylist()], text.type)
    text = pc.replace_with_mask(text, pa.array(odd), tidied.take(cells.indices))
    return sort_numerals(text, stored, label, tidy=False)


def _tidy(cell: str, label: str) -> str:
    """Undo the typography of word processors and of accounts."""
    cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-").replace("’", "'")
    cell = cell.strip("\u200b\ufeff ")
    parts = _WITH_UNIT.fullmatch(cell)
    if parts and (parts[1] or parts[3]):
        unit = re.escape(parts[3] or "")
        if not unit or re.search(rf"(?<![^\W_]){unit}(?![^\W_])", label, re.IGNORECASE):
            cell = parts[2]
    negative = re.fullmatch(r"\(([\d.,' ]+)\)|([\d.,' ]+)-", cell)
    return "-" + (negative[1] or negative[2]) if negative else cell
