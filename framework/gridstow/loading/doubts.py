"""Inputs that can be read, but that look like a slip and would change the answer."""

import calendar
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence

import attrs
import numpy as np

from gridstow.arrays import Floats
from gridstow.loading.following import some
from gridstow.network.model import Network
from gridstow.network.parts import Devices
from gridstow.series.profiles import Profiles
from gridstow.series.record import Record
from gridstow.study.horizon import Horizon
from gridstow.study.settings import Storage
from gridstow.study.tariff import Tariff

# A series that multiplies nominal power is near 1. Far above, it is power or a percentage.
_LARGEST_MULTIPLIER = 10
_DEAD_HOURS = 48
_YEAR_DAYS = 364  # 52 weeks pass for a year
_FEWEST_DAYS = 330  # of the calendar: gaps may take about a month from a year
_NOTABLE_EXPORT = 0.01  # of a load's energy; less is a meter's noise


def input_doubts(
    network: Network,
    profiles: Profiles,
    record: Record,
    horizon: Horizon,
    tariff: Tariff,
    technologies: Sequence[Storage],
    stock: Collection[str] = (),
) -> tuple[str, ...]:
    """The `stock` series are a published grid's own, so they hold no slip of the user's."""
    own = attrs.evolve(profiles, table=profiles.table.drop(columns=list(stock), errors="ignore"))
    return (
        *network.slips,
        *_scales(network.loads, own),
        *_scales(network.generators, own),
        *_spikes(own),
        *_dead_meter(network.loads, own),
        *_negative_generation(network.generators, own),
        *_negative_loads(network.loads, profiles, horizon, stock),
        *_prices(record, tariff, technologies),
        *_idle_cycles(record, tariff, technologies),
        *_part_of_a_year(record),
    )


def stock_notices(
    network: Network, profiles: Profiles, horizon: Horizon, stock: Collection[str]
) -> Iterator[str]:
    """What would be doubted in the user's own data is a fact about a published grid."""
    loads = network.loads
    exporting = [
        at for at in _growing_exports(loads, profiles, horizon) if loads.profile[at] in stock
    ]
    if exporting:
        yield (
            "These devices are read as loads, so what they feed in grows with load_growth: "
            f"{some([loads.name[at] for at in exporting])}."
        )
    for devices in (loads, network.generators):
        powered = {
            name for name, kva in zip(devices.profile, devices.power_kva, strict=True) if kva
        }
        followers = zip(devices.name, devices.profile, strict=True)
        if idle := [own for own, name in followers if name in stock and name not in powered]:
            yield f"These have no nominal power, so their series has no effect: {some(idle)}."


def growth_notices(horizon: Horizon) -> Iterator[str]:
    """A list of rates can be meant one year earlier or later, so say where it leads."""
    for key, factor in (
        ("load_growth", horizon.load_factor),
        ("generation_growth", horizon.generation_factor),
    ):
        if isinstance(rates := getattr(horizon, key), tuple) and horizon.years > 1:
            unused = " Its last value leads past the horizon." * (len(rates) == horizon.years)
            yield (
                f"horizon.{key} runs from each year to the next: year 1 is {factor[1]:.4g} times "
                f"year 0, and the last year {factor[-1]:.4g} times.{unused}"
            )


def _scales(devices: Devices, profiles: Profiles) -> Iterator[str]:
    followers = defaultdict(list)
    for own, name in zip(devices.name, devices.profile, strict=True):
        if name in profiles.table:
            followers[name].append(own)
    powered = {name for name, kva in zip(devices.profile, devices.power_kva, strict=True) if kva}
    for name, owners in followers.items():
        largest = profiles.table[name].abs().max()
        if name in profiles.measured_kw and len(owners) > 1:
            yield (
                f'The series "{name}" is measured power, and each of {some(owners)} takes all '
                'of it. To share it out by nominal power, use scale = "peak" in place of its unit.'
            )
        elif name not in profiles.measured_kw and name not in powered:
            yield (
                f'The series "{name}" has no effect, as it multiplies the nominal power of '
                f"{some(owners)}, which is 0. If it is measured power, give its unit."
            )
        elif name not in profiles.measured_kw and largest > _LARGEST_MULTIPLIER:
            yield (
                f'The series "{name}" reaches {largest:,.0f}, and multiplies the nominal power of '
                f'{some(owners)}. If it is measured power, give its unit, or scale = "peak".'
            )


def _spikes(profiles: Profiles) -> Iterator[str]:
    for name in profiles.scaled_to_peak:
        series = profiles.table[name]
        if 0 < (usual := series.quantile(0.995, interpolation="lower")) < 0.6 * series.max():
            yield (
                f'The series "{name}" is scaled to its peak at {series.idxmax():%Y-%m-%d %H:%M}, '
                f"which is {series.max() / usual:.1f} times its other high values. If that reading "
                "is wrong, all other hours come out too low; blank it."
            )


def _dead_meter(loads: Devices, profiles: Profiles) -> Iterator[str]:
    """Single loads do stand still, so only a series behind most of the load is doubted."""
    nominal_kw = np.abs(loads.power_kva.real)
    for name in set(loads.profile) & set(profiles.table):
        if nominal_kw[[each == name for each in loads.profile]].sum() > nominal_kw.sum() / 2:
            is_zero = profiles.table[name] == 0
            hours = is_zero.groupby((~is_zero).cumsum()).transform("sum") * is_zero
            if _DEAD_HOURS <= hours.max() < len(hours):
                yield (
                    f'The series "{name}" is zero for {hours.max():,} hours on end, from '
                    f"{hours.idxmax():%Y-%m-%d}. If the meter was out, blank those values, so that "
                    "they count as a gap."
                )


