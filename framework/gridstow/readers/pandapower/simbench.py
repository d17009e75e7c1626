"""SimBench networks, and the profiles that they carry."""

from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from gridstow.errors import InputError, suggest
from gridstow.network.model import Network
from gridstow.network.parts import Devices
from gridstow.readers.messages import listed, reason
from gridstow.readers.pandapower.devices import in_service, numbers, texts

_CLOCK = "Europe/Berlin"
# By SimBench's table of profiles: what is added to a column's name to keep it apart.
_SUFFIXES = {"load": "", "renewables": "", "powerplants": "", "storage": "_storage"}


def load(code: str) -> Any:
    """The pandapower net of a SimBench code."""
    try:
        import simbench
    except ImportError:
        raise InputError(
            'network.simbench needs the SimBench data; run: pip install "gridstow[simbench]"'
        ) from None
    codes = simbench.collect_all_simbench_codes()
    if code not in codes:
        raise InputError(f'network.simbench is "{code}", which is no code; {suggest(code, codes)}')
    return simbench.get_simbench_net(code)


def remarks(net: Any, source: str) -> Iterator[str]:
    """What a stock grid states and the power flow does not use."""
    rows = net.trafo
    moved = np.abs(numbers(rows, "tap_pos") - numbers(rows, "tap_neutral", 0)) > 0
    untyped = np.array([kind is None for kind in texts(rows, "tap_changer_type")], bool)
    if (ignored := moved & untyped & in_service(rows)).any():
        yield (
            f"{source}: {listed('trafo', rows.index[ignored])}: taken at the neutral tap, as in "
            "pandapower, which ignores tap_pos since SimBench gives no tap_changer_type"
        )


def clock(profiles: Any) -> str | None:
    """SimBench's zone, if `with_profiles` gave series in it."""
    return _CLOCK if profiles is not None and str(profiles.index.tz) == _CLOCK else None


def with_profiles(network: Network, source: str) -> tuple[Network, Any]:
    """The network with its devices pointed at the net's own series, and those; or None."""
    import pandas as pd

    tables = network.net.get("profiles")
    if not isinstance(tables, Mapping):
        return network, None
    frames = [
        _timed(tables[name], f"{source}: the {name} profiles").add_suffix(suffix)
        for name, suffix in _SUFFIXES.items()
        if isinstance(tables.get(name), pd.DataFrame) and len(tables[name])
    ]
    if not frames:
        return network, None
    frame = pd.concat(frames, axis=1)
    if not frame.columns.is_unique:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise InputError(f'{source}: two of its profiles are named "{twice}"; rename one')
    loads = _pointed(network.loads, set(frame.columns))
    return attrs.evolve(network, loads=loads), frame


def _timed(table: Any, place: str) -> Any:
    import pandas as pd

    try:
        stamps = table["time"]
        if not pd.api.types.is_datetime64_any_dtype(stamps):
            german = "." in str(stamps.iloc[0])[:3]
            stamps = pd.to_datetime(stamps, format="%d.%m.%Y %H:%M" if german else "ISO8601")
        index = pd.DatetimeIndex(stamps)
        if index.tz is None:
            index = index.tz_localize(_CLOCK, ambiguous="infer")
        if not index.is_unique or index.hasnans:
            raise ValueError("a time is blank or repeated")
        return table.drop(columns="time").astype(float).set_axis(index)
    except Exception as error:  # the errors about clock changes differ between pandas versions
        raise InputError(
            f"{place} cannot be read ({reason(error)}); they need numbers, and a time column "
            f"such as 31.01.2016 00:15 on the clock of {_CLOCK}"
        ) from None


def _pointed(loads: Devices, columns: set[str]) -> Devices:
    """SimBench gives a load one name for two columns, and storage a table of its own."""
    active, reactive = list(loads.profile), list(loads.reactive_profile)
    for at, (table, name) in enumerate(zip(loads.table, loads.profile, strict=True)):
        if table == "storage" and f"{name}_storage" in columns:
            active[at] = f"{name}_storage"
        elif table != "storage" and f"{name}_pload" in columns:
            active[at] = f"{name}_pload"
            if reactive[at] is None and f"{name}_qload" in columns:
                reactive[at] = f"{name}_qload"
    return attrs.evolve(loads, profile=tuple(active), reactive_profile=tuple(reactive))
