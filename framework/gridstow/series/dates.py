"""The date part of time stamps, with the order of day and month decided by the whole column."""

import datetime as dt
import itertools
import re
import unicodedata
from collections.abc import Callable

from gridstow.errors import InputError
from gridstow.series.settings import Reading

# Latin letters: the class of all letters takes a tenth of a second to compile.
LETTER = "[A-Za-zÀ-ÿ]"
_WORD = rf"{LETTER}{{3,10}}\.?"
_ORDINAL = r"\d{1,2}(?:st|nd|rd|th)?"
# Patterns for Arrow (RE2).
WITH_YEAR = "|".join(
    [
        r"\d{4}[-/.年] ?\d{1,2}[-/.月] ?\d{1,2}[日.]?",
        r"\d{1,2}[-/.] ?\d{1,2}[-/.] ?(?:\d{4}|\d\d\b)",
        r"\d{8}",
        rf"\d{{4}}[-/ ]{_WORD}[-/ ]\d{{1,2}}",
        rf"{_ORDINAL}\.?[-/ ]?{_WORD},?[-/ ]?\d{{4}}",
        rf"\d{{1,2}}(?:[-/]{_WORD}[-/]|{_WORD})\d\d",
        rf"{_ORDINAL} {_WORD} \d\d(?: |$)",
        rf"{_WORD}[-/ ]{_ORDINAL},?[-/ ]\d{{4}}",
    ]
)
WITHOUT_YEAR = rf"(?:\d{{1,2}}[-/.]\d{{1,2}}\.?|{_WORD} \d{{1,2}},?|\d{{1,2}}[- ]{_WORD}) "

# English, German, French, Spanish, Italian, Dutch and Portuguese, by their first letters.
_MONTHS = (
    "jan ene gen", "feb fev", "mar maa mrt mrz", "apr avr abr", "may mai mag mei", "jun juin giu",
    "jul juil lug", "aug aou ago", "sep set", "oct okt ott out", "nov", "dec dez dic",
)  # fmt: skip
_ORDER_IN_HEADER = {"dmy": r"dd?\W?mm?\W?yy", "mdy": r"mm?\W?dd?\W?yy", "ymd": r"yy\W?mm\W?dd"}
_EPOCH = dt.date(1970, 1, 1).toordinal()


def day_number(year: int, month: int, day: int) -> int | None:
    """Days since 1970, or None if there is no such date in the years that can be read."""
    try:
        return dt.date(year, month, day).toordinal() - _EPOCH if 1899 <= year < 2200 else None
    except (ValueError, OverflowError):
        return None


def read_dates(
    texts: list[str], header: str, reading: Reading, place: Callable[[int], str]
) -> tuple[list[int | None], list[str]]:
    """Each distinct text as days since 1970 (None for ""), and notices.

    `place` starts a message about one of the texts.
    """
    fields = [_fields(text) for text in texts]
    for n, each in enumerate(fields):
        if len(each) == 2:
            if reading.year is None:
                raise InputError(f"{place(n)} has no year; set `year`")
            each.append(str(reading.year))
    _refuse_half_converted(fields, place)
    told = [o for o, hint in _ORDER_IN_HEADER.items() if re.search(hint, header, re.IGNORECASE)]
    orders = [reading.date_order] if reading.date_order else told or ["dmy", "mdy", "ymd"]
    days = {order: [_day(each, order) for each in fields] for order in orders}
    bad = {o: [n for n, day in enumerate(days[o]) if day is None and texts[n]] for o in orders}
    fitting = [order for order in orders if not bad[order]]
    if not fitting:
        order = min(orders, key=lambda order: len(bad[order]))
        raise InputError(
            f"{place(bad[order][0])} is not a date in the order of the others, or of `date_order`; "
            "correct it"
        )
    # With two-digit years, a wrong order can turn successive days into successive years.
    fitting = [order for order in fitting if not _yearly(days[order])] or fitting
    if len(fitting) > 1 and len(set(days[fitting[0]]) - {None}) == 1:
        fitting = [order for order in fitting if order != "ymd"]
    first = days[fitting[0]]
    differing = [n for o in fitting for n, day in enumerate(days[o]) if day != first[n]]
    if not differing:
        return first, []
    if fitting[0] == "dmy" and "." in texts[differing[0]]:
        return first, [
            f"{place(differing[0])} is ambiguous and was read as day.month.year; "
            "set `date_order` if that is wrong"
        ]
    choices = " or ".join(f'"{order}"' for order in fitting)
    raise InputError(
        f"{place(differing[0])} is ambiguous: no date in the file tells the day from the month; "
        f"set `date_order` to {choices}"
    )


def _refuse_half_converted(fields: list[list[str]], place: Callable[[int], str]) -> None:
    """A spreadsheet that expects the other order swaps days 1 to 12 and leaves the rest as text."""
    numeric = {n: each for n, each in enumerate(fields) if "".join(each).isdigit()}
    converted = {n: each for n, each in numeric.items() if len(each[0]) == 4}
    if len(converted) < len(numeric) and all(int(each[2]) <= 12 for each in converted.values()):
        for n, (_, month, day) in converted.items():
            if int(month) != int(day):
                raise InputError(
                    f"{place(n)} is a date among dates left as text, so a spreadsheet may have "
                    "swapped its day and month; use the file as it was exported"
                )


def _fields(text: str) -> list[str]:
    if re.fullmatch(r"\d{8}", text):
        year_first = day_number(int(text[:4]), int(text[4:6]), int(text[6:])) is not None
        return [text[:4], text[4:6], text[6:]] if year_first else [text[:2], text[2:4], text[4:]]
    plain = unicodedata.normalize("NFKD", text.lower()).encode("ascii", "ignore").decode()
    return re.findall(r"\d+|[a-z]{3,}", re.sub("[年月]", "-", text) if "年" in text else plain)


def _day(fields: list[str], order: str) -> int | None:
    if len(fields) != 3:
        return None
    if len(fields[0]) == 4 and fields[0].isdigit():
        order = "ymd"
    elif fields[0].isalpha():
        order = "mdy"
    elif fields[1].isalpha():
        order = "dmy"
    year, month, day = (fields[order.index(part)] for part in "ymd")
    if month.isalpha():
        named = (n for n, names in enumerate(_MONTHS, 1) if month.startswith(tuple(names.split())))
        month = str(next(named, 0))
    if not (year + day).isdigit():
        return None
    century = 0 if len(year) > 2 else 2000 if int(year) < 70 else 1900
    return day_number(century + int(year), int(month), int(day))


def _yearly(days: list[int | None]) -> bool:
    known = sorted({day for day in days if day is not None})
    steps = sorted(later - earlier for earlier, later in itertools.pairwise(known))
    longest = len(known) > 12 and known[-1] - known[0] > 25 * 365 and len(known) < 1000
    return bool(steps) and (steps[len(steps) // 2] >= 365 or longest)
