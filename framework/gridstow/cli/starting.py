"""`init`: a commented study for the user's own files."""

import os
import re
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any, get_args

import attrs
import jinja2
import numpy as np

from gridstow.cli.reference import toml
from gridstow.cli.terminal import bullets, quoted, say
from gridstow.errors import InputError, Problems
from gridstow.fields import structure
from gridstow.network.model import Devices, Network
from gridstow.network.read import read_network
from gridstow.network.settings import NetworkSettings
from gridstow.report.summary import count
from gridstow.results.folder import check_writable, replace_files
from gridstow.series.inspect import series_names
from gridstow.series.recorded import Recorded
from gridstow.series.settings import ProfileSettings, Unit
from gridstow.series.source import Source, open_table
from gridstow.series.zones import zone_named
from gridstow.study.load import load_study

_LOAD = re.compile(r"load|demand|consum|last|verbrauch|charge", re.IGNORECASE)
_GENERATION = re.compile(r"pv|solar|wind|gener|erzeug", re.IGNORECASE)
_PRICE = re.compile(r"price|tariff|preis|prix|precio|/[km]wh", re.IGNORECASE)
_UNITS = {unit.lower(): unit for unit in get_args(Unit)}
_LARGEST_MULTIPLIER = 2  # a series that goes higher is taken to be power
_MODULES = (5, 10, 25, 50, 100, 250, 500, 1000)


@attrs.define
class _Series:
    """What the study should say about the user's series."""

    names: list[str] = attrs.field(factory=list)
    defaults: dict[str, str] = attrs.field(factory=dict)  # load_profile, generation_profile
    units: dict[str, str | None] = attrs.field(factory=dict)  # None: scale it to its peak
    segments: int = 12


def init(
    network_file: Path, profiles: Path | None, folder: Path, reading: Mapping[str, Any]
) -> None:
    target, problems = folder / "study.toml", Problems()
    if target.exists() or target.is_symlink():
        problems.add(f"{target}: it exists already; move it, or choose another folder with --out")
    with problems.collect():
        check_writable(folder)
    with problems.collect():
        settings = structure(ProfileSettings, reading, "")
    with problems.collect():
        network = read_network(NetworkSettings(file=network_file.name), network_file.parent).network
    with problems.collect():
        series = _Series(names=_names(profiles, reading) if profiles else [])
    problems.raise_if_any()
    if profiles:
        _choose_defaults(series, network)
        _look_at_values(series, network, profiles, settings)
    load_kw = float(np.abs(network.loads.power_kva.real).sum())
    text = _template().render(
        title=network_file.stem,
        facts=f"{count(len(network.buses), 'bus', 'buses')} and {load_kw:,.0f} kW of nominal load.",
        network_file=_relative(network_file, folder),
        profiles_file=profiles and _relative(profiles, folder),
        reading=reading,
        series=series,
        some_buses=network.buses[-3:].tolist(),
        module=next((size for size in _MODULES if size >= load_kw / 50), _MODULES[-1]),
    )
    replace_files(folder, {target.name: text.encode()})
    say(f"Wrote {target}. Its prices and costs are assumed: replace them with yours.")
    try:
        bullets("Notices", load_study(target).notices)
    except InputError as error:
        bullets("Before it can run", error.problems, "yellow")
        say(f"\nThen: gridstow check {quoted(target)}")
    else:
        say(f"\nNext: gridstow plan {quoted(target)}")


def _names(profiles: Path, reading: Mapping[str, Any]) -> list[str]:
    try:
        return _source(profiles, structure(ProfileSettings, reading, "")).names
    except InputError:
        return series_names(profiles)


def _source(profiles: Path, settings: ProfileSettings) -> Source:
    clock = zone_named(settings.timezone) if settings.timezone else None
    return Source(open_table(profiles, settings.of_table()), settings.of_table(), clock)


def _own_series(devices: Devices, names: list[str]) -> list[str | None]:
    """The series that each device names, or that has its name."""
    columns = {name.strip().casefold() for name in names}
    return [
        named or (own if own.strip().casefold() in columns else None)
        for own, named in zip(devices.name, devices.profile, strict=True)
    ]


def _choose_defaults(series: _Series, network: Network) -> None:
    loads, generators = (_own_series(d, series.names) for d in (network.loads, network.generators))
    # One device's measurements are no guide to the others.
    measured = {name.casefold() for name in (*network.loads.name, *network.generators.name)}
    free = [n for n in series.names if n.casefold() not in measured and not _PRICE.search(n)]
    generation = [name for name in free if _GENERATION.search(name) and not _LOAD.search(name)]
    load = sorted((n for n in free if n not in generation), key=lambda n: not _LOAD.search(n))
    if None in loads and load:
        series.defaults["load_profile"] = load[0]
    if None in generators and generation:
        series.defaults["generation_profile"] = generation[0]


def _look_at_values(
    series: _Series, network: Network, profiles: Path, settings: ProfileSettings
) -> None:
    followed = [
        name
        for devices in (network.loads, network.generators)
        for name in _own_series(devices, series.names)
        if name
    ]
    try:
        source = _source(profiles, settings)
        used = dict.fromkeys([*series.defaults.values(), *followed])
        recorded = {name: source.read(name) for name in used if source.has(name)}
    except InputError:
        # A setting is still missing, which the check of the written study will name.
        series.units = dict.fromkeys(series.defaults.values())
        return
    for name, each in recorded.items() if settings.scale == 1 and not settings.unit else ():
        unit = _UNITS.get(each.unit.lower())
        if unit and followed.count(name) == 1 and name not in series.defaults.values():
            series.units[name] = unit
        elif unit or np.nanmax(each.values) > _LARGEST_MULTIPLIER:
            series.units[name] = None
    covered = [_months(each) for each in recorded.values()]
    series.segments = next(
        segments
        for segments in (12, 6, 4, 3, 2, 1)
        if segments == 1
        or all(len({month * segments // 12 for month in each}) == segments for each in covered)
    )


def _months(series: Recorded) -> set[int]:
    """The months, from 0, with more than two days of values: a zone's offset cannot add one."""
    known = ~np.isnan(series.values)
    month = series.start_s[known].astype("datetime64[s]").astype("datetime64[M]").astype(int) % 12
    seconds = np.bincount(month, series.length_s[known], minlength=12)
    return set(np.flatnonzero(seconds > 2 * 86400).tolist())


def _relative(path: Path, folder: Path) -> str:
    path, folder = path.parent.resolve() / path.name, folder.resolve()
    return Path(os.path.relpath(path, folder) if path.drive == folder.drive else path).as_posix()


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        undefined=jinja2.StrictUndefined, trim_blocks=True, keep_trailing_newline=True
    )
    environment.filters["toml"] = toml
    source = resources.files("gridstow.cli").joinpath("study.toml.jinja").read_text("utf-8")
    return environment.from_string(source)
