"""Loads and generators, each with its connection, its voltage dependence and its shape."""

import math
from collections import defaultdict
from typing import Any

import attrs
import numpy as np

from gridstow.arrays import Complexes
from gridstow.network.parts import Devices
from gridstow.network.voltage_dependence import VoltageDependence
from gridstow.readers.messages import listed
from gridstow.readers.opendss.nodes import Nodes
from gridstow.readers.opendss.shapes import Shapes
from gridstow.readers.opendss.snapshot import Item, Snapshot
from gridstow.readers.opendss.wiring import GROUND, Leg, Wiring

_GENERATORS = ("generator", "pvsystem")
_HELD = "keeps the power that it has in the snapshot"
# OpenDSS's load models: the exponents of active and reactive power. 4 and 8 give their own.
_EXPONENTS = {1: (0, 0), 2: (2, 2), 3: (0, 2), 5: (1, 1), 6: (0, 0), 7: (0, 2)}


@attrs.frozen(kw_only=True)
class _Device:
    item: Item
    node: int
    power_kva: complex
    series: tuple[str | None, str | None]  # for active power, and for reactive if it differs


class DeviceReader:
    """Gives each device a node of its own."""

    def __init__(self, snapshot: Snapshot, wiring: Wiring, nodes: Nodes, shapes: Shapes) -> None:
        self._snapshot, self._wiring, self._nodes, self._shapes = snapshot, wiring, nodes, shapes
        self._said: dict[tuple[str, str], list[str]] = defaultdict(list)
        self._loads: list[_Device] = []
        self._generators: list[_Device] = []
        self._fixed_kva: dict[int, complex] = {}
        for item in snapshot.devices:
            if item.ends[0][0][0] not in wiring.phases or not self._legs(item):
                self._say(item, "not supplied and left out")
            elif item.kind == "load":
                self._loads.append(self._load(item))
            elif item.kind in _GENERATORS:
                self._generators.append(self._generator(item))
            else:
                self._hold(item)

    @property
    def notices(self) -> list[str]:
        return [f"{listed(kind, names)}: {what}" for (kind, what), names in self._said.items()]

    def loads(self, own_shapes: bool) -> Devices:
        return _devices(self._loads, own_shapes)

    def generators(self, own_shapes: bool) -> Devices:
        return _devices(self._generators, own_shapes)

    def fixed_demand_kva(self) -> Complexes:
        demand = np.zeros(len(self._nodes), complex)
        demand[list(self._fixed_kva)] = list(self._fixed_kva.values())
        return demand

    def _load(self, item: Item) -> _Device:
        status = item.values["status"]
        power_kva = complex(item.number("kw"), item.number("kvar"))
        series = (None, None) if status == "fixed" else self._shapes.series(item, power_kva)
        if item.number("model") in (6, 7) and series[0]:
            series = series[0], self._shapes.constant()
        power_kva *= len(self._legs(item)) / item.phases
        return _Device(
            item=item,
            node=self._node(item, _load_laws(item)),
            power_kva=power_kva * (self._snapshot.load_multiplier if status == "variable" else 1),
            series=series,
        )

    def _generator(self, item: Item) -> _Device:
        model = item.number("model")
        if model not in (1, 2):
            self._say(item, f"its model {model:g} is taken as constant power, as in the snapshot")
        if item.kind == "pvsystem":
            self._say(
                item, "its output in the snapshot is scaled by its series, without its curves"
            )
        law = _law(item, (2, 2) if model == 2 else (0, 0)) if model in (1, 2) else {}
        voltage = np.append(self._wiring.voltage_pu * self._wiring.base_volts, 0)
        size = np.array([[abs(voltage[one] - voltage[other])] for one, other in self._legs(item)])
        factor = VoltageDependence.of([law]).factors(size.T / self._rated_volts(item))[0].mean()
        power_kva = -complex(self._solved_kva(item).sum()) / factor
        series = self._shapes.series(item, power_kva)
        return _Device(item=item, node=self._node(item, [law]), power_kva=power_kva, series=series)

    def _hold(self, item: Item) -> None:
        self._say(item, f"not modelled; it {_HELD}")
        power_kva = self._solved_kva(item)
        if "conn" in item.values:
            self._fixed_kva[self._node(item, [{}])] = power_kva.sum()
            return
        for (bus, _), wire, kva in zip(
            item.nodes, self._wiring.wires(item.nodes), power_kva, strict=True
        ):
            if wire in self._wiring.phases.get(bus, ()):
                self._fixed_kva[self._nodes.add(bus, [(wire, GROUND)])] = kva

    def _solved_kva(self, item: Item) -> Complexes:
        volts = np.array([self._snapshot.volts.get(node, 0) for node in item.nodes])
        return np.asarray(volts * np.conj(item.currents if item.currents is not None else 0) / 1000)

    def _node(self, item: Item, laws: list[dict[str, Any]]) -> int:
        bus, legs = item.ends[0][0][0], self._legs(item)
        if len(legs) < item.phases:
            self._say(item, "a phase of it is not supplied, and its share is left out")
        return self._nodes.add(bus, legs, self._rated_volts(item), laws)

    def _legs(self, item: Item) -> list[Leg]:
        """Those that are energised."""
        wires, bus = self._wiring.wires(item.ends[0]).tolist(), item.ends[0][0][0]
        if self._is_delta(item):
            others = [(n + 1) % (3 if item.phases == 3 else len(wires)) for n in range(item.phases)]
        else:
            others = [len(wires) - 1] * item.phases
        phases, is_ground = self._wiring.phases[bus], [not number for _, number in item.ends[0]]
        if "conn" not in item.values:
            return [(wire, GROUND) for wire in wires if wire in phases]
        return [
            (wires[one], wires[other])
            for one, other in enumerate(others)
            if (wires[one] in phases or wires[other] in phases)
            and all(wires[end] != GROUND or is_ground[end] for end in (one, other))
        ]

    def _is_delta(self, item: Item) -> bool:
        """A star without a path to ground is the same as a delta, while it is balanced."""
        bus, star = item.ends[0][-1]
        floats = bus in self._wiring.ungrounded or (
            star and self._wiring.wires([(bus, star)])[0] == GROUND
        )
        return item.values.get("conn") == "delta" or (item.phases == 3 and bool(floats))

    def _rated_volts(self, item: Item) -> float:
        in_star = item.phases > 1 and not self._is_delta(item)
        return 1000 * item.number("kv") / (math.sqrt(3) if in_star else 1)

    def _say(self, item: Item, what: str) -> None:
        self._said[item.kind, what].append(item.name)


