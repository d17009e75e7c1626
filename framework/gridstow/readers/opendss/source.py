"""An OpenDSS feeder behind a `Network`: its changes, its drawing and `plan.dss`."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from gridstow.arrays import Complexes
from gridstow.errors import BalancedOnlyError, InputError
from gridstow.network.changes import Change, Closing, NewCapacitor, NewLine, NewTrafo, Outage
from gridstow.network.parts import Element, Parts, Point
from gridstow.readers.opendss.branches import Placed, branch_row
from gridstow.readers.opendss.snapshot import Item, Snapshot
from gridstow.readers.opendss.wiring import GROUND, Wiring

_CLASSES = {"line": "line", "switch": "line", "trafo": "transformer", "trafo3w": "transformer"}


@attrs.frozen(kw_only=True, eq=False)
class OpenDssSource:
    master: str
    snapshot: Snapshot
    wiring: Wiring
    members: list[list[Placed]]  # by branch, as it was read
    points: Mapping[str, Point]

    export_name = "plan.dss"

    @property
    def net(self) -> Any:
        raise BalancedOnlyError(
            "it reads network.net, but a three-phase OpenDSS feeder has no pandapower net; use "
            "network.branches, network.loads and network.limits"
        )

    def has_bus(self, bus: Any) -> bool:
        return bus in self.snapshot.base_volts

    def indices(self, table: str) -> list[Any]:
        names = [item.name for item in self.snapshot.passive if item.kind == _CLASSES.get(table)]
        return sorted(
            {*names, *(self.snapshot.open_lines if _CLASSES.get(table) == "line" else ())}
        )

    def bus_names(self) -> Mapping[Any, str]:
        return {}

    def coordinates(self) -> Mapping[Any, Point]:
        return self.points

    def bus_pairs(self, network: Parts) -> list[tuple[Any, Any]]:
        ends = (network.branches.from_node, network.branches.to_node)
        return list(zip(*(network.buses[network.node_bus[nodes]] for nodes in ends), strict=True))

    def reinforced(self, network: Parts, old: Element, change: NewLine | NewTrafo) -> Element:
        assert old.replaces is not None
        item = self.members[old.replaces][0].item
        new = self._line(network, change) if isinstance(change, NewLine) else _trafo(item, change)
        return attrs.evolve(self._element(network, new), replaces=old.replaces)

    def closed(self, network: Parts, closings: Sequence[Closing]) -> list[Element]:
        found = []
        for each in closings:
            if (name := network.bus(each.index)) not in self.indices(each.table):
                raise InputError(f"{each.table} {each.index} is not in the feeder")
            if name in self.snapshot.open_lines and not network.branches_of("line", name):
                item = self.snapshot.open_lines[name]
                if len(Placed.of(item, self.wiring).joined_buses(self.wiring)) == 2:
                    found.append(self._element(network, item))
        return found

    def export(self, network: Parts, sites: Iterable[Any], technologies: Iterable[Any]) -> str:
        kinds = {kind.name: kind for kind in technologies}
        text = [f"! A plan by Gridstow. Run it after {self.master}."]
        for number, change in enumerate(network.changes, start=1):
            text += self._commands(network, change, number)
        for site in sites:
            kind = kinds[site.technology]
            name = re.sub(r"[^\w-]", "_", f"plan_{site.bus}" + f"_{kind.name}" * (len(kinds) > 1))
            kwh = max(site.energy_kwh, 1e-3)  # OpenDSS divides by it
            text += [
                f"New Storage.{name} {self._connection(site.bus)} kva={site.power_kva:.10g} "
                f"kwrated={site.power_kva:.10g} kvarmax={site.power_kva:.10g} "
                f"kvarmaxabs={site.power_kva:.10g} kwhrated={kwh:.10g} "
                f"%reserve={100 * (1 - kind.depth_of_discharge):.6g} "
                f"%stored={100 * (1 - kind.depth_of_discharge / 2):.6g} "
                f"%effcharge={100 * kind.charge_efficiency:.6g} "
                f"%effdischarge={100 * kind.discharge_efficiency:.6g} "
                "%idlingkw=0 vminpu=0.5 vmaxpu=1.5 dispmode=external state=idling"
            ]
        return "\n".join(text) + "\n"

    def _commands(self, network: Parts, change: Change, number: int) -> Iterator[str]:
        if isinstance(change, NewCapacitor):
            connection = self._connection(network.bus(change.bus), is_capacitor=True)
            yield f"New Capacitor.plan_{number} {connection} kvar={change.kvar:.10g}"
            return
        name, kind = network.bus(change.index), _CLASSES[change.table]
        if isinstance(change, Closing):
            yield from (f"Enable line.{name}", f"Close line.{name} 1", f"Close line.{name} 2")
            return
        branch = network.branches_of(change.table, name)[0]
        if isinstance(change, Outage):
            names = (
                [m.item.name for m in self.members[branch]]
                if branch < len(self.members)
                else [name]
            )
            yield from (f"Open {kind}.{each} {end}" for each in names for end in (1, 2))
            return
        item, head = self.members[branch][0].item, f"Edit {kind}.{name}"
        buses = [_bus(end) for end in item.ends]
        if isinstance(change, NewLine):
            if change.parallel:
                head = (
                    f"New line.plan_{number} phases={item.phases} bus1={buses[0]} bus2={buses[1]}"
                )
            ohm, nf = self._line_matrices(network, change)
            yield (
                f"{head} rmatrix={_triangle(ohm.real)} xmatrix={_triangle(ohm.imag)} "
                f"cmatrix={_triangle(nf)} length=1 units=none "
                f"normamps={1000 * change.max_i_ka:.10g}"
            )
            return
        if change.parallel:
            head = f"New transformer.plan_{number} like={name} buses=[{' '.join(buses)}]"
        kva, values = 1000 * change.sn_mva, _trafo_values(change)
        yield (
            f"{head} kvas=[{kva:.10g} {kva:.10g}] %rs=[{change.vkr_percent / 2:.10g} "
            f"{change.vkr_percent / 2:.10g}] "
            + " ".join(f"{k}={v:.10g}" for k, v in values.items())
            + f" normhkva={kva * network.branches.max_loading[branch]:.10g}"
        )
        for control in self.snapshot.controls if change.parallel else ():
            if control.values.get("transformer") == name:
                yield f"New regcontrol.plan_{number} like={control.name} transformer=plan_{number}"

    def _connection(self, bus: str, is_capacitor: bool = False) -> str:
        wiring, legs = self.wiring, self.wiring.legs(bus)
        is_delta, neutral = legs[0][1] in wiring.phases[bus], legs[0][1]
        nodes = [wiring.nodes[wire] for wire in wiring.phases[bus]]
        kv = wiring.base_volts[legs[0][0]] / 1000
        kv *= math.sqrt(3) if len(legs) > 1 else abs(wiring.nominal(legs)[0])
        text = f"phases={len(legs)} conn={'delta' if is_delta else 'wye'} kv={kv:.10g}"
        if is_delta or neutral == GROUND:
            return f"bus1={_bus(nodes)} {text}"
        if is_capacitor:
            return f"bus1={_bus(nodes)} {text} bus2={_bus([wiring.nodes[neutral]] * len(nodes))}"
        return f"bus1={_bus([*nodes, wiring.nodes[neutral]])} {text}"

    def _element(self, network: Parts, item: Item) -> Element:
        placed = Placed.of(item, self.wiring)
        buses = item.ends[0][0][0], item.ends[1][0][0]
        is_to = np.array(placed.bus) == buses[1]
        return Element(
            wire=placed.wire,
            is_to=is_to,
            rating_kva=placed.rating_kva,
            primitive=placed.primitive,
            series=-placed.primitive * is_to[:, None],
            row=branch_row(
                [placed], buses, self.wiring, dict(network.bus_node), self.snapshot.line_units
            ),
        )

    def _line_matrices(self, network: Parts, change: NewLine) -> tuple[Complexes, Any]:
        """Ohms and nanofarads. The conductors are new, and the coupling between them stays."""
        (branch,) = network.branches_of("line", change.index)
        old, length_km = self.members[branch][0].item.admittance, network.branches.length_km[branch]
        assert old is not None
        count = len(old) // 2
        before, own = -np.linalg.inv(old[:count, count:]), np.eye(count)
        mutual = (before.sum() - before.trace()) / max(count * (count - 1), 1)
        ohm = (change.r_ohm_per_km + 1j * change.x_ohm_per_km) * length_km * own + mutual
        return ohm, change.c_nf_per_km * length_km * own

    def _line(self, network: Parts, change: NewLine) -> Item:
        item = self.members[network.branches_of("line", change.index)[0]][0].item
        ohm, nf = self._line_matrices(network, change)
        series, shunt = np.linalg.inv(ohm), 1j * np.pi * item.number("basefreq") * nf * 1e-9
        return attrs.evolve(
            item,
            admittance=np.block([[series + shunt, -series], [-series, series + shunt]]),
            values=item.values | {"normamps": str(1000 * change.max_i_ka)},
        )


def _trafo_values(change: NewTrafo) -> dict[str, float]:
    iron = change.pfe_kw / change.sn_mva / 10
    return {
        "xhl": math.sqrt(change.vk_percent**2 - change.vkr_percent**2),
        "%noloadloss": iron,
        "%imag": math.sqrt(max(change.i0_percent**2 - iron**2, 0)),
    }


def _trafo(old: Item, change: NewTrafo) -> Item:
    """OpenDSS's matrix is linear in the series admittance, with the core at the second winding."""

    def admittances(kva: float, r_percent: float, values: Mapping[str, Any]) -> Complexes:
        series = 100 / complex(r_percent, float(values["xhl"]))
        core = complex(float(values["%noloadloss"]), -float(values["%imag"])) / 100
        return np.array([kva * series, kva * (series + core)])

    assert old.admittance is not None
    kva, old_kva = 1000 * change.sn_mva, float(old.windings[0]["kva"])
    before = admittances(old_kva, sum(float(each["%r"]) for each in old.windings), old.values)
    series, second = admittances(kva, change.vkr_percent, _trafo_values(change)) / before
    admittance, half = old.admittance * series, len(old.admittance) // 2
    admittance[half:, half:] *= second / series
    return attrs.evolve(
        old,
        admittance=admittance,
        windings=[each | {"kva": str(kva)} for each in old.windings],
        values=old.values | {"normhkva": str(old.number("normhkva") * kva / old_kva)},
    )


def _bus(nodes: Sequence[tuple[str, int]]) -> str:
    text = ".".join([nodes[0][0], *(str(number) for _, number in nodes)])
    return f'"{text}"' if re.search(r"[\s,=]", text) else text


def _triangle(matrix: Any) -> str:
    rows = (" ".join(f"{value:.10g}" for value in row[: n + 1]) for n, row in enumerate(matrix))
    return f"[{' | '.join(rows)}]"
