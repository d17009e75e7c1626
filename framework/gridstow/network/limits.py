"""The voltages and currents that have limits."""

from collections import defaultdict
from typing import Any

import attrs
import numpy as np
from scipy import sparse

from gridstow.arrays import Bools, Floats, Ints, Locked, Sparse
from gridstow.network.circuit import NO_BRANCH
from gridstow.network.parts import Branches, Parts

_KV_DECIMALS = 6  # so that a base of 12.47 kV, which was kept as volts to ground, equals 12.47


@attrs.frozen(kw_only=True, eq=False)
class Limits(Locked):
    """A *row* is the voltage of a phase of a bus, or the current in a phase at a branch's end.

    Its *phasor* is the complex voltage in pu, or the current into the branch as a fraction of the
    rating. The voltages come first, and then the currents, branch by branch.
    """

    name: tuple[str, ...]  # such as "bus 17" or "line 16, phase 2"
    is_voltage: Bools
    node: Ints  # of the phase at which it is taken
    bus: Any  # that node's bus, or None
    at_supply: Bools  # whether that bus is a grid connection
    branch: Ints  # −1 for a voltage
    other_end: Ints  # the row at the far end of a current's conductor, else the row itself
    nominal_kv: Floats  # line to line: of a voltage's bus, or the lowest of a current's element
    lowest: Floats
    highest: Floats  # infinite for a current without a rating, whose phasor is 0
    can_bind: Bools  # false without a rating, and for a current that repeats its other end's
    of_solution: Sparse  # from a solution of the AC flow to the phasors

    def __len__(self) -> int:
        return len(self.name)

    @classmethod
    def of(cls, network: Parts) -> "Limits":
        circuit, branches = network.circuit, network.branches
        terminals, legs = circuit.terminals, circuit.legs
        wire_node = np.arange(circuit.wires) if legs is None else legs.wire_node
        nodes, wires = np.unique(wire_node, return_index=True)
        has_bus = (nodes >= 0) & (network.node_bus[nodes] >= 0)
        nodes, wires = nodes[has_bus], wires[has_bus]
        ends = np.flatnonzero((terminals.branch != NO_BRANCH) & (wire_node[terminals.wire] >= 0))
        ends = ends[np.lexsort((terminals.is_to[ends], terminals.branch[ends]))]
        branch, rating_kva = terminals.branch[ends], terminals.rating_kva[ends]
        node = np.r_[nodes, wire_node[terminals.wire[ends]]]
        buses = np.array([*network.buses.tolist(), None], object)[network.node_bus[node]]
        places = [f"bus {bus}" for bus in buses[: len(nodes)]] + [branches.name[b] for b in branch]
        phases = [""] * len(node)
        if legs is not None:
            phases = [legs.phase[n] for n in nodes] + [
                legs.wire_phase[w] for w in terminals.wire[ends]
            ]
        currents = sparse.diags_array(1 / rating_kva) @ network.switching.currents[ends]
        other = _other_ends(branch, terminals.is_to[ends])
        repeats = (other < np.arange(len(ends))) & (abs(currents + currents[other]).sum(1) == 0)
        is_rated, none = np.isfinite(rating_kva), np.full(len(nodes), -1)
        nominal_kv = np.r_[circuit.nominal_kv[wires], _lowest_kv(branches)[branch]]
        return cls(
            name=tuple(
                f"{place}, phase {phase}" if phase else place
                for place, phase in zip(places, phases, strict=True)
            ),
            is_voltage=np.arange(len(node)) < len(nodes),
            node=node,
            bus=buses,
            at_supply=np.isin(network.node_bus[node], network.node_bus[network.slack_nodes]),
            branch=np.r_[none, branch],
            other_end=np.r_[np.arange(len(nodes)), len(nodes) + other],
            nominal_kv=nominal_kv.round(_KV_DECIMALS),
            lowest=np.r_[network.min_voltage_pu[nodes], np.zeros(len(ends))],
            highest=np.r_[
                network.max_voltage_pu[nodes],
                np.where(is_rated, branches.max_loading[branch], np.inf),
            ],
            can_bind=np.r_[np.ones(len(nodes), bool), is_rated & ~repeats],
            of_solution=sparse.vstack(
                [circuit.node_voltage[nodes] @ network.switching.voltages, currents], "csr", complex
            ),
        )


def _lowest_kv(branches: Branches) -> Floats:
    """(branches,): the windings of a three-winding transformer all go by its lowest."""
    kv: Floats = np.minimum(branches.from_kv, branches.to_kv)
    windings: dict[Any, list[int]] = defaultdict(list)
    for branch, table in enumerate(branches.table):
        if table == "trafo3w":
            windings[branches.index[branch]].append(branch)
    for each in windings.values():
        kv[each] = kv[each].min()
    return kv


def _other_ends(branch: Ints, is_to: Bools) -> Ints:
    """Pair the terminals at a branch's two ends in their order."""
    other = np.arange(len(branch))
    waiting: dict[int, list[int]] = defaultdict(list)
    for place, (each, at_to) in enumerate(zip(branch.tolist(), is_to.tolist(), strict=True)):
        if not at_to:
            waiting[each].append(place)
        elif waiting[each]:
            other[place] = waiting[each].pop(0)
            other[other[place]] = place
    return other
