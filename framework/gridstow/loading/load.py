"""From a study document to a `Study`, with every problem reported at once."""

import copy
import os
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import attrs

from gridstow.errors import InputError, Problems, suggest
from gridstow.extension.base import Option
from gridstow.extension.registry import Registry
from gridstow.fields import structure, unstructure
from gridstow.loading import following, new_devices
from gridstow.loading.document import Document, read_document
from gridstow.loading.doubts import growth_notices, input_doubts, stock_notices
from gridstow.loading.editing import Origin
from gridstow.loading.hashes import data_hashes, file_hashes
from gridstow.loading.plugin_set import change_plugins, check_plugins, choose_plugins, plugin_files
from gridstow.loading.saving import save
from gridstow.loading.scenarios import read_scenarios, scenario_notices
from gridstow.network.model import Network
from gridstow.readers.read import NetworkFile, from_net, read_network
from gridstow.readers.settings import NetworkSettings
from gridstow.series.profiles import read_profiles
from gridstow.series.settings import ProfileSettings
from gridstow.study.demand import Demand
from gridstow.study.horizon import Horizon
from gridstow.study.settings import Heading, Solver, Storage
from gridstow.study.study import Plugin
from gridstow.study.study import Study as StudyData
from gridstow.study.tariff import Tariff

T = TypeVar("T")


@attrs.frozen(kw_only=True, eq=False, repr=False)
class Study(StudyData):
    """Get one from `load_study` or `Study.from_pandapower`."""

    _origin: Origin

    @classmethod
    def from_pandapower(cls, net: Any, profiles: Any = None, /, **tables: Any) -> StudyData:
        """A study of a pandapower net and a DataFrame with a column per series.

        Each keyword is a key or table of the study file: `horizon={"years": 18, …}`. An entry of
        `plugins` is a table of settings or a plugin object.
        """
        document = Document(source="the study", folder=Path(), tables=dict(tables))
        return assemble(document, net=net, frame=profiles)

    def with_plugins(
        self, *plugins: Plugin, **labelled: Plugin | Mapping[str, Any] | None
    ) -> StudyData:
        """A copy with these plugins added or replaced. `label=None` removes one.

        Each is an object, or under a label a dict like its table: `wear={"cost_per_kwh": 0.02}`.
        """
        changed = change_plugins(self, plugins, labelled, self._origin.registry(self))
        folder = self._origin.cwd / self._origin.document.folder
        named = file_hashes(plugin_files(changed.plugins), folder)
        return attrs.evolve(changed, inputs={**self._origin.inputs, **named})

    def with_settings(self, overrides: Mapping[str, Any]) -> StudyData:
        """A copy with dotted keys set, as by `--set`. Its data files are read again."""
        document, origin = self._origin.overridden(self, overrides)
        net = self.network.net if origin.has_net else None
        earlier = origin, origin.registry(self)
        return assemble(document, net=net, frame=origin.frame, earlier=earlier)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> list[Path]:
        """Write a study file that gives this study, and return the paths of what was written.

        It points to the data files. A net or a DataFrame from Python is written beside it.
        """
        return save(self, self._origin, Path(path), overwrite)


@attrs.frozen(kw_only=True)
class _NoTariff(Tariff):
    """In place of a tariff that is left out, since every record has a price."""

    peak: str = "00:00-12:00"
    peak_price_per_kwh: float = 0.0
    off_peak_price_per_kwh: float = 0.0


def check_plannable(study: StudyData) -> None:
    """Refuse a study that lacks what only `need` can do without."""
    assert isinstance(study, Study)
    problems, origin = Problems(), study._origin
    alone = "Only `gridstow need` runs without"
    if isinstance(study.tariff, _NoTariff):
        problems.add(
            f"{study.source}: tariff is missing; add [tariff] with peak, peak_price_per_kwh and "
            f"off_peak_price_per_kwh, or with prices. {alone} it"
        )
    # What has been taken out since it was read is left out on purpose.
    plugins = (*study.plugins.values(), *origin.plugins.values())
    has_storage = study.technologies or origin.settings["storage"]
    if not (has_storage or any(isinstance(plugin, Option) for plugin in plugins)):
        problems.add(
            f"{study.source}: storage is missing, so there is nothing to build; add [storage], or "
            f"an option such as [plugins.reinforcement]. {alone} them"
        )
    problems.raise_if_any()


def local_files(study: StudyData) -> tuple[Path, ...]:
    """The plugin files that the study was loaded with."""
    assert isinstance(study, Study)
    return study._origin.local_files


