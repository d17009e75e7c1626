"""`init`: a commented study for the user's own files."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from importlib import resources
from pathlib import Path
from typing import Any, get_args

import attrs
import jinja2
import numpy as np

from gridstow.cli import catalogue
from gridstow.cli.keys import PATH_KEYS, SHARED_KEYS, Keys, advising
from gridstow.cli.reference import toml
from gridstow.cli.terminal import bullets, quoted, say
from gridstow.errors import InputError, Problems
from gridstow.fields import structure
from gridstow.folder import check_writable, replace_files
from gridstow.loading.load import load_study
from gridstow.network.parts import Devices
from gridstow.readers.read import NetworkFile, read_network
from gridstow.report.words import count
from gridstow.series.inspect import series_names
from gridstow.series.quantities import kw_per_unit
from gridstow.series.recorded import Recorded
from gridstow.series.settings import ProfileSettings, Unit
from gridstow.series.source import Source, open_table
from gridstow.series.zones import zone_named

_LOAD = re.compile(r"load|demand|consum|last|verbrauch|charge", re.IGNORECASE)
_GENERATION = re.compile(r"pv|solar|wind|gener|erzeug", re.IGNORECASE)
_PRICE = re.compile(r"price|tariff|preis|prix|precio|/[km]wh", re.IGNORECASE)
_POWER = re.compile(r"(?<![a-z])[km]wh?(?![a-z])|power|leistung", re.IGNORECASE)
# What a meter records beside power.
_OTHER = re.compile(
    r"volt(?!aic|aik)|spannung|frequen|temperat|reactive|blind|cos.?phi|power.?factor"
    r"|[\[(](k?v|k?a|hz|°c|[km]?varh?)[\])]|(?<![a-z])(kv|[km]varh?)(?![a-z])",
    re.IGNORECASE,
)
_UNITS = {unit.lower(): unit for unit in get_args(Unit)}
_LARGEST_MULTIPLIER = 2  # a series that goes higher is taken to be power
_MODULES = (5, 10, 25, 50, 100, 250, 500, 1000)


@attrs.frozen
class _Series:
    """What the study should say about the user's series."""

    names: list[str]
    defaults: dict[str, str]  # load_profile, generation_profile
    units: dict[str, str | None]  # None: scale it to its peak
    segments: int
    measured_kw: float  # the highest measured power, which a nominal power of 0 does not show


def init(network_file: Path, profiles: Path | None, folder: Path, keys: Keys) -> None:
    reading = {key: value for key, value in keys.profiles.items() if key != "series"}
    target, problems = folder / "study.toml", Problems()
    if target.exists() or target.is_symlink():
        problems.add(f"{target}: it exists already; move it, or choose another folder with --out")
    with problems.collect():
        check_writable(folder)
    with problems.collect(), advising():
        found, given = _read_network(network_file, keys)
    with problems.collect():
        settings = structure(ProfileSettings, keys.profiles, "")
        source = _open(profiles, settings) if profiles else None
        names = source.names if source else series_names(profiles) if profiles else []
    problems.raise_if_any()
    network = found.network
    series = _guess(names, source, found, settings, given)
    if found.profiles is not None and not profiles:
        series = attrs.evolve(series, segments=_segments([set(found.profiles.index.month - 1)]))
    own_keys = {name: dict(each) for name, each in keys.profiles.get("series", {}).items()}
    for table in (given, *own_keys.values()):
        for key in table.keys() & PATH_KEYS:
            table[key] = _relative(Path(table[key]), folder)
    load_kw = float(np.abs(network.loads.power_kva.real).sum())
    text = _template().render(
        title=network_file.resolve().stem,
        facts=f"{count(len(network.buses), 'bus', 'buses')} and {load_kw:,.0f} kW of nominal load.",
        network=given,
        is_balanced=network.is_balanced,
        controls=len(network.controls),
        has_controllers=any("network.controls" in each for each in network.notices),
        profiles_file=profiles and _relative(profiles, folder),
        reading=reading,
        own_keys=own_keys,
        is_energy=settings.of_table().is_energy,
        series=series,
        secondaries_kv=catalogue.secondaries_kv(network),
        line=catalogue.line_type(network),
        transformer=catalogue.transformer_type(network),
        some_buses=list(network.primary_buses or network.buses.tolist())[-3:],
        module=next(
            (size for size in _MODULES if size >= max(load_kw, series.measured_kw) / 50),
            _MODULES[-1],
        ),
    )
    replace_files(folder, {target.name: text.encode()})
    say(f"Wrote {target}. Its prices and costs are assumed: replace them with yours.")
    bullets("Guesses to check", list(_guesses(series, bool(found.shapes))))
    try:
        study = load_study(target)
    except InputError as error:
        bullets("Before it can run", error.problems, "yellow")
        say(f"\nThen: gridstow check {quoted(target)}")
    else:
        bullets("Notices", study.notices)
        bullets("Warnings", study.warnings, "yellow")
        say(f"\nNext: gridstow need {quoted(target)}  (where and when the limits are violated)")
        say(f"Then: gridstow plan {quoted(target)}")


