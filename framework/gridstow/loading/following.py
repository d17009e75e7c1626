"""Which series each load and generator follows, and the record of those series."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
import pandas as pd

from gridstow.arrays import Floats
from gridstow.errors import InputError, Problems, suggest
from gridstow.network.model import Network
from gridstow.network.parts import Devices
from gridstow.readers.read import NetworkFile
from gridstow.readers.settings import NetworkSettings
from gridstow.series.profiles import Profiles
from gridstow.series.record import Record
from gridstow.series.settings import ProfileSettings
from gridstow.study.tariff import Tariff
from gridstow.tables.cells import fold


def wanted_series(
    network: Network | None, settings: NetworkSettings | None, tariff: Tariff | None
) -> list[str]:
    """Every name that could be a series of the study."""
    names = [tariff.prices] if tariff else []
    if settings:
        names += [settings.load_profile, settings.generation_profile]
    for devices in (network.loads, network.generators) if network else ():
        names += [*devices.profile, *devices.reactive_profile]
        names += [
            own for own, named in zip(devices.name, devices.profile, strict=True) if not named
        ]
    return [name for name in dict.fromkeys(names) if name]


def stock_series(source: NetworkFile, settings: ProfileSettings) -> frozenset[str]:
    """Those of a stock grid's own series that the study takes as they are published."""
    is_rescaled = settings.scale != 1 or settings.unit or settings.quantity
    if not source.is_stock or source.profiles is None or is_rescaled:
        return frozenset()
    changed = {fold(name) for name in settings.series}
    return frozenset(name for name in source.profiles if fold(name) not in changed)


def on_own_clock(source: NetworkFile, settings: ProfileSettings) -> ProfileSettings:
    """The zone of the network's own series is the study's, unless a file might have another."""
    if settings.timezone or any(each.file for each in settings.series.values()):
        return settings
    return attrs.evolve(settings, timezone=source.timezone)


def with_shapes(profiles: Profiles, shapes: Mapping[str, Floats]) -> Profiles:
    """With the network's own shapes, which start on 1 January at midnight and repeat."""
    if not shapes:
        return profiles
    table = profiles.table
    if table.index.empty:
        table = pd.DataFrame(index=_any_year(table.index.tz))
    hour = 24 * (table.index.dayofyear.to_numpy() - 1) + table.index.hour.to_numpy()
    added = pd.DataFrame(
        {name: each[hour % len(each)] for name, each in shapes.items()}, table.index
    )
    return attrs.evolve(
        profiles,
        table=table.drop(columns=list(shapes), errors="ignore").join(added),
        available=(*profiles.available, *shapes),
    )


def _any_year(clock: Any) -> Any:
    return pd.date_range("2001", periods=8760, freq="h", tz=clock)


def assign_series(network: Network, settings: NetworkSettings, profiles: Profiles) -> Network:
    """The network with each device's series settled, and a notice of those that have none."""
    problems, notices = Problems(), list(network.notices)
    settled = {}
    for kind, key in (("loads", "load_profile"), ("generators", "generation_profile")):
        devices: Devices = getattr(network, kind)
        default = getattr(settings, key)
        if default is not None and default not in profiles.table:
            hint = suggest(default, profiles.available)
            problems.add(f'network.{key} is "{default}", which is not a series; {hint}')
        _check_named(devices, profiles, settings.file or "the network", problems)
        profile = tuple(
            named or (own if own in profiles.table else default)
            for own, named in zip(devices.name, devices.profile, strict=True)
        )
        settled[kind] = attrs.evolve(devices, profile=profile)
        by_name = [n for n, p in zip(devices.name, devices.profile, strict=True) if not p]
        if matched := [name for name in by_name if name in profiles.table]:
            notices.append(f"These {kind} follow the series of their own name: {some(matched)}.")
        if constant := [n for n, p in zip(devices.name, profile, strict=True) if p is None]:
            notices.append(
                f"These {kind} name no series and are constant: {some(constant)}. "
                f"Set network.{key} to give them one."
            )
    problems.raise_if_any()
    return attrs.evolve(
        network, loads=settled["loads"], generators=settled["generators"], notices=tuple(notices)
    )


def check_prices(tariff: Tariff, profiles: Profiles) -> None:
    if tariff.prices is not None and tariff.prices not in profiles.table:
        hint = suggest(tariff.prices, profiles.available)
        raise InputError(f'tariff.prices is "{tariff.prices}", which is not a series; {hint}')


def record_of(network: Network, tariff: Tariff, profiles: Profiles) -> Record:
    """The series that the study uses, and the price, over the hours where any has a value."""
    used = {
        name
        for devices in (network.loads, network.generators)
        for name in (*devices.profile, *devices.reactive_profile)
    }
    names = [name for name in profiles.table if name in used]
    table = profiles.table[names + ([tariff.prices] if tariff.prices else [])]
    if table.shape[1]:
        table = table.dropna(how="all")
    elif table.index.empty:
        # Nothing varies, so any year serves as the calendar.
        table = pd.DataFrame(index=_any_year("UTC"))
    if table.index.empty:
        raise InputError("profiles: the series in use have no values; check the files")
    values = table.to_numpy(float)
    if tariff.prices is None:
        values = np.column_stack([values, tariff.price_per_kwh(table.index)])
    if not tariff.is_peak_day(table.index).any():
        raise InputError(
            "tariff.peak_days and peak_months match no recorded day, so the peak would never "
            "count; give series that cover those days"
        )
    return Record.of((*names, tariff.prices or "price"), table.index, values)


def _check_named(devices: Devices, profiles: Profiles, source: str, problems: Problems) -> None:
    missing = defaultdict(list)
    for own, *named in zip(devices.name, devices.profile, devices.reactive_profile, strict=True):
        for name in named:
            if name is not None and name not in profiles.table:
                missing[name].append(own)
    for name, owners in missing.items():
        problems.add(
            f'the profile "{name}" of {some(owners)} in {source} is not a series; '
            + suggest(name, profiles.available)
        )


def some(names: list[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
