"""An OpenDSS master file as a `Network`."""

from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path

import attrs
import numpy as np

from gridstow.arrays import Floats
from gridstow.errors import InputError
from gridstow.network.ac import AcFlow
from gridstow.network.circuit import Circuit
from gridstow.network.model import Network
from gridstow.readers.messages import check_bus_count, listed
from gridstow.readers.opendss.branches import Assembly
from gridstow.readers.opendss.controls import ControlReader
from gridstow.readers.opendss.devices import DeviceReader
from gridstow.readers.opendss.engine import engine
from gridstow.readers.opendss.nodes import Nodes
from gridstow.readers.opendss.script import Script
from gridstow.readers.opendss.shapes import Shapes
from gridstow.readers.opendss.snapshot import Snapshot, take
from gridstow.readers.opendss.source import OpenDssSource
from gridstow.readers.opendss.wiring import Wiring
from gridstow.readers.settings import NetworkSettings

_DOUBTFUL_PU = 1e-3  # a difference from OpenDSS's own solution that is worth a warning
_DOUBTFUL_LOSS, _NO_LOSS_KW = 0.01, 0.01  # the same, as a share and beyond rounding
_DEFAULT_AMPERES = 400  # OpenDSS's rating of a line that is given none


def read_feeder(
    path: Path, settings: NetworkSettings
) -> tuple[Network, tuple[Path, ...], Mapping[str, Floats]]:
    """The network, the files that were read, and the hourly load shapes that its devices name."""
    with engine(path.name) as dss:
        script = Script(dss, path, settings.encoding)
        notices, shapes = script.notices, Shapes(dss)
        try:
            network = _network(take(dss, notices), script, shapes, settings, notices)
            slips = _differences(network)
        except InputError as error:
            raise InputError(*(f"{path.name}: {each}" for each in error.problems)) from None
    said = tuple(f"{path.name}: {each}" for each in (*notices, *slips))
    network = attrs.evolve(network, notices=said, slips=said[len(notices) :])
    return network, tuple(dict.fromkeys(script.files)), shapes.hourly


def _network(
    snapshot: Snapshot,
    script: Script,
    shapes: Shapes,
    settings: NetworkSettings,
    notices: list[str],
) -> Network:
    check_bus_count(len(snapshot.base_volts), script.files[0].name)
    wiring = Wiring(snapshot)
    supplies = list(dict.fromkeys(source.ends[0][0][0] for source in snapshot.sources))
    if not supplies or not set(supplies) <= wiring.phases.keys():
        raise InputError("a source is off, or far below its bus's voltage base; check its basekv")
    nodes = Nodes(wiring)
    assembly = Assembly(snapshot, wiring, nodes.bus_node)
    devices = DeviceReader(snapshot, wiring, nodes, shapes)
    act = not snapshot.controls_off if settings.controls is None else settings.controls
    controls = ControlReader(snapshot, wiring, assembly, act)
    notices += [*_remarks(snapshot, wiring), *devices.notices, *controls.notices]
    if snapshot.controls and snapshot.controls_off and settings.controls is None:
        notices.append("it turns its controls off; set network.controls = true to let them act")
    legs = nodes.legs()
    is_limited = np.arange(len(nodes)) <= legs.wire_node.max()
    is_limited[: len(nodes.bus_node)] = True
    inner = {bus: wire for wire in wiring.fixed[::-1] for bus, _ in [wiring.nodes[wire]]}
    return Network(
        source=OpenDssSource(
            master=script.files[0].name,
            snapshot=snapshot,
            wiring=wiring,
            members=assembly.members,
            points=script.coordinates,
        ),
        buses=np.array(list(nodes.bus_node), object),
        bus_node=nodes.bus_node,
        node_bus=np.array(nodes.node_bus),
        primary_buses=_primary_buses(snapshot, wiring, supplies),
        circuit=Circuit(
            wires=len(wiring),
            nominal_kv=np.sqrt(3) * wiring.base_volts / 1000,
            terminals=assembly.terminals,
            fixed_wires=wiring.fixed,
            fixed_voltage_pu=wiring.voltage_pu[wiring.fixed],
            legs=legs,
        ),
        slack_nodes=np.array([nodes.bus_node[bus] for bus in supplies]),
        slack_voltage_pu=wiring.voltage_pu[[inner[bus] for bus in supplies]],
        min_voltage_pu=np.where(is_limited, snapshot.limits_pu[0], 0),
        max_voltage_pu=np.where(is_limited, snapshot.limits_pu[1], 2),
        branches=assembly.branches,
        loads=devices.loads(own_shapes=settings.load_profile is None),
        generators=devices.generators(own_shapes=settings.generation_profile is None),
        fixed_demand_kva=devices.fixed_demand_kva(),
        controls=tuple(controls.controls),
    )


