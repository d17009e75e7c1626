"""New loads and generators: read, checked and joined to the network's own."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from gridstow.errors import Problems, suggest
from gridstow.fields import structure
from gridstow.network.model import Network
from gridstow.network.parts import Devices
from gridstow.series.profiles import Profiles
from gridstow.study.horizon import Horizon
from gridstow.study.new_devices import NewDevice

NewDevices = Mapping[str, tuple[NewDevice, ...]]  # by "new_loads" and "new_generators"


def read_new_devices(
    tables: Mapping[str, Any],
    horizon: Horizon | None,
    bus_problem: Callable[[Any], str | None],
    problems: Problems,
) -> NewDevices:
    found = {}
    for key in ("new_loads", "new_generators"):
        entries, devices = tables.get(key, ()), []
        if not isinstance(entries, list | tuple):
            problems.add(f"{key} must be a list of tables; head each with [[{key}]]")
            entries = ()
        for number, entry in enumerate(entries, start=1):
            place = f"{key}[{number}]"
            with problems.collect():
                devices.append(device := structure(NewDevice, entry, place))
                if problem := bus_problem(device.bus):
                    problems.add(f"{place}.bus is {problem}")
                if horizon and device.year >= horizon.years:
                    problems.add(
                        f"{place}.year is {device.year}; the horizon's years count from 0 to "
                        f"{horizon.years - 1}"
                    )
        for name, count in Counter(device.name for device in devices).items():
            if count > 1:
                problems.add(f'{key} has {count} entries named "{name}"; give each its own name')
        found[key] = tuple(devices)
    return found


def named_series(new: NewDevices) -> list[str]:
    return [device.profile for devices in new.values() for device in devices if device.profile]


def check_series(new: NewDevices, profiles: Profiles, problems: Problems) -> None:
    for key, devices in new.items():
        for device in devices:
            if device.profile is not None and device.profile not in profiles.table:
                problems.add(
                    f'{key} has "{device.name}" with the profile "{device.profile}", which is '
                    f"not a series; {suggest(device.profile, profiles.available)}"
                )


def connect(network: Network, new: NewDevices, profiles: Profiles) -> Network:
    """The network with the new devices after its own, and a notice of how each was read."""
    return attrs.evolve(
        network,
        loads=_joined(network, network.loads, "new_loads", new["new_loads"]),
        generators=_joined(network, network.generators, "new_generators", new["new_generators"]),
        notices=(
            *network.notices,
            *(_notice(key, each, profiles) for key, devices in new.items() for each in devices),
        ),
    )


def _joined(network: Network, old: Devices, table: str, new: Sequence[NewDevice]) -> Devices:
    if not new:
        return old
    return attrs.evolve(
        old,
        table=old.table + (table,) * len(new),
        index=np.append(old.index, np.arange(len(new))),
        name=old.name + tuple(each.name for each in new),
        node=np.append(old.node, network.nodes_of(each.bus for each in new)),
        power_kva=np.append(old.power_kva, [each.p_kw + 1j * each.q_kvar for each in new]),
        profile=old.profile + tuple(each.profile for each in new),
        reactive_profile=old.reactive_profile + (None,) * len(new),
    )


def _notice(key: str, device: NewDevice, profiles: Profiles) -> str:
    if device.profile in profiles.measured_kw:
        power = f'the measured series "{device.profile}"'
    else:
        how = f'times the series "{device.profile}"' if device.profile else "in every hour"
        power = f"{device.p_kw:,g} kW {how}"
    verb = "draws" if key == "new_loads" else "injects"
    return f'From year {device.year}, "{device.name}" at bus {device.bus} {verb} {power}.'
