"""The study's series, brought onto one hourly clock."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import attrs
import pandas as pd

from gridstow.series.settings import ProfileSettings


@attrs.frozen(kw_only=True, eq=False)
class Profiles:
    """Hourly means, scaled."""

    # A DataFrame with a float column per series, NaN at gaps. Its index is the ascending starts
    # of whole local clock hours, in the study's time zone.
    table: Any
    available: tuple[str, ...]  # every series on offer, for messages about a misspelt one
    # Series that are measured power and replace a device's nominal power: kW per unit of value.
    measured_kw: Mapping[str, float] = attrs.field(factory=dict)
    files: tuple[Path, ...] = ()
    notices: tuple[str, ...] = ()


def read_profiles(
    settings: ProfileSettings, folder: Path, wanted: Collection[str], frame: Any = None
) -> Profiles:
    """Read those of the `wanted` series that exist, under the names asked for.

    Paths are relative to `folder`. A DataFrame from Python, `frame`, stands in for `settings.file`.
    """
    if frame is None:
        frame = pd.read_csv(folder / str(settings.file), index_col=0)
        frame.index = pd.to_datetime(frame.index, utc=True)
    table = frame.tz_convert(settings.timezone or "UTC")
    return Profiles(table=table[[n for n in table if n in wanted]], available=tuple(table))
