"""A pandapower net behind a `Parts`: its changes, its drawing and its export."""

import copy
import json
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from gridstow.errors import InputError
from gridstow.network.changes import Closing, NewLine, NewTrafo
from gridstow.network.parts import Element, Parts, Point
from gridstow.readers.messages import quietly
from gridstow.readers.pandapower.export import apply_change, with_storage

# A closed switch between two buses. 10 MVA drop 1e-6 pu in it, and rounding stays far below that.
_SWITCH_KVA = -1e10j
_ENDS = {
    "line": ("from_bus", "to_bus"),
    "impedance": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
}


@attrs.frozen(eq=False)
class PandapowerSource:
    net: Any  # a private copy of the user's, unchanged
    _convert: Callable[[Any], Parts]

    export_name = "network.json"

    def export(self, network: Parts, sites: Iterable[Any], technologies: Iterable[Any]) -> str:
        return with_storage(network, sites)

    def has_bus(self, bus: Any) -> bool:
        return bus in self.net.bus.index

    def indices(self, table: str) -> list[Any]:
        return list(self.net[table].index) if table in self.net else []

    def bus_names(self) -> Mapping[Any, str]:
        table = self.net.bus
        return table["name"].dropna().astype(str).to_dict() if "name" in table else {}

    def coordinates(self) -> Mapping[Any, Point]:
        cells = self.net.bus.get("geo", {})
        return {int(bus): point for bus, cell in cells.items() if (point := _point(cell))}

    def bus_pairs(self, network: Parts) -> list[tuple[Any, Any]]:
        net, branches, node_of = self.net, network.branches, network.bus_node
        nodes: dict[tuple[str, int], set[int]] = defaultdict(set)
        for table, index, *ends in zip(
            branches.table,
            branches.index.tolist(),
            branches.from_node,
            branches.to_node,
            strict=True,
        ):
            nodes[table, index].update(ends)
        pairs: list[tuple[int, int]] = []
        for table, columns in _ENDS.items():
            for index, *buses in zip(
                net[table].index, *(net[table][c] for c in columns), strict=True
            ):
                joined = [int(bus) for bus in buses if node_of.get(bus) in nodes[table, index]]
                pairs += [(joined[0], bus) for bus in joined[1:]]
        closed = net.switch[(net.switch["et"] == "b") & net.switch["closed"].astype(bool)]
        for one, other in zip(closed["bus"], closed["element"], strict=True):
            if one in node_of and other in node_of:
                pairs.append((int(one), int(other)))
        return pairs

    def reinforced(self, network: Parts, old: Element, change: NewLine | NewTrafo) -> Element:
        assert old.row is not None
        kv = np.array([old.row["from_kv"], old.row["to_kv"]])
        if isinstance(change, NewLine):
            per_ohm = old.row["length_km"] / (1000 * kv[0] ** 2)
            impedance, ratio = (change.r_ohm_per_km + 1j * change.x_ohm_per_km) * per_ohm, 1
            siemens = 2j * np.pi * self.net.f_hz * 1e-9 * change.c_nf_per_km * old.row["length_km"]
            shunt, rating_kva = 500 * kv[0] ** 2 * siemens, 1000 * np.sqrt(3) * kv * change.max_i_ka
        else:
            before = self.net.trafo.loc[change.index]
            # The rated voltages and the taps scale both transformers' impedances alike.
            scale = -1 / old.series[1, 1] / self._pi_model(before)[0] * before["parallel"]
            impedance, shunt = self._pi_model(attrs.asdict(change))
            impedance, shunt = impedance * abs(scale), shunt / abs(scale)
            ratio = -old.series[1, 1] / old.series[1, 0]
            rating_kva = (
                1000 * change.sn_mva * kv / before[["vn_hv_kv", "vn_lv_kv"]].to_numpy(float)
            )
        new = attrs.evolve(_pi_element(old.wire, 1 / impedance, shunt, ratio), row=old.row)
        return attrs.evolve(new, rating_kva=rating_kva, replaces=old.replaces).with_row(
            resistance_pu=max(impedance.real, 0),
            from_rating_kva=rating_kva[0],
            to_rating_kva=rating_kva[1],
        )

    def closed(self, network: Parts, closings: Sequence[Closing]) -> list[Element]:
        """What joins two supplied buses once these are closed, and did not before."""
        net, found = copy.deepcopy(self.net), []
        fused = _fused_buses(net, network)
        for each in (*(c for c in network.changes if isinstance(c, Closing)), *closings):
            if each.index not in self.indices(each.table):
                raise InputError(f"{each.table} {each.index} is not in the network")
            if each.table != "switch" or net.switch.at[each.index, "et"] != "b":
                apply_change(net, each)
                continue
            buses = net.switch.loc[each.index, ["bus", "element"]].tolist()
            if net.switch.at[each.index, "closed"] or not net.bus["in_service"][buses].all():
                continue
            live = [network.bus_node.keys() & fused.subset(bus) for bus in buses]
            if not all(live):  # a bus without a node takes that of the bus it is switched to
                fused.merge(*buses)
                apply_change(net, each)
            elif each in closings:
                found.append(self._switch(network, each.index, [min(end) for end in live]))
        with quietly():
            after = self._convert(net)
        nodes = {after.bus_node[bus]: node for bus, node in network.bus_node.items()}
        _refuse_new_junctions(after, nodes)
        branches = after.branches
        for branch, ends in enumerate(zip(branches.from_node, branches.to_node, strict=True)):
            wire = np.array([nodes.get(end, -1) for end in ends])
            known = network.branches_of(branches.table[branch], branches.index[branch])
            was = [(network.branches.from_node[b], network.branches.to_node[b]) for b in known]
            if wire.min() >= 0 and tuple(wire) not in was:
                new = Element.of(after, branch).with_row(from_node=wire[0], to_node=wire[1])
                found.append(attrs.evolve(new, wire=wire, replaces=known[0] if known else None))
        return found

    def _switch(self, network: Parts, index: Any, buses: Sequence[int]) -> Element:
        wire, kv = network.nodes_of(buses), float(self.net.bus.at[buses[0], "vn_kv"])
        return _pi_element(wire, _SWITCH_KVA, 0, 1).with_row(
            table="switch", index=index, name=f"switch {index}", from_node=wire[0], to_node=wire[1],
            from_kv=kv, to_kv=kv, length_km=np.nan, replaceable=False, resistance_pu=0.0,
            from_rating_kva=np.inf, to_rating_kva=np.inf, max_loading=1.0,
        )  # fmt: skip

    def _pi_model(self, trafo: Any) -> tuple[complex, complex]:
        """The series impedance and each end's shunt, at the rated voltages."""
        kva = 1000 * trafo["sn_mva"]
        real, iron_kw = trafo["vkr_percent"], trafo["pfe_kw"]
        impedance = complex(real, math.sqrt(trafo["vk_percent"] ** 2 - real**2)) / 100 / kva
        core = complex(
            iron_kw, -math.sqrt(max((trafo["i0_percent"] / 100 * kva) ** 2 - iron_kw**2, 0))
        )
        is_t = (self.net.get("user_pf_options") or {}).get("trafo_model", "t") == "t"
        factor = 1 + is_t * impedance * core / 4
        return impedance * factor, core / 2 / factor


