"""The feeder's lines, transformers, shunts and sources as terminals, and as branches."""

import math
from typing import Any

import attrs
import numpy as np
from scipy import sparse

from gridstow.arrays import Complexes, Floats, Ints
from gridstow.network.circuit import NO_BRANCH, Terminals
from gridstow.network.parts import Branches
from gridstow.readers.opendss.snapshot import Item, Snapshot
from gridstow.readers.opendss.wiring import GROUND, OPEN_SIEMENS, Wiring

_KM = {"mi": 1.609344, "miles": 1.609344, "kft": 0.3048, "km": 1, "m": 1e-3, "meter": 1e-3}
_KM |= {"ft": 0.3048e-3, "in": 25.4e-6, "inch": 25.4e-6, "cm": 1e-5, "mm": 1e-6}


@attrs.frozen(kw_only=True, eq=False)
class Placed:
    """An element's conductors that are on a wire."""

    item: Item
    conductor: Ints  # positions in `item.nodes`
    wire: Ints
    bus: list[str]
    primitive: Complexes
    rating_kva: Floats

    @classmethod
    def of(cls, item: Item, wiring: Wiring, wires: Ints | None = None) -> "Placed":
        assert item.admittance is not None
        wires = wiring.wires(item.nodes) if wires is None else wires
        (kept,) = np.nonzero(wires != GROUND)
        amperes = np.repeat(_rated_amperes(item), len(item.ends[0]))[kept]
        return cls(
            item=item,
            conductor=kept,
            wire=wires[kept],
            bus=[item.nodes[each][0] for each in kept],
            primitive=wiring.per_unit(item.admittance, wires),
            rating_kva=amperes * wiring.base_volts[wires[kept]] / 1000,
        )

    def joined_buses(self, wiring: Wiring) -> list[str]:
        assert self.item.admittance is not None
        conducts = np.abs(self.item.admittance.diagonal()[self.conductor]) > OPEN_SIEMENS
        buses = (bus for bus, on in zip(self.bus, conducts, strict=True) if on)
        return [bus for bus in dict.fromkeys(buses) if bus in wiring.phases]


class Assembly:
    """Elements of fewer than three phases between the same two buses are one branch: a bank."""

    def __init__(self, snapshot: Snapshot, wiring: Wiring, bus_node: dict[str, int]) -> None:
        placed = [Placed.of(item, wiring) for item in snapshot.passive]
        self.placed = {str(each.item): each for each in placed if len(each.wire)}
        self.first: dict[str, int] = {}  # each element's first terminal
        self.members: list[list[Placed]] = []  # by branch
        pairs: list[tuple[str, str]] = []
        banks: dict[frozenset[str], int] = {}
        branch: list[int] = []
        is_to: list[bool] = []
        everything = [each for each in placed if len(each.wire)]
        for each in everything:
            self.first[str(each.item)] = len(branch)
            buses, of_bus = each.joined_buses(wiring), {}
            for other in buses[1:]:
                number = len(pairs)
                if each.item.phases < 3 and len(buses) == 2:
                    number = banks.setdefault(frozenset(buses), number)
                if number == len(pairs):
                    pairs.append((buses[0], other))
                    self.members.append([])
                self.members[number].append(each)
                of_bus[other] = number
            own = [of_bus.get(bus, next(iter(of_bus.values()), NO_BRANCH)) for bus in each.bus]
            branch += own
            is_to += [
                n != NO_BRANCH and bus == pairs[n][1] for n, bus in zip(own, each.bus, strict=True)
            ]
        supplied, inner = [0] * len(branch), iter(wiring.fixed)
        for source in snapshot.sources:
            wires = np.r_[wiring.wires(source.ends[0]), [next(inner) for _ in source.ends[0]]]
            everything.append(Placed.of(source, wiring, wires))
            supplied += [-int(wire < wiring.fixed[0]) for wire in everything[-1].wire]
        extra = len(supplied) - len(branch)
        primitive = _block_diagonal([each.primitive for each in everything])
        to_ends = np.array(is_to + [False] * extra)
        self.terminals = Terminals(
            primitive=primitive,
            series=sparse.csr_array(sparse.diags_array(-1.0 * to_ends) @ primitive),
            wire=np.concatenate([each.wire for each in everything]),
            branch=np.array(branch + [NO_BRANCH] * extra),
            is_to=to_ends,
            rating_kva=np.concatenate([each.rating_kva for each in everything]),
            supplied=np.array(supplied, float),
        )
        rows = [
            branch_row(members, pair, wiring, bus_node, snapshot.line_units)
            for members, pair in zip(self.members, pairs, strict=True)
        ]
        kinds = {"index": object, "from_node": int, "to_node": int, "replaceable": bool}
        columns: dict[str, Any] = {
            name: np.array([row[name] for row in rows], kinds.get(name, float))
            if name not in ("table", "name")
            else tuple(row[name] for row in rows)
            for name in attrs.fields_dict(Branches)
        }
        self.branches = Branches(**columns)

    def terminals_of(self, name: str, end: int) -> Ints:
        """By conductor of one of an element's ends, from 0; GROUND where it is on no wire."""
        each = self.placed[name]
        found = np.full(len(each.item.nodes), GROUND)
        found[each.conductor] = self.first[name] + np.arange(len(each.conductor))
        return found.reshape(len(each.item.ends), -1)[end]  # type: ignore[no-any-return]


