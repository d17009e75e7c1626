"""A network with changes made to its arrays, so that its nodes and rows stay where they are."""

from collections.abc import Sequence
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import attrs
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridstow.arrays import Complexes, Ints
from gridstow.errors import InputError
from gridstow.network.changes import Change, Closing, NewCapacitor, NewLine, NewTrafo, Outage
from gridstow.network.circuit import NO_BRANCH, Circuit, Terminals
from gridstow.network.controls.kinds import Control, TapChanger
from gridstow.network.parts import Element, Parts
from gridstow.network.reduction import Factors

_Network = TypeVar("_Network", bound=Parts)
_NAMED = 5  # buses in a message
# A search makes the same changes to one network again and again.
_MADE = WeakKeyDictionary[Parts, dict[Change, Element]]()


def elements(network: Parts, changes: Sequence[Change]) -> list[Element]:
    """What the changes add or replace."""
    closings = [change for change in changes if isinstance(change, Closing)]
    found = network.source.closed(network, closings) if closings else []
    for change in changes:
        if isinstance(change, NewCapacitor):
            found.append(_capacitor(network, change))
        elif not isinstance(change, Outage | Closing):
            found.append(_reinforcement(network, change))
    for change in changes:  # last, so that an outage takes out a replacement too
        for branch in (
            _branches(network, change.table, change.index) if isinstance(change, Outage) else ()
        ):
            old = Element.of(network, branch)
            found.append(attrs.evolve(old, primitive=0 * old.primitive, series=0 * old.series))
    return found


def changed(network: _Network, changes: Sequence[Change]) -> _Network:
    terminals, controls = network.circuit.terminals, network.controls
    columns = {name: list(each) for name, each in network.branches.columns.items()}
    count, placed = len(terminals), dict[int, tuple[Element, Ints, int]]()  # by first terminal
    for element in elements(network, changes):
        branch = element.replaces
        places: Ints
        if branch is None:
            branch = NO_BRANCH if element.row is None else len(columns["name"])
            places, count = count + np.arange(len(element.wire)), count + len(element.wire)
        else:
            places = terminals.of_branch[branch]
        for name, entry in (element.row or {}).items():
            columns[name][branch : branch + 1] = [entry]
        if element.beside is not None:
            twins = terminals.of_branch[element.beside]
            controls = tuple(_with_twins(each, twins, places) for each in controls)
        placed[places[0]] = element, places, branch
    if placed:
        terminals = _with(network.circuit, list(placed.values()), count)
    kinds = network.branches.columns
    arrays: dict[str, Any] = {
        name: tuple(each) if isinstance(kinds[name], tuple) else np.array(each, kinds[name].dtype)
        for name, each in columns.items()
    }
    circuit = _dead_wires_held(network, attrs.evolve(network.circuit, terminals=terminals))
    return attrs.evolve(
        network,
        circuit=circuit,
        branches=attrs.evolve(network.branches, **arrays),
        controls=controls,
        changes=(*network.changes, *changes),
    )


def _branches(network: Parts, table: str, index: int | str) -> list[int]:
    if not (found := network.branches_of(table, index)):
        raise InputError(
            f"{table} {index} is not in the network, or not in service; name one in use"
        )
    return found


def _reinforcement(network: Parts, change: NewLine | NewTrafo) -> Element:
    if change in (made := _MADE.setdefault(network, {})):
        return made[change]
    (branch,) = _branches(network, change.table, change.index)
    if not network.branches.replaceable[branch]:
        raise InputError(
            f"{network.branches.name[branch]} cannot be reinforced: only a line of known "
            "length or a single two-winding, three-phase transformer can"
        )
    new = network.source.reinforced(network, Element.of(network, branch), change)
    if change.parallel:
        new = attrs.evolve(new, replaces=None, beside=branch).with_row(
            table="parallel", name=f"the parallel of {network.branches.name[branch]}"
        )
    made[change] = new
    return new


