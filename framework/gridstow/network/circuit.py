"""A network conductor by conductor: what the power flows solve.

A *wire* is a point with one complex voltage. A *terminal* is where a conductor of an element meets
a wire. A *leg* draws power from the voltage between two wires, or between one and ground. In a
balanced network each node is one wire and one leg, which stand for all three phases.
"""

from functools import cached_property
from itertools import pairwise

import attrs
import numpy as np
from scipy import sparse

from gridstow.arrays import Bools, Complexes, Floats, Ints, Locked, Sparse
from gridstow.network.voltage_dependence import VoltageDependence

NO_BRANCH = -1  # of the terminal of a shunt or a source


def picking(places: Ints, count: int) -> Sparse:
    """The matrix that picks these of `count` rows, (len(places), count)."""
    entries = (np.ones(len(places)), (np.arange(len(places)), places))
    return sparse.csr_array(entries, shape=(len(places), count))


@attrs.frozen(kw_only=True, eq=False)
class Terminals(Locked):
    """Arrays have one entry per terminal."""

    primitive: Sparse  # (terminals, terminals): from their voltages to the currents into them
    # The same through the series impedance alone, towards a branch's `to` end; else no entries.
    series: Sparse
    wire: Ints
    branch: Ints
    is_to: Bools
    rating_kva: Floats  # the current at 100 % loading; infinite without a rating
    supplied: Floats  # 1 where the power into it comes from the grid, −1 for the source itself

    def __len__(self) -> int:
        return len(self.wire)

    @cached_property
    def of_branch(self) -> list[Ints]:
        """The terminals of each branch."""
        order = np.argsort(self.branch, kind="stable")
        edges = np.searchsorted(self.branch[order], np.arange(self.branch.max() + 2)).tolist()
        return [order[start:stop] for start, stop in pairwise(edges)]

    def by_branch(self, branches: int, among: Bools) -> Sparse:
        """(branches, terminals): sums over those of each branch's terminals that are `among`."""
        kept = np.flatnonzero(among & (self.branch != NO_BRANCH))
        entries = (np.ones(len(kept)), (self.branch[kept], kept))
        return sparse.csr_array(entries, shape=(branches, len(self)))


@attrs.frozen(kw_only=True, eq=False)
class Legs(Locked):
    """How the nodes are connected to the wires."""

    across: Sparse  # (legs, wires): each leg's voltage, in pu of its rating
    share: Sparse  # (legs, nodes): of the node's power
    node_voltage: Sparse  # (nodes, wires): the mean of the legs, turned to the first one's angle
    phase: tuple[str, ...]  # (nodes,): such as "2" or "1-2"; "" for a node that is no single phase
    dependence: VoltageDependence
    wire_node: Ints  # (wires,): the node of the phase that a wire carries, or −1
    wire_bus: Ints  # (wires,): a number that the wires of one bus share
    wire_phase: tuple[str, ...]  # (wires,)


@attrs.frozen(kw_only=True, eq=False)
class Circuit(Locked):
    wires: int
    nominal_kv: Floats  # (wires,): line to line, of each one's bus
    terminals: Terminals
    fixed_wires: Ints  # those whose voltage the grid holds
    fixed_voltage_pu: Complexes
    legs: Legs | None = None  # None in a balanced network

    @classmethod
    def balanced(
        cls,
        *,
        ends: Ints,
        admittances: Complexes,
        series_admittances: Complexes,
        rating_kva: Floats,
        shunt_kva: Complexes,
        nominal_kv: Floats,
        slack_nodes: Ints,
        slack_voltage_pu: Complexes,
    ) -> "Circuit":
        """The terminals are the branches' `from` ends, their `to` ends, and a shunt at each node.

        `ends` and `rating_kva` are (2, branches), `admittances` (2, 2, branches) by the end of the
        current and of the voltage, `series_admittances` (2, branches), and `shunt_kva` and
        `nominal_kv` (nodes,).
        """
        count, shunts = ends.shape[1], np.arange(len(shunt_kva))
        wire = np.r_[ends.ravel(), shunts]

        def matrix(by_ends: Complexes, of_shunts: Complexes) -> Sparse:
            rows = np.r_[np.tile(np.arange(2 * count), 2), np.arange(2 * count, len(wire))]
            columns = np.r_[np.tile(np.arange(count), 2), np.tile(np.arange(count, 2 * count), 2)]
            columns = np.r_[columns, rows[4 * count :]]
            values = np.r_[by_ends[:, 0].ravel(), by_ends[:, 1].ravel(), of_shunts]
            found = sparse.csr_array((values, (rows, columns)), (len(wire), len(wire)))
            found.eliminate_zeros()
            return found

        terminals = Terminals(
            primitive=matrix(admittances, shunt_kva),
            series=matrix(np.array([0 * series_admittances, series_admittances]), 0 * shunt_kva),
            wire=wire,
            branch=np.r_[np.tile(np.arange(count), 2), np.full(len(shunts), NO_BRANCH)],
            is_to=np.repeat([False, True, False], [count, count, len(shunts)]),
            rating_kva=np.r_[rating_kva.ravel(), np.full(len(shunts), np.inf)],
            supplied=np.isin(wire, slack_nodes).astype(float),
        )
        return cls(
            wires=len(shunt_kva),
            nominal_kv=nominal_kv,
            terminals=terminals,
            fixed_wires=slack_nodes,
            fixed_voltage_pu=slack_voltage_pu,
        )

    @property
    def nodes(self) -> int:
        return self.wires if self.legs is None else int(self.legs.share.shape[1])

    @property
    def wire_bus(self) -> Ints | None:
        return None if self.legs is None else self.legs.wire_bus

    @property
    def fixed_nodes(self) -> Ints:
        """The nodes whose demand passes through no terminal."""
        return self.fixed_wires if self.legs is None else self.fixed_wires[:0]

    @cached_property
    def at_terminals(self) -> Sparse:
        """(terminals, wires): picks each terminal's wire."""
        return picking(self.terminals.wire, self.wires)

    @cached_property
    def terminal_admittance(self) -> Sparse:
        """(terminals, wires)."""
        return sparse.csr_array(self.terminals.primitive @ self.at_terminals, dtype=complex)

    @cached_property
    def admittance(self) -> Sparse:
        """(wires, wires)."""
        return sparse.csr_array(self.at_terminals.T @ self.terminal_admittance)

    @cached_property
    def node_voltage(self) -> Sparse:
        """(nodes, wires)."""
        if self.legs is None:
            return sparse.eye_array(self.wires, format="csr")
        return self.legs.node_voltage

    def at_nodes(self, voltage_pu: Complexes) -> Complexes:
        """(nodes, cases), from the wires' voltages."""
        return voltage_pu if self.legs is None else self.legs.node_voltage @ voltage_pu

    def across_legs(self, by_wire: Complexes) -> Complexes:
        return by_wire if self.legs is None else self.legs.across @ by_wire

    def into_wires(self, by_leg: Complexes) -> Complexes:
        """The transpose of `across_legs`: the wires' currents from the legs'."""
        return by_leg if self.legs is None else self.legs.across.T @ by_leg

    def shared_out(self, by_node: Complexes) -> Complexes:
        """The legs' power from the nodes'."""
        return by_node if self.legs is None else self.legs.share @ by_node

    def gathered(self, by_leg: Complexes) -> Complexes:
        """The transpose of `shared_out`: the nodes' prices from the legs'."""
        return by_leg if self.legs is None else self.legs.share.T @ by_leg
