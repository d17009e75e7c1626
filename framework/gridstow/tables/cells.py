"""What a single cell looks like, and when two names are the same."""

import enum
import re
import unicodedata

# In lower case. Spreadsheet errors and the words of plant historians are gaps too.
GAP_MARKS = frozenset({
    "", "-", "--", "---", "–", "—", ".", "..", "...", "?", "*", "\\n", "<na>",
    "n/a", "na", "n.a.", "n/e", "n/d", "nan", "-nan", "nat", "null", "(null)", "none", "k.a.",
    "missing", "no data", "bad", "bad input", "i/o timeout", "comm fail", "calc failed",
    "#n/a", "#na", "#nv", "#div/0!", "#value!", "#wert!", "#ref!", "#num!", "#name?", "#null!",
})  # fmt: skip

_NUMBER = re.compile(
    r"[-+−(]?[$€£]?[.,]?\d[\d.,'’ \u00a0\u202f]*(e[-+]?\d+)?[-)%]?"
    r"(?: ?(?:[km](?:wh?|var?|v)|km|ohm|€))?",
    re.IGNORECASE,
)
_DATE = re.compile(
    r"""(?:[^\W\d_]{2,10}\.?,?\s)?(?:
        \d{4}[-/.年]\s?\d{1,2}[-/.月]\s?\d{1,2}(?!\d)
      | \d{1,2}([-/.])\s?\d{1,2}\1\s?(?:\d{4}|\d\d)(?!\d)
      | \d{1,2}(?:st|nd|rd|th)?\.?[-/ ]?[^\W\d_]{3,10}\.?,?[-/ ]?\d{2,4}
      | [^\W\d_]{3,10}\.?[-/ ]\d{1,2},?[-/ ]\d{4}
      | \d{4}[-/ ][^\W\d_]{3,10}[-/ ]\d{1,2}
      | \d{8}[:T_ -]\d\d
      | (?:\d{1,2}[-/.]\d{1,2}\.?|[^\W\d_]{3,10}\s\d{1,2},?|\d{1,2}[- ][^\W\d_]{3,10})\s+\d\d?:\d\d
      | \d{1,2}:\d\d
    )(?:[^;|\t,]|,\s)*""",
    re.VERBOSE | re.IGNORECASE,
)


class Kind(enum.IntEnum):
    GAP = 0
    TEXT = 1
    NUMBER = 2
    DATE = 3  # or a time of day


def kind_of(cell: str) -> Kind:
    """A rough sorting, enough to tell a header from data."""
    if cell.lower() in GAP_MARKS:
        return Kind.GAP
    if len(cell) < 100 and _DATE.fullmatch(cell):
        return Kind.DATE
    return Kind.NUMBER if _NUMBER.fullmatch(cell) else Kind.TEXT


def fold(name: str) -> str:
    """A name without letter case, spaces and underscores."""
    return re.sub(r"[\s_\ufeff\u200b]+", "", unicodedata.normalize("NFKC", name).casefold())