def _signs(devices: Devices, profiles: Profiles) -> Floats:
    """(devices,): what turns each one's series into the direction of its active power."""
    measured = [name in profiles.measured_kw for name in devices.profile]
    return np.where(measured, 1.0, np.sign(devices.power_kva.real))


def _negative_generation(generators: Devices, profiles: Profiles) -> Iterator[str]:
    """By the mean, since a plant that stands still draws a little."""
    signs = _signs(generators, profiles)
    for name in dict.fromkeys(np.array(generators.profile, object)[signs > 0]):
        if name in profiles.table and profiles.table[name].mean() < 0:
            yield (
                f'The generation series "{name}" is negative on average, so its generators draw '
                "power. If the meter counts export as negative, give it a negative scale, "
                "such as scale = -1."
            )


def _negative_loads(
    loads: Devices, profiles: Profiles, horizon: Horizon, stock: Collection[str]
) -> Iterator[str]:
    signs, below = _signs(loads, profiles), _below_zero(profiles)
    for name in dict.fromkeys(np.array(loads.profile, object)[signs > 0]):
        if below.get(name, 0) > 1 - _NOTABLE_EXPORT and name not in stock:
            yield (
                f'The load series "{name}" is negative throughout, so its loads export. If the '
                "meter signs consumption so, give it a negative scale, such as scale = -1."
            )
    exporting, storage = defaultdict(list), []
    for at in _growing_exports(loads, profiles, horizon):
        if loads.profile[at] in stock:
            continue
        if loads.table[at] == "storage":
            storage.append(loads.name[at])
        else:
            exporting[loads.profile[at] if signs[at] > 0 else None].append(loads.name[at])
    remedy = "To have it follow generation_growth, model it as a generator."
    if exporting:
        owners = [own for each in exporting.values() for own in each]
        series = [f'"{name}"' for name in exporting if name]
        yield (
            f"These loads are negative in some or all hours: {some(owners)}"
            + (f" (series {some(series)})" if series else "")
            + f". That is an export, and it grows with load_growth. {remedy}"
        )
    if storage:
        yield (
            f"This existing storage discharges in some or all hours: {some(storage)}. It is read "
            f"as a load, so what it feeds in grows with load_growth. {remedy}"
        )


def _below_zero(profiles: Profiles) -> dict[str | None, float]:
    """By series: the share of its energy that is below zero."""
    table = profiles.table
    return dict((-table.clip(upper=0).sum() / table.abs().sum()).fillna(0))


def _growing_exports(loads: Devices, profiles: Profiles, horizon: Horizon) -> Iterator[int]:
    """The positions of the loads that export, if load_growth changes them."""
    if horizon.load_factor.max() == horizon.load_factor.min():
        return
    below = _below_zero(profiles)
    for at, sign in enumerate(_signs(loads, profiles)):
        share = below.get(loads.profile[at], 0)
        is_old = loads.table[at] != "new_loads"
        if sign and is_old and (share if sign > 0 else 1 - share) > _NOTABLE_EXPORT:
            yield at


def _idle_cycles(record: Record, tariff: Tariff, technologies: Sequence[Storage]) -> Iterator[str]:
    other_days = record.day_weights @ ~tariff.is_peak_day(record.dates)
    if other_days and any(kind.cycle == "daily" for kind in technologies):
        yield (
            f"The daily cycle also runs on the {other_days:.0f} days a year that have no peak, "
            'and loses energy on them. With cycle = "free" storage can rest.'
        )


def _prices(record: Record, tariff: Tariff, technologies: Sequence[Storage]) -> Iterator[str]:
    """The battery's cost tells a slip from a currency with small units."""
    mean = float(np.nanmean(np.abs(record.price_per_kwh)))
    cost = max((kind.cost_per_kwh for kind in technologies), default=0.0)
    if mean > max(2, cost / 100):
        what = f'The price series "{tariff.prices}"' if tariff.prices else "The tariff"
        fix = "give it scale =" if tariff.prices else "multiply its prices by"
        yield (
            f"{what} averages {mean:,.1f} per kWh, beside a battery at {cost:,.0f} per kWh. "
            f"If it is per MWh, {fix} 0.001; if it is in cents, 0.01."
        )


def _part_of_a_year(record: Record) -> Iterator[str]:
    """Of the record, or else of its shortest series."""
    known = np.zeros((len(record.dates), len(record.names)), bool)
    np.logical_or.at(known, record.day, ~np.isnan(record.values))
    shortest = int(known.sum(axis=0).argmin())
    for what, dates in (
        ("The record", record.dates),
        (f'The series "{record.names[shortest]}"', record.dates[known[:, shortest]]),
    ):
        days, months = len(np.unique(100 * dates.month + dates.day)), set(dates.month)
        missing = [calendar.month_abbr[each] for each in range(1, 13) if each not in months]
        if missing or days < _FEWEST_DAYS or (dates[-1] - dates[0]).days + 1 < _YEAR_DAYS:
            lacking = f"has no day in {', '.join(missing)}, " if missing else ""
            yield (
                f"{what} covers less than a year ({days} of 365 days), {lacking}and stands for "
                "the whole year all the same. Any peak in the missing time is not seen."
            )
            return