def _capacitor(network: Parts, change: NewCapacitor) -> Element:
    circuit, (node,) = network.circuit, network.nodes_of([change.bus])
    wire, unit = np.array([node]), np.ones((1, 1))
    if circuit.legs is not None:
        share = circuit.legs.share[:, [node]].tocoo()
        across = circuit.legs.across[share.row]
        wire = np.unique(across.indices)
        unit = across[:, wire].toarray().T * share.data @ across[:, wire].toarray()
    return Element(
        wire=wire,
        is_to=np.zeros(len(wire), bool),
        rating_kva=np.full(len(wire), np.inf),
        primitive=1j * change.kvar * unit,
        series=0j * unit,
    )


def _with(circuit: Circuit, placed: Sequence[tuple[Element, Ints, int]], count: int) -> Terminals:
    """Each element comes with its terminals and its branch."""
    old, places = circuit.terminals, np.concatenate([own for _, own, _ in placed])
    rows = np.concatenate([np.repeat(own, len(own)) for _, own, _ in placed])
    columns = np.concatenate([np.tile(own, len(own)) for _, own, _ in placed])

    def joined(name: str) -> Any:
        return np.concatenate([getattr(each, name).ravel() for each, _, _ in placed])

    def matrix(name: str) -> Any:
        entries, new = getattr(old, name).tocoo(), joined(name)
        kept, is_used = ~np.isin(entries.row, places), new != 0
        at = np.r_[entries.row[kept], rows[is_used]], np.r_[entries.col[kept], columns[is_used]]
        return sparse.csr_array((np.r_[entries.data[kept], new[is_used]], at), (count, count))

    def array(before: Any, entries: Any) -> Any:
        after = np.r_[before, np.zeros(count - len(old), before.dtype)]
        after[places] = entries
        return after

    return Terminals(
        primitive=matrix("primitive"),
        series=matrix("series"),
        wire=array(old.wire, joined("wire")),
        branch=array(old.branch, [branch for _, own, branch in placed for _ in own]),
        is_to=array(old.is_to, joined("is_to")),
        rating_kva=array(old.rating_kva, joined("rating_kva")),
        supplied=array(old.supplied, np.isin(joined("wire"), circuit.fixed_wires)),
    )


def _with_twins(control: Control, twins: Ints, places: Ints) -> Control:
    if not isinstance(control, TapChanger):
        return control
    following = places[np.isin(twins, control.terminals)]
    return attrs.evolve(control, terminals=np.r_[control.terminals, following])


def _dead_wires_held(network: Parts, circuit: Circuit) -> Circuit:
    """A wire that is cut off keeps its voltage at no load. No load or generator may be lost."""
    _, part = connected_components(abs(circuit.admittance) > 0, directed=False)
    is_dead = ~np.isin(part, part[circuit.fixed_wires])
    if not is_dead.any():
        return circuit
    used = np.r_[network.loads.node, network.generators.node, *network.fixed_demand_kva.nonzero()]
    lost = used[abs(circuit.node_voltage[used]) @ is_dead > 0]
    if len(lost):
        buses = [str(bus) for bus in network.buses[np.unique(network.node_bus[lost])]]
        more = f" and {len(buses) - _NAMED} more" * (len(buses) > _NAMED)
        raise InputError(
            f"it cuts off the load or generation at bus {', '.join(buses[:_NAMED])}{more}; "
            "close a line or a switch that restores the supply"
        )
    dead, terminals = np.flatnonzero(is_dead), circuit.terminals
    live = sparse.diags_array(1.0 - is_dead[terminals.wire])
    return attrs.evolve(
        circuit,
        terminals=attrs.evolve(
            terminals, primitive=live @ terminals.primitive, series=live @ terminals.series
        ),
        fixed_wires=np.r_[circuit.fixed_wires, dead],
        fixed_voltage_pu=np.r_[circuit.fixed_voltage_pu, _no_load_pu(network.circuit)[dead]],
    )


def _no_load_pu(circuit: Circuit) -> Complexes:
    free = np.setdiff1d(range(circuit.wires), circuit.fixed_wires)
    voltage = np.zeros(circuit.wires, complex)
    voltage[circuit.fixed_wires] = circuit.fixed_voltage_pu
    voltage[free] = -Factors(circuit.admittance, free).solve((circuit.admittance @ voltage)[free])
    return voltage