def load_study(
    path: str | os.PathLike[str],
    overrides: Mapping[str, Any] | None = None,
    *,
    plugins: Iterable[Any] = (),
) -> StudyData:
    """Read a study file, or raise an `InputError` that lists every problem.

    `overrides` maps dotted keys to values, as `--set` does. `plugins` makes more plugins available
    to the file: classes, modules, or paths of `.py` files, which are run.
    """
    return assemble(read_document(Path(path), overrides or {}), local=tuple(plugins))


@attrs.define
class _Reading:
    """Reads on after a problem: a part that fails is None, and what needs it is skipped."""

    document: Document
    in_keys: Problems = attrs.field(factory=Problems)  # these start with a key of the study
    in_files: Problems = attrs.field(factory=Problems)  # these name their own file

    def table(self, kind: type[T], table: Any, place: str) -> T | None:
        with self.in_keys.collect():
            return structure(kind, table, place)
        return None

    def raise_if_any(self) -> None:
        keys = ("network.", "profiles.", "network:", "profiles:")
        located = [self.document.locate(p) for p in self.in_keys.found] + [
            self.document.locate(p) if p.startswith(keys) and not _names_file(p) else p
            for p in self.in_files.found
        ]
        if located:
            raise InputError(*located)


def _names_file(problem: str) -> bool:
    suffixes = {".csv", ".json", ".m", ".mat", ".parquet", ".tsv", ".txt", ".xlsx"}
    return Path(problem.split()[0].rstrip(":,")).suffix in suffixes


def assemble(
    document: Document,
    *,
    net: Any = None,
    frame: Any = None,
    local: tuple[Any, ...] = (),
    earlier: tuple[Origin, Registry] | None = None,
) -> StudyData:
    origin, registry = earlier or _first_origin(document, local)
    origin = attrs.evolve(
        origin,
        document=document.copy(),
        cwd=Path.cwd(),
        has_net=net is not None,
        frame=copy.copy(frame),
    )
    reading, tables = _Reading(document), document.tables
    heading = reading.table(Heading, tables, "")
    network_settings = reading.table(NetworkSettings, tables.get("network", {}), "network")
    profile_settings = reading.table(ProfileSettings, tables.get("profiles", {}), "profiles")
    horizon = reading.table(Horizon, tables.get("horizon", {}), "horizon")
    priced = reading.table(Tariff, tables["tariff"], "tariff") if "tariff" in tables else None
    tariff = priced if "tariff" in tables else _NoTariff()
    solver = reading.table(Solver, tables.get("solver", {}), "solver")
    scenarios = read_scenarios(tables.get("scenarios", ()), reading.in_keys)
    source = _network(reading, network_settings, net)
    network = source.network if source else None
    new = new_devices.read_new_devices(
        tables, horizon, lambda bus: bus_problem(network, bus) if network else None, reading.in_keys
    )
    plugins, packages = choose_plugins(document, registry, reading.in_keys)
    has_option = any(isinstance(plugin, Option) for plugin in plugins.values())
    is_left_out = "storage" not in tables or (has_option and not tables["storage"])
    technologies = () if is_left_out else _technologies(reading, network, priced)

    profiles, stock = None, frozenset[str]()
    if profile_settings:
        used = profile_settings
        if frame is None and source and not profile_settings.file:
            frame, stock = source.profiles, following.stock_series(source, profile_settings)
            used = following.on_own_clock(source, profile_settings)
        wanted = following.wanted_series(network, network_settings, tariff)
        wanted += new_devices.named_series(new)
        with reading.in_files.collect():
            profiles = read_profiles(used, document.folder, wanted, frame)
            profiles = following.with_shapes(profiles, source.shapes if source else {})
    if profiles and network and network_settings:
        with reading.in_keys.collect():
            network = following.assign_series(network, network_settings, profiles)
    if profiles:
        new_devices.check_series(new, profiles, reading.in_keys)
    if profiles and tariff:
        with reading.in_keys.collect():
            following.check_prices(tariff, profiles)
    reading.raise_if_any()
    assert heading and horizon and tariff and solver and source and network and profiles  # noqa: PT018

    network = new_devices.connect(network, new, profiles)
    record = following.record_of(network, tariff, profiles)
    others = [
        *stock_notices(network, profiles, horizon, stock),
        *growth_notices(horizon),
        *scenario_notices(scenarios),
    ]
    files = [*source.files, *profiles.files]
    inputs = {**origin.hashes, **data_hashes(files, document.folder, net, profiles)}
    study = Study(
        name=heading.name or Path(document.source).stem,
        currency=heading.currency,
        network=network,
        record=record,
        demand=Demand.of(network, horizon, record.names, profiles.measured_kw, **new),
        new_loads=new["new_loads"],
        new_generators=new["new_generators"],
        scenarios=scenarios,
        horizon=horizon,
        tariff=tariff,
        technologies=technologies,
        solver=solver,
        plugins=plugins,
        packages=packages,
        notices=tuple(
            each
            for each in (*network.notices, *profiles.notices, *document.notices, *others)
            if each not in network.slips
        ),
        warnings=input_doubts(network, profiles, record, horizon, tariff, technologies, stock),
        inputs=inputs | file_hashes(plugin_files(plugins), document.folder),
        origin=origin,
        source=document.source,
        reading={
            "network": unstructure(network_settings),
            "profiles": unstructure(profile_settings),
        },
    )
    check_plugins(study, reading.in_keys)
    reading.raise_if_any()
    return attrs.evolve(
        study, origin=attrs.evolve(origin, inputs=inputs, settings=study.settings, plugins=plugins)
    )