def _load_laws(item: Item) -> list[dict[str, Any]]:
    model = int(item.number("model"))
    if model == 8:
        shares = np.reshape(item.numbers("zipv")[:6], (2, 3)).T
        return [
            _law(item, (exponent, exponent)) | {"weight": weight}
            for exponent, weight in zip((2, 1, 0), shares, strict=True)
            if weight.any()
        ] or [{"weight": (0, 0)}]
    if model == 4:
        return [
            _law(item, (0, 0)) | {"exponent": (item.number("cvrwatts"), item.number("cvrvars"))}
        ]
    law = _law(item, _EXPONENTS[model])
    if model == 3:  # outside its range it is as model 1
        law |= {"at_least": (1, 1), "at_most": (1, 1)}
    if model in (6, 7):  # there the reactive power is that of the nominal impedance
        outside = _law(item, (0, 2))
        law = outside | {"exponent": law["exponent"], "collapsed": 0}
    return [law]


def _law(item: Item, exponents: tuple[float, float]) -> dict[str, Any]:
    """A power of the voltage, which turns into an impedance at the ends of the device's range."""
    least, most = item.number("vminpu"), item.number("vmaxpu")
    return {
        "collapsed": min(float(item.values.get("vlowpu", 0)), 0.999 * least),
        "least": least,
        "most": most,
        "exponent": exponents,
        "at_least": np.power(least, exponents),
        "at_most": np.power(most, exponents),
    }


def _devices(found: list[_Device], own_shapes: bool) -> Devices:
    return Devices(
        table=tuple(each.item.kind for each in found),
        index=np.array([each.item.name for each in found], object),
        name=tuple(each.item.name for each in found),
        node=np.array([each.node for each in found], int),
        power_kva=np.array([each.power_kva for each in found], complex),
        profile=tuple(each.series[0] if own_shapes else None for each in found),
        reactive_profile=tuple(each.series[1] if own_shapes else None for each in found),
    )
