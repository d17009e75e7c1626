"""The network of a study, from whichever file holds it."""

from pathlib import Path
from typing import Any

import attrs

from gridstow.errors import InputError
from gridstow.network.convert import from_pandapower
from gridstow.network.messages import quietly
from gridstow.network.model import Network
from gridstow.network.settings import NetworkSettings


@attrs.frozen(kw_only=True, eq=False)
class NetworkFile:
    """A network and what came with it."""

    network: Network
    files: tuple[Path, ...]  # every file that was read
    profiles: Any = None  # a DataFrame of the network's own series, with a time-zone-aware index


def read_network(settings: NetworkSettings, folder: Path) -> NetworkFile:
    """Read the network that `settings` names. Paths are relative to `folder`."""
    import pandapower

    if settings.file is None:
        raise InputError("network.file is missing; add it")
    path = folder / settings.file
    if not path.is_file():
        raise InputError(f"{path}: there is no such file; check network.file")
    with quietly():
        net = pandapower.from_json(str(path))
    return NetworkFile(network=from_pandapower(net, path.name), files=(path,))