def _first_origin(document: Document, local: tuple[Any, ...]) -> tuple[Origin, Registry]:
    registry = Registry(local)
    origin = Origin(
        document=document,
        cwd=Path.cwd(),
        offers=registry.local_offers,
        local_files=tuple(file.absolute() for file in registry.local_files),
        hashes=file_hashes([*document.files, *registry.local_files], document.folder),
    )
    return origin, registry


def _network(reading: _Reading, settings: NetworkSettings | None, net: Any) -> NetworkFile | None:
    with reading.in_files.collect():
        if net is not None:
            return from_net(net, settings)
        if settings:
            return read_network(settings, reading.document.folder)
    return None


def _technologies(
    reading: _Reading, network: Network | None, tariff: Tariff | None
) -> tuple[Storage, ...]:
    raw, problems = reading.document.tables.get("storage", {}), reading.in_keys
    several = isinstance(raw, list | tuple) and len(raw) > 0
    found = []
    for number, table in enumerate(raw if several else [raw], start=1):
        place = f"storage[{number}]" if several else "storage"
        storage = reading.table(Storage, table, place)
        # Buses are checked even when another key of the table is wrong.
        listed = table.get("candidates") if isinstance(table, Mapping) else None
        if network and isinstance(listed, list | tuple):
            for bus in listed:
                if isinstance(bus, int | str) and (problem := bus_problem(network, bus)):
                    problems.add(f"{place}.candidates has {problem}")
        if storage and tariff:
            _check_cycle(storage, tariff, place, problems)
        if storage and network:
            found.append(attrs.evolve(storage, candidates=_candidates(storage, network)))
    for name, count in Counter(storage.name for storage in found).items():
        if count > 1:
            problems.add(f'storage has {count} technologies named "{name}"; give each its own name')
    return tuple(found)


def _check_cycle(storage: Storage, tariff: Tariff, place: str, problems: Problems) -> None:
    if storage.cycle == "daily" and tariff.peak is None:
        problems.add(
            f'{place}.cycle is "daily", which needs tariff.peak; add that, or set cycle = "free"'
        )
        return
    if storage.cycle == "daily" and not tariff.has_one_window:
        problems.add(
            f'{place}.cycle is "daily", which needs one peak window of whole hours, but '
            f'tariff.peak is {tariff.shown_peak}; set cycle = "free"'
        )
        return
    largest_kva = storage.max_power_modules * storage.module_kva
    largest_kwh = storage.max_kwh_per_kva(tariff.is_peak) * largest_kva
    if storage.module_kwh > largest_kwh * (1 + 1e-9) and not storage.inverter_only:
        problems.add(
            f"{place}.max_kva_per_site allows {largest_kva:g} kVA, which cannot fill and empty one "
            f"module of {storage.module_kwh:g} kWh in the daily cycle; raise it"
        )


def bus_problem(network: Network, given: int | str) -> str | None:
    """Why storage cannot go at a bus, if it cannot."""
    if (bus := network.bus(given)) in network.bus_node:
        return None
    if network.source.has_bus(bus):
        return f"bus {bus}, which is not supplied; connect it, or choose another"
    if not network.is_balanced:
        return f"bus {bus}, which is not in the network; {suggest(bus, list(network.bus_node))}"
    return (
        f"bus {bus}, which is not in the network; its buses are numbered "
        f"{network.buses[0]} to {network.buses[-1]}"
    )


def _candidates(storage: Storage, network: Network) -> tuple[int | str, ...]:
    if storage.candidates is not None:
        chosen = set(map(network.bus, storage.candidates))
        # One that is not in the network has been reported already.
        return tuple(bus for bus in network.buses.tolist() if bus in chosen) or storage.candidates
    return network.default_candidates
