"""Time zones by name, and the passage between a wall clock and UTC. Times are in seconds."""

import datetime as dt
import re
import zoneinfo
from typing import Any

import numpy as np

from gridstow.arrays import Bools, Ints
from gridstow.errors import InputError, suggest

HOUR = 3600
DAY = 86400

_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([-+])(\d{1,2})(?::?([0-5]\d))?", re.IGNORECASE)
# CST and IST are left out: each stands for several offsets.
_HOURS_AHEAD = {
    "Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1,
    "MESZ": 2, "EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6,
    "PST": -8, "PDT": -7, "JST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13,
}  # fmt: skip


def zone_named(name: str) -> dt.tzinfo:
    """A zone such as "Europe/Berlin", or a fixed clock such as "UTC+01:00"."""
    name = name.strip()
    if name.upper() == "UTC":
        return dt.UTC
    if _OFFSET.fullmatch(name) and (offset := offset_of(name, None)) is not None:
        return fixed_zone(offset)
    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        known = sorted(zoneinfo.available_timezones())
    word = name.casefold().replace(" ", "_")
    for each in known:
        if each.casefold() == word:
            return zoneinfo.ZoneInfo(each)
    hint = suggest(name, [each for each in known if each.casefold().endswith(word)] or known)
    if not hint.startswith("did"):
        hint = 'write a name such as "Europe/Berlin", or a fixed clock such as "UTC+01:00"'
    raise InputError(f'"{name}" is not a time zone; {hint}')


def fixed_zone(offset_s: float) -> dt.tzinfo:
    return dt.timezone(dt.timedelta(seconds=float(offset_s)))


def offset_of(label: str, zone: dt.tzinfo | None) -> int | None:
    """Seconds ahead of UTC for "+01:00" or "CEST". The abbreviations of `zone` come first."""
    label = label.upper()
    if parts := _OFFSET.fullmatch(label):
        seconds = int(parts[2]) * HOUR + int(parts[3] or 0) * 60
        return seconds * (-1 if parts[1] == "-" else 1) if seconds < DAY else None
    for month in (1, 7):
        moment = dt.datetime(2020, month, 1, tzinfo=zone)
        if zone and moment.tzname() == label:
            return int((moment.utcoffset() or dt.timedelta()).total_seconds())
    return _HOURS_AHEAD[label] * HOUR if label in _HOURS_AHEAD else None


def check_abbreviations(name: str, label: str, zone: dt.tzinfo | None) -> None:
    """Refuse to read a column headed "CET/CEST" on a clock that is neither."""
    named = [word for word in re.findall(r"\b[A-Z]{3,4}\b", label) if _HOURS_AHEAD.get(word)]
    if zone and named:
        own = [dt.datetime(2020, month, 1, tzinfo=zone).utcoffset() for month in (1, 7)]
        summer = bool(re.search("DT|.EST|BST|MESZ", named[0]))
        hours = sorted((offset or dt.timedelta()).total_seconds() / HOUR for offset in own)
        if hours[summer] != _HOURS_AHEAD[named[0]]:
            raise InputError(
                f"{name}: the times are headed {named[0]}, which is not the clock of {zone}; "
                "set the file's own `timezone` (`file_timezone` in [profiles])"
            )


def offsets_at(utc_s: Ints, zone: dt.tzinfo) -> Ints:
    """How far the zone's clock is ahead of UTC at each instant."""

    def at(seconds: Ints) -> Ints:
        epoch = dt.datetime.fromtimestamp(0, dt.UTC)
        local = ((epoch + dt.timedelta(seconds=each)).astimezone(zone) for each in seconds.tolist())
        return np.array([(t.utcoffset() or dt.timedelta()).total_seconds() for t in local], int)

    # Ask once a day, and row by row only on the days of a clock change.
    days, day = np.unique(utc_s // DAY, return_inverse=True)
    before, after = at(days * DAY), at((days + 1) * DAY)
    offsets = before[day]
    changing = (before != after)[day]
    quarters, quarter = np.unique(utc_s[changing] // 900, return_inverse=True)
    offsets[changing] = at(quarters * 900)[quarter]
    return offsets


def instants(wall_s: Ints, zone: dt.tzinfo) -> tuple[Ints, Ints, Bools]:
    """The first and the last time that the clock shows each reading, and whether it ever does."""
    early, late = offsets_at(wall_s - DAY, zone), offsets_at(wall_s + DAY, zone)
    fits_early = offsets_at(wall_s - early, zone) == early
    fits_late = offsets_at(wall_s - late, zone) == late
    first = wall_s - np.where(fits_early, early, late)
    last = wall_s - np.where(fits_late, late, early)
    exists = fits_early | fits_late
    return first, np.where(exists, last, first), exists


def shown(seconds: Any) -> str:
    """A clock reading for a message."""
    return str(np.datetime64(int(seconds), "s"))[:16].replace("T", " ")
