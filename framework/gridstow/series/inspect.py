"""How a file of time series is read, for people to check."""

import datetime as dt
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from gridstow.errors import InputError
from gridstow.fields import structure
from gridstow.series import quantities
from gridstow.series.settings import ProfileSettings, Reading
from gridstow.series.source import Source, open_table
from gridstow.series.zones import shown, zone_named


def inspect_series(
    path: str | Path,
    *,
    column: str | None = None,
    timezone: str | None = None,
    stamps: str | None = None,
    **settings: Any,
) -> dict[str, Any]:
    """Describe one series as recorded: not scaled, and not averaged to hours.

    `timezone`, `stamps` and `settings` are keys of [profiles]; None leaves one unset.
    """
    given = {"timezone": timezone, "stamps": stamps, **settings}
    profile = structure(ProfileSettings, {k: v for k, v in given.items() if v is not None}, "")
    reading = profile.of_table()
    clock = zone_named(timezone) if timezone else None
    source = Source(open_table(Path(path), reading), reading, clock)
    file, names = source.table.name, source.names
    if column is None and not names:
        raise InputError(f"{file}: there is no column of numbers beside the times; add one")
    series = source.read(names[0] if column is None else column)
    notices = [*source.notices, *series.notices, *quantities.doubts(file, series, reading)]
    notices += quantities.gap_notices(file, [series], clock or source.own_zone or dt.UTC)
    if source.own_zone is None:
        notices.append(f"{file}: the stamps name no zone and were taken as UTC; set `timezone`")
    known = series.values[~np.isnan(series.values)]
    by_offset = not np.isnan(source.times.offset_s).any()
    return {
        "column": series.name,
        "columns": names,
        "unit": series.unit or None,
        "timezone": "as stamped" if by_offset else str(source.own_zone or dt.UTC),
        "stamps": series.stamps,
        "first_utc": _utc(series.start_s[0]),
        "last_utc": _utc(series.start_s[-1]),
        "step_minutes": series.step_s // 60,
        "values": len(known),
        "missing": series.missing,
        "mean": float(known.mean()),
        "min": float(known.min()),
        "max": float(known.max()),
        "notices": list(dict.fromkeys(notices)),
    }


def series_names(path: str | Path) -> list[str]:
    """The series that a file offers, even if a setting is still needed to read them."""
    reading = Reading(year=2000)
    table = open_table(Path(path), reading)
    try:
        return Source(table, reading, None).names
    except InputError as error:
        if "`date_order`" not in str(error):
            raise
    return Source(table, attrs.evolve(reading, date_order="dmy"), None).names


def _utc(seconds: Any) -> str:
    return shown(seconds).replace(" ", "T") + ":00Z"