def _fused_buses(net: Any, network: Parts) -> DisjointSet:
    """The unsupplied buses that closed switches join; a supplied bus stands alone."""
    fused = DisjointSet(net.bus.index.tolist())
    closed = net.switch[(net.switch["et"] == "b") & net.switch["closed"].astype(bool)]
    for buses in closed[["bus", "element"]].to_numpy(int).tolist():
        if network.bus_node.keys().isdisjoint(buses):
            fused.merge(*buses)
    return fused


def _refuse_new_junctions(after: Parts, known: Mapping[int, int]) -> None:
    """A changed network has no new nodes, so no path may lead through one."""
    new = {node: bus for bus, node in after.bus_node.items() if node not in known}
    ends = np.c_[after.branches.from_node, after.branches.to_node].tolist()
    parts = DisjointSet(new)
    for pair in ends:
        if new.keys() >= set(pair):
            parts.merge(*pair)
    entered = set()
    for one, other in (*ends, *(pair[::-1] for pair in ends)):
        if one in new and other in known:
            if parts[one] in entered:
                raise InputError(
                    f"the tie runs through bus {new[one]}, which is not supplied until then and "
                    "so is left out; in the network, close the tie at one end, so that it is open "
                    "at one point only"
                )
            entered.add(parts[one])


def _pi_element(wire: Any, series: complex, shunt: complex, ratio: complex) -> Element:
    turns = np.array([1 / ratio, 1])
    bare = np.array([[series + shunt, -series], [-series, series + shunt]])
    return Element(
        wire=wire,
        is_to=np.array([False, True]),
        rating_kva=np.full(2, np.inf),
        primitive=np.conj(turns)[:, None] * bare * turns,
        series=np.array([[0, 0], [series / ratio, -series]]),
    )


def _point(cell: Any) -> Point | None:
    try:
        x, y = map(float, (json.loads(cell) if isinstance(cell, str) else cell)["coordinates"][:2])
    except (TypeError, ValueError, LookupError):
        return None
    return (x, y) if math.isfinite(x) and math.isfinite(y) else None