def _read_network(file: Path, keys: Keys) -> tuple[NetworkFile, dict[str, Any]]:
    """The network, and the keys that it was read with."""
    settings = keys.network_settings(file)
    try:
        found = read_network(settings, Path())
    except InputError as error:
        asked = any(f"network.{key}" in str(error) for key in SHARED_KEYS)
        if asked and keys.shared() != keys:
            return _read_network(file, keys.shared())
        raise
    return found, {k: value for k, value in attrs.asdict(settings).items() if value is not None}


def _guesses(series: _Series, has_shapes: bool) -> Iterator[str]:
    for key, name in series.defaults.items():
        devices = "Loads" if key == "load_profile" else "Generators"
        how = ""
        if name in series.units:
            how = (
                ", as measured" if series.units[name] else ", with its peak at their nominal power"
            )
        which = (
            ", in place of their own shapes," if has_shapes else " without a series of their own"
        )
        yield f'{devices}{which} follow "{name}"{how}.'


def _open(profiles: Path, settings: ProfileSettings) -> Source | None:
    """None if a setting is still missing, which the check of the written study will name."""
    clock = zone_named(settings.timezone) if settings.timezone else None
    with suppress(InputError):
        return Source(open_table(profiles, settings.of_table()), settings.of_table(), clock)
    return None


def _guess(
    names: list[str],
    source: Source | None,
    found: NetworkFile,
    settings: ProfileSettings,
    given: Mapping[str, Any],
) -> _Series:
    network = found.network

    def own_series(devices: Devices) -> list[str | None]:
        # The user's record goes before a feeder's own shapes.
        return [
            (None if named in found.shapes else named)
            or (own if own in names or (source and source.has(own)) else None)
            for own, named in zip(devices.name, devices.profile, strict=True)
        ]

    loads, generators = own_series(network.loads), own_series(network.generators)
    followers = Counter(name for name in (*loads, *generators) if name)
    recorded = _read(source, followers, settings)
    # One device's measurements are no guide to the others.
    devices = {*network.loads.name, *network.generators.name}
    taken = devices | {each.name for name, each in recorded.items() if name in devices}
    free = [n for n in names if n not in taken and not (_PRICE.search(n) or _OTHER.search(n))]
    defaults = _defaults(free, None in loads, None in generators)
    defaults |= {key: given[key] for key in ("load_profile", "generation_profile") if key in given}
    recorded |= _read(source, defaults.values(), settings)
    for key, own in (("load_profile", loads), ("generation_profile", generators)):
        followers.update([defaults[key]] * own.count(None) if key in defaults else [])
    units: dict[str, str | None] = {n: None for n in defaults.values() if n not in recorded}
    for name, each in recorded.items():
        own_unit = settings.series[name].unit if name in settings.series else None
        unit = own_unit or settings.unit or _UNITS.get(each.unit.lower())
        if unit and followers[name] == 1:
            units[name] = unit
        elif unit or np.nanmax(each.values) > _LARGEST_MULTIPLIER:
            units[name] = None
    peaks = [
        np.nanmax(recorded[name].values) * kw_per_unit(unit) for name, unit in units.items() if unit
    ]
    if settings.unit:  # it holds for the whole table, but several devices cannot each take all
        units = {name: None for name in units if followers[name] > 1}
    units = {name: unit for name, unit in units.items() if name not in settings.series}
    return _Series(
        names,
        defaults,
        units if settings.scale == 1 else {},
        _segments([_months(each) for each in recorded.values()]),
        float(max(peaks, default=0)),
    )


def _read(
    source: Source | None, names: Iterable[str], settings: ProfileSettings
) -> dict[str, Recorded]:
    found = {}
    for name in names:
        if source:
            with suppress(InputError):
                own = settings.series.get(name)
                found[name] = source.read((own and own.column) or name)
    return found


def _defaults(free: list[str], for_loads: bool, for_generators: bool) -> dict[str, str]:
    generation = [name for name in free if _GENERATION.search(name) and not _LOAD.search(name)]
    load = [name for name in free if name not in generation]
    load.sort(key=lambda name: (not _LOAD.search(name), not _POWER.search(name)))
    choices = {"load_profile": load * for_loads, "generation_profile": generation * for_generators}
    return {key: names[0] for key, names in choices.items() if names}


def _segments(covered: list[set[int]]) -> int:
    """The most that leaves none without data, for the months that each series covers."""
    for parts in (12, 6, 4, 3, 2):
        if all(len({month * parts // 12 for month in each}) == parts for each in covered):
            return parts
    return 1


def _months(series: Recorded) -> set[int]:
    """The months, from 0, with more than two days of values: a zone's offset cannot add one."""
    known = ~np.isnan(series.values)
    month = series.start_s[known].astype("datetime64[s]").astype("datetime64[M]").astype(int) % 12
    seconds = np.bincount(month, series.length_s[known], minlength=12)
    return set(np.flatnonzero(seconds > 2 * 86400).tolist())


def _relative(path: Path, folder: Path) -> str:
    path, folder = path.parent.resolve() / path.name, folder.resolve()
    near = path.parts[:2] == folder.parts[:2]
    return Path(os.path.relpath(path, folder) if near else path).as_posix()


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        undefined=jinja2.StrictUndefined, trim_blocks=True, keep_trailing_newline=True
    )
    environment.filters["toml"] = toml
    source = resources.files("gridstow.cli").joinpath("study.toml.jinja").read_text("utf-8")
    return environment.from_string(source)