def _primary_buses(snapshot: Snapshot, wiring: Wiring, supplies: list[str]) -> tuple[str, ...]:
    """Those with the most phases, at the voltage that has most of the lines between such buses."""
    phases = {
        bus: min(len(wires), 3) for bus, wires in wiring.phases.items() if bus not in supplies
    }
    most = max(phases.values(), default=0)
    level = {bus: round(snapshot.base_volts[bus]) for bus in phases if phases[bus] == most}
    ends = [end[0][0] for item in snapshot.passive if item.kind == "line" for end in item.ends]
    counts = Counter(level[bus] for bus in ends if bus in level) or Counter(level.values())
    # The secondary lines of a medium-voltage feeder can outnumber its own.
    medium = [
        volts
        for volts in counts
        if 1000 < volts < 40_000 and 5 * counts[volts] > max(counts.values())
    ]
    primary = max(medium or counts, key=lambda volts: (counts[volts], volts), default=0)
    return tuple(bus for bus in level if level[bus] == primary) or tuple(supplies)


def _remarks(snapshot: Snapshot, wiring: Wiring) -> Iterator[str]:
    if dead := [bus for bus in snapshot.base_volts if bus not in wiring.phases]:
        yield f"{listed('bus', dead)}: not supplied and left out"
    if floating := [bus for bus in wiring.phases if bus in wiring.ungrounded]:
        yield f"{listed('bus', floating)}: ungrounded, so the limits hold from line to line"
    lines = [item for item in snapshot.passive if item.kind == "line"]
    if unrated := [each.name for each in lines if each.number("normamps") == _DEFAULT_AMPERES]:
        yield (
            f"{listed('line', unrated)}: rated {_DEFAULT_AMPERES} A, which is OpenDSS's default; "
            "set normamps where it is not their own"
        )
    for kind, key, instead in (
        ("vsource", "yearly", "its voltage stays as in the snapshot"),
        ("vsource", "daily", "its voltage stays as in the snapshot"),
        ("load", "growth", "horizon.load_growth holds"),
        ("load", "cvrcurve", "cvrwatts and cvrvars hold"),
    ):
        items = (*snapshot.sources, *snapshot.devices)
        if names := [item.name for item in items if item.kind == kind and item.values[key]]:
            yield f"{listed(kind, names)}: its {key} shape is not modelled; {instead}"
    if snapshot.meters:
        names = [f"{item.kind}.{item.name}" for item in snapshot.meters]
        yield f"{listed('meter', names)}: not read, and without effect on the power flow"


def _differences(network: Network) -> list[str]:
    """Hold our solution against OpenDSS's, for whatever the reader may have missed."""
    assert isinstance(network.source, OpenDssSource)
    wiring, held = network.source.wiring, attrs.evolve(network, controls=())
    state = AcFlow(held).solve(network.nominal_demand_kva())
    if not state.converged[0]:
        raise InputError(
            "OpenDSS solves it, and Gridstow's power flow does not; look for a load that is "
            "connected to ground or to a neutral where the system has no path to ground"
        )
    limits = held.limits
    rows = limits.of_solution[np.flatnonzero(limits.is_voltage)]
    difference = np.abs(rows @ (state.wire_voltage_pu[:, 0] - wiring.voltage_pu))
    ours_kw, theirs_kw = state.loss_kw[0], network.source.snapshot.loss_kw
    if difference.max() > _DOUBTFUL_PU:
        return [
            f"the voltage at {limits.name[difference.argmax()]} differs from OpenDSS's by "
            f"{difference.max():.2g} pu, so something near it is not modelled as in OpenDSS"
        ]
    if abs(ours_kw - theirs_kw) > _DOUBTFUL_LOSS * theirs_kw + _NO_LOSS_KW:
        return [
            f"the loss is {ours_kw:,.4g} kW and OpenDSS's {theirs_kw:,.4g} kW, so something is not "
            "modelled as in OpenDSS; look for a voltage that has collapsed"
        ]
    return []
