"""The network of a study, from whichever file holds it."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import attrs

from gridstow.errors import InputError
from gridstow.network.model import Network
from gridstow.readers.formats import Format, format_of
from gridstow.readers.matpower import case as matpower
from gridstow.readers.messages import quietly
from gridstow.readers.opendss.feeder import read_feeder
from gridstow.readers.pandapower import simbench
from gridstow.readers.pandapower.convert import from_pandapower
from gridstow.readers.pandapower.files import read_json
from gridstow.readers.pandapower.workbook import read_workbook
from gridstow.readers.pypsa.network import read_folder
from gridstow.readers.settings import NetworkSettings
from gridstow.readers.tabular import plain
from gridstow.readers.tabular.finding import find_tables
from gridstow.readers.unpacking import opened

_TABLE_KEYS = ("voltage_kv", "slack_bus", "decimal")


@attrs.frozen(kw_only=True, eq=False)
class NetworkFile:
    """A network and what came with it."""

    network: Network
    files: tuple[Path, ...]  # every file that was read
    profiles: Any = None  # a DataFrame of the network's own series, by time
    timezone: str | None = None  # of those series, where it is known to be the network's own
    is_stock: bool = False  # whether it is a published grid, which the user has not touched
    format: Format | None = None
    shapes: Mapping[str, Any] = attrs.field(factory=dict)  # its hourly series that have no dates


def read_network(settings: NetworkSettings, folder: Path) -> NetworkFile:
    """Read the network that `settings` names. Paths are relative to `folder`."""
    _check_source(settings)
    with quietly(), _naming_keys():
        if settings.simbench is not None:
            _refuse_table_keys(settings)
            net, source = simbench.load(settings.simbench), f"SimBench {settings.simbench}"
            notices = list(simbench.remarks(net, source))
            return from_net(net, settings, source, notices=notices, is_stock=True)
        if settings.file is None:
            return _from_tables(
                folder / str(settings.buses), settings, folder / str(settings.lines)
            )
        path = folder / settings.file
        with opened(path) as file:
            kind = format_of(file)
            found = _from_file(file, kind, settings)
        packed = file != path and path.is_file()
        return attrs.evolve(found, format=kind, files=(path,) if packed else found.files)


def _from_file(path: Path, kind: Format, settings: NetworkSettings) -> NetworkFile:
    if kind is Format.TABLES:
        return _from_tables(path, settings)
    if kind is Format.PYPSA:
        _refuse_table_keys(settings, ["decimal"])
        net, profiles, folder = read_folder(path.parent, settings)
        found = from_net(net, settings, net.name, tuple(folder.files), folder.notices)
        return attrs.evolve(found, profiles=profiles)
    _refuse_table_keys(settings)
    if kind is Format.OPENDSS:
        network, files, shapes = read_feeder(path, settings)
        return NetworkFile(network=network, files=files, shapes=shapes)
    if kind is Format.JSON:
        net, notices = read_json(path, settings.encoding)
    elif kind is Format.WORKBOOK:
        net, notices = read_workbook(path), []
    elif kind is Format.MAT:
        net, notices = matpower.read_mat(path)
    else:
        net, notices = matpower.read_m(path, settings.encoding)
    return from_net(net, settings, path.name, (path,), notices)


def from_net(
    net: Any,
    settings: NetworkSettings | None = None,
    source: str = "the network",
    files: tuple[Path, ...] = (),
    notices: Sequence[str] = (),
    is_stock: bool = False,
) -> NetworkFile:
    """A pandapower net, with the SimBench profiles that it may carry."""
    network = from_pandapower(net, source, bool(settings and settings.controls), is_stock=is_stock)
    network, profiles = simbench.with_profiles(network, source)
    network = attrs.evolve(network, notices=(*notices, *network.notices))
    return NetworkFile(
        network=network,
        files=files,
        profiles=profiles,
        timezone=simbench.clock(profiles),
        is_stock=is_stock,
    )


def _from_tables(path: Path, settings: NetworkSettings, lines: Path | None = None) -> NetworkFile:
    net, used, notices = plain.read_tables(find_tables(path, lines), settings)
    files = tuple(dict.fromkeys(file for file, _ in used))
    found = from_net(net, settings, " and ".join(file.name for file in files[:2]), files, notices)
    return attrs.evolve(found, format=Format.TABLES)


@contextmanager
def _naming_keys() -> Iterator[None]:
    """The table reader's messages name keys that [profiles] has too."""
    try:
        yield
    except InputError as error:
        named = (re.sub("`(decimal|encoding)`", r"network.\1", each) for each in error.problems)
        raise InputError(*named) from error.__cause__


def _check_source(settings: NetworkSettings) -> None:
    keys = ("file", "buses", "lines", "simbench")
    given = [key for key in keys if getattr(settings, key) is not None]
    if not given:
        raise InputError("network.file is missing; add it, or buses and lines, or simbench")
    if given in (["buses"], ["lines"]):
        other = "lines" if given == ["buses"] else "buses"
        raise InputError(f"network.{other} is missing; network.{given[0]} needs it")
    if len(given) > 1 and given != ["buses", "lines"]:
        raise InputError(
            f"network: {' and '.join(given)} are set; keep file, or buses and lines, or simbench"
        )


def _refuse_table_keys(settings: NetworkSettings, keys: Sequence[str] = _TABLE_KEYS) -> None:
    if given := [key for key in keys if getattr(settings, key) is not None]:
        raise InputError(
            *(f"network.{k} is only for bus and line tables; remove it" for k in given)
        )
