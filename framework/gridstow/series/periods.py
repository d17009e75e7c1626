"""Hour and period numbers as times of day."""

import datetime as dt
import re

import numpy as np

from gridstow.arrays import Floats
from gridstow.errors import InputError
from gridstow.series.stamps import read_times
from gridstow.series.zones import DAY, HOUR, instants, offsets_at, shown

_PER_DAY = (24, 48, 72, 96, 144, 240, 288, 1440)


def period_starts(
    name: str, day_s: Floats, number: Floats, zone: dt.tzinfo | None
) -> tuple[Floats, str]:
    """The start of each numbered period on the wall clock, since midnight, and a notice."""
    known = ~np.isnan(day_s + number)
    days, day = np.unique(day_s[known].astype(np.int64), return_inverse=True)
    first = 0 if np.nanmin(number) == 0 else 1
    count = np.zeros(len(days))
    np.maximum.at(count, day, number[known] - first + 1)
    fits = {n: int((np.abs(count - n) <= n // 24).sum()) for n in _PER_DAY}
    per_day = max(fits, key=lambda n: fits[n] * (count.max() <= n + n // 24))
    if not fits[per_day] or np.nanmin(number) < 0 or (number[known] % 1).any():
        raise InputError(
            f"{name}: the hour or period numbers run from {np.nanmin(number):g} to "
            f"{np.nanmax(number):g}, which is no whole day of 24, 48 or 96; write times like 13:00"
        )
    step_s = DAY // per_day
    start_s = (number - first) * step_s
    length_s = np.full(len(days), DAY)
    if zone:
        midnight_s = instants(days, zone)[0]
        length_s = instants(days + DAY, zone)[0] - midnight_s
        # Where a day of a clock change has its true count, periods count the time that has passed.
        counted = ((length_s != DAY) & (count * step_s == length_s))[day]
        rows = np.flatnonzero(known)[counted]
        utc_s = midnight_s[day][counted] + start_s[rows].astype(np.int64)
        start_s[rows] = utc_s + offsets_at(utc_s, zone) - day_s[rows]
    over = count * step_s > np.maximum(length_s, DAY)
    if over.any():
        raise InputError(
            f"{name}: {shown(days[over][0])[:10]} has {count[over][0]:g} periods, not {per_day}; "
            "if the clock changes on that day, set `timezone` to the file's zone"
        )
    return start_s, (
        f"{name}: hour or period {first} was read as the {step_s // 60} minutes from midnight"
    )


def day_columns(headers: tuple[str, ...]) -> tuple[list[int], Floats, str] | None:
    """For a row per day: the columns of its intervals, and what their names say.

    That is "time" with seconds since midnight, "interval" with their starts, or "number".
    """
    timed = [n for n, text in enumerate(headers) if re.search(r"\d:\d\d|^\d\d? ?[AaPp][Mm]", text)]
    if len(timed) >= 23:
        texts = [re.sub(r"^\D+|^1899-12-3\d ", "", headers[n]) for n in timed]
        texts = [text.replace("1900-01-01 00", "24") for text in texts]
        clock, is_interval = read_times(texts, None, lambda n: f'the column "{headers[timed[n]]}"')
        seconds = clock[:, 0]
        if seconds[-1] == 0:  # 00:30 … 23:30, 00:00
            seconds[-1] = DAY
        return timed, seconds, "interval" if is_interval else "time"
    families: dict[tuple[str, str], list[tuple[int, int]]] = {}
    for n, text in enumerate(headers):
        if parts := re.fullmatch(r"(\D*)(\d{1,4})(\D*)", text):
            families.setdefault((parts[1], parts[3]), []).append((n, int(parts[2])))
    for members in families.values():
        columns, numbers = [n for n, _ in members], np.array([k for _, k in members], dtype=float)
        whole = any(n <= len(numbers) <= n + n // 24 for n in _PER_DAY)
        if whole and numbers.min() <= 1 and numbers.max() <= len(numbers):
            return columns, numbers, "number"
    return None


def clock_numbers(numbers: Floats) -> Floats | None:
    """Seconds since midnight, if numbers are parts of a day, or times like 13.5, 13.30, 1330."""
    known = numbers[~np.isnan(numbers)]
    minutes = set(np.unique(np.round(known % 1 * 100)))
    if known.max() > 1 and max(minutes) < 60 and minutes - {0, 50}:
        return clock_numbers(np.round(numbers * 100))
    if (known % 1).any():
        seconds: Floats = np.round(numbers * (DAY if known.max() <= 1 else HOUR))
        return seconds if known.min() >= 0 and known.max() <= 24 else None
    if 2300 <= known.max() <= 2400 and (known % 100 < 60).all():
        return numbers // 100 * HOUR + numbers % 100 * 60
    return None