def branch_row(
    members: list[Placed],
    buses: tuple[str, str],
    wiring: Wiring,
    bus_node: dict[str, int],
    line_units: dict[str, str],
) -> dict[str, Any]:
    """A branch's entries in `Branches`."""
    first = next((m.item for m in members if m.item.windings), members[0].item)
    table = {"transformer": "trafo", "autotrans": "trafo"}.get(first.kind, first.kind)
    if len({end[0][0] for end in first.ends}) > 2:
        table = "trafo3w"
    length_km = np.nan
    if table == "line" and not first.is_set("switch"):
        unit = first.values["units"]
        unit = line_units.get(first.values["linecode"], unit) if unit == "none" else unit
        length_km = first.number("length") * _KM.get(unit, np.nan)
    ratings = [
        sum(
            kva
            for each in members
            for kva, wire in zip(each.rating_kva, each.wire, strict=True)
            if wire in wiring.phases[bus]
        )
        or np.inf
        for bus in buses
    ]
    is_plain_trafo = len(first.windings) == 2 and first.phases == 3
    return {
        "table": table,
        "index": first.name,
        "name": f"{table} {' + '.join(each.item.name for each in members)}",
        "from_node": bus_node[buses[0]],
        "to_node": bus_node[buses[1]],
        "from_kv": math.sqrt(3) * wiring.base_volts[wiring.phases[buses[0]][0]] / 1000,
        "to_kv": math.sqrt(3) * wiring.base_volts[wiring.phases[buses[1]][0]] / 1000,
        "length_km": length_km,
        "replaceable": len(members) == 1 and (length_km > 0 or is_plain_trafo),
        "resistance_pu": resistance_pu(members, buses[1], wiring),
        "from_rating_kva": ratings[0],
        "to_rating_kva": ratings[1],
        "max_loading": first.number("normhkva") / float(first.windings[0]["kva"])
        if first.windings
        else 1.0,
    }


def resistance_pu(members: list[Placed], bus: str, wiring: Wiring) -> float:
    """The loss that a balanced kVA causes, drawn through these elements at one of their buses."""
    wires = sorted(
        {w for m in members for w, at in zip(m.wire.tolist(), m.bus, strict=True) if at == bus}
    )
    if not (legs := wiring.legs(bus, wires)):
        return 0.0
    admittance, current = np.zeros((len(wires), len(wires)), complex), np.zeros(len(wires), complex)
    for each in members:
        on = (each.wire[:, None] == wires).astype(float)
        admittance += on.T @ each.primitive @ on
    for (one, other), voltage in zip(legs, wiring.nominal(legs), strict=True):
        current += (
            (np.equal(wires, one) * 1.0 - np.equal(wires, other)) / voltage.conj() / len(legs)
        )
    drop = np.linalg.lstsq(admittance, current, rcond=1e-12)[0]
    return max(float(np.vdot(current, drop).real), 0.0)


def _rated_amperes(item: Item) -> list[float]:
    """At each end."""
    if item.kind == "line":
        return [item.number("normamps") or np.inf] * 2
    if not item.windings:
        return [np.inf] * len(item.ends)
    per_kv = item.phases / math.sqrt(3) if item.phases > 1 else 1
    return [float(each["kva"]) / float(each["kv"]) / per_kv for each in item.windings]


def _block_diagonal(blocks: list[Complexes]) -> Any:
    sizes = np.array([len(block) for block in blocks])
    first, widths = np.repeat(np.cumsum(sizes) - sizes, sizes), np.repeat(sizes, sizes)
    ends = np.r_[0, np.cumsum(widths)]
    columns = np.repeat(first - ends[:-1], widths) + np.arange(ends[-1])
    return sparse.csr_array((np.concatenate([block.ravel() for block in blocks]), columns, ends))
