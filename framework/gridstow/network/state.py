"""Solved cases of the AC power flow, and the figures that follow from their voltages."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import NDArray

from gridstow.arrays import Bools, Complexes, Floats, Ints, Sparse
from gridstow.network.adjoint import Adjoint
from gridstow.network.circuit import NO_BRANCH
from gridstow.network.linear import LinearFlow
from gridstow.network.reduction import chunks

_Number = TypeVar("_Number", bound=np.generic)
Figure = Literal["phasors", "from_kva", "to_kva", "import_kva", "loss_kw"]


class AcState:
    """Solved cases. Every figure is NaN in a case that did not converge."""

    def __init__(
        self,
        linear: LinearFlow,
        solution: Complexes,
        demand_kva: Complexes,
        shunt_kvar: Floats | None,
        places: Ints,
        regulated: bool,
    ) -> None:
        self._linear, self._network = linear, linear.network
        self._circuit = circuit = linear.network.circuit
        self._terminals, self._currents = circuit.terminals, linear.network.switching.currents
        self._solution, self._voltage = solution, solution[: circuit.wires]
        self._demand_kva, self._shunt_kvar = demand_kva, shunt_kvar
        self._places, self._regulated = places, regulated
        self._sensitivities: dict[tuple[Figure, int, bytes], Complexes] = {}
        fixed = circuit.fixed_nodes
        self._fixed_kva = demand_kva[fixed].sum(axis=0)
        if shunt_kvar is not None:
            given_kvar = shunt_kvar[fixed] * np.abs(solution[fixed]) ** 2
            self._fixed_kva = self._fixed_kva - 1j * given_kvar.sum(axis=0)
        self.converged: Bools = ~np.isnan(solution[0])  # (cases,)

    @classmethod
    def linearised(cls, linear: LinearFlow, demand_kva: Complexes) -> "AcState":
        """The figures at the linear flow's voltages, where the loads draw fixed currents."""
        switching = linear.network.switching
        solution = switching.voltages.T @ linear.wire_voltage_pu(demand_kva)
        places = np.repeat(switching.start[:, None], demand_kva.shape[1], axis=1)
        return cls(linear, solution, 0 * demand_kva, None, places, regulated=False)

    @staticmethod
    def mixed(states: Sequence[tuple[float, "AcState"]]) -> Complexes | None:
        """The weighted sum of the states' wire voltages; None of no states."""
        if not states:
            return None
        total: Complexes = np.zeros(states[0][1]._voltage.shape, complex)
        # As real numbers, and a few rows at a time, so that the sums stay in the cache.
        for rows in chunks(4 * total.shape[1], len(total)):
            part = total[rows].view(float)
            for weight, state in states:
                part += weight * np.ascontiguousarray(state._voltage[rows]).view(float)
        return total

    @property
    def wire_voltage_pu(self) -> Complexes:
        """(wires, cases): to ground."""
        return self._voltage

    @cached_property
    def positions(self) -> Floats:
        """(controls, cases): the taps, and the steps of the capacitors that are on."""
        return self._network.switching.positions(self._places)

    @cached_property
    def voltage_pu(self) -> Complexes:
        """(nodes, cases)."""
        return self._circuit.at_nodes(self._voltage)

    @cached_property
    def bus_voltage_pu(self) -> tuple[Floats, Floats]:
        """The lowest and the highest magnitude over each bus's phases, each (buses, cases)."""
        network, limits = self._network, self._network.limits
        nodes = network.nodes_of(network.buses)
        if network.is_balanced:
            size = np.abs(self._voltage)[nodes]
            return size, size
        rows = np.flatnonzero(limits.is_voltage)
        size, bus = np.abs(self.phasors(rows)), network.node_bus[limits.node[rows]]
        members = _members(bus, len(nodes))
        return _fold(np.minimum, size, members), _fold(np.maximum, size, members)

    @cached_property
    def from_kva(self) -> Complexes:
        """The power into each branch at its `from_node`, (branches, cases)."""
        return self._power_kva(self._ends(is_to=False))

    @cached_property
    def to_kva(self) -> Complexes:
        """The power into each branch at its `to_node`, (branches, cases)."""
        return self._power_kva(self._ends(is_to=True))

    @cached_property
    def branch_loss_kw(self) -> Floats:
        """The loss in each branch, iron losses included, (branches, cases)."""
        return (self.from_kva + self.to_kva).real

    @cached_property
    def loss_kw(self) -> Floats:
        """The loss in all branches, iron losses included, (cases,)."""
        into, loss = self._linear.into_branches, np.empty(len(self.converged))
        for cases in chunks(*self._voltage.shape):
            solution = np.ascontiguousarray(self._solution[:, cases])
            voltage = solution[: self._circuit.wires]
            parts = np.einsum("nc,nc->c", voltage.view(float), (into @ solution).view(float))
            loss[cases] = parts[::2] + parts[1::2]
        return self._where_converged(loss)

    @cached_property
    def loading(self) -> Floats:
        """The current over the rating, at each branch's worst end and phase, (branches, cases)."""
        limits = self._network.limits
        rows = np.flatnonzero(limits.can_bind & ~limits.is_voltage)
        rated, branch = np.unique(limits.branch[rows], return_inverse=True)
        matrix, members = limits.of_solution[rows], _members(branch, len(rated))
        loading = np.zeros((len(self._network.branches), len(self.converged)))
        for cases in chunks(*self._voltage.shape) if len(rows) else []:
            size = np.abs(matrix @ np.ascontiguousarray(self._solution[:, cases]))
            loading[rated, cases] = _fold(np.maximum, size, members)
        return self._where_converged(loading)

    @cached_property
    def import_kva(self) -> Complexes:
        """The power from all grid connections, with the demand at their own buses, (cases,)."""
        power: Complexes = self._power_kva(self._terminals.supplied[None])[0] + self._fixed_kva
        return power

    def phasors(self, rows: Any = None) -> Complexes:
        """(rows, cases): those of `network.limits`."""
        matrix = self._network.limits.of_solution
        return self._where_converged((matrix if rows is None else matrix[rows]) @ self._solution)

    def sensitivity(self, figure: Figure, row: int = 0, along: Any = 1) -> Complexes:
        """(nodes, cases): per kW + j·per kvar injected, of Re(conj(along) × a figure's row)."""
        return self._sensitivity(figure, row, along)[: self._circuit.nodes]

    def _sensitivity(self, figure: Figure, row: int, along: Any) -> Complexes:
        """With the wires' rows below, as `Adjoint.prices` has them. The last two are kept."""
        if (key := (figure, row, np.asarray(along).tobytes())) not in self._sensitivities:
            self._sensitivities = dict([*self._sensitivities.items()][-1:])
            self._sensitivities[key] = self._adjoint_of(figure, row, along)
        return self._sensitivities[key].copy()

    def _adjoint_of(self, figure: Figure, row: int, along: Any) -> Complexes:
        terminals, turn = self._terminals, np.conj(along)
        if figure == "phasors":
            gradient = self._network.limits.of_solution[[row]].T.toarray() * turn
            return self._prices(gradient * np.ones(len(self.converged)))
        weights = {
            "from_kva": (terminals.branch == row) & ~terminals.is_to,
            "to_kva": (terminals.branch == row) & terminals.is_to,
            "import_kva": terminals.supplied,
            "loss_kw": terminals.branch != NO_BRANCH,
        }[figure]
        kept = np.flatnonzero(weights)
        currents, wires = self._currents[kept], terminals.wire[kept]
        weight = weights[kept, None] * (np.real(turn) if figure == "loss_kw" else turn)
        gradient = currents.T @ np.conj(weight * self._voltage[wires])
        at_wires = self._circuit.at_terminals[kept].T
        gradient[: self._circuit.wires] += at_wires @ (weight * np.conj(currents @ self._solution))
        prices = self._prices(gradient)
        if figure == "import_kva":
            prices[self._circuit.fixed_nodes] = -np.conj(turn)
        return prices

    def _prices(self, gradient: Complexes) -> Complexes:
        with np.errstate(all="ignore"):
            return self._adjoint.prices(gradient, self._regulated)

    @cached_property
    def _adjoint(self) -> Adjoint:
        given = (self._solution, self._demand_kva, self._shunt_kvar, self._places)
        return Adjoint(self._linear, *given)

    def _ends(self, is_to: bool) -> Sparse:
        terminals = self._terminals
        return terminals.by_branch(len(self._network.branches), terminals.is_to == is_to)

    def _power_kva(self, sums: Sparse) -> Complexes:
        """`sums` @ the power into the terminals."""
        kept = np.flatnonzero(abs(sums).sum(axis=0))
        power = np.conj(self._currents[kept] @ self._solution)
        power *= self._voltage[self._terminals.wire[kept]]
        return self._where_converged(sums[:, kept] @ power)

    def _where_converged(self, by_case: NDArray[_Number]) -> NDArray[_Number]:
        by_case[..., ~self.converged] = np.nan
        return by_case


def _members(group: Ints, groups: int) -> list[tuple[Any, Ints]]:
    """For each n, the groups that have an n-th member, and those members. No group is empty."""
    order, sizes = np.argsort(group, kind="stable"), np.bincount(group, minlength=groups)
    first = np.cumsum(sizes) - sizes
    having = [np.flatnonzero(sizes > n) for n in range(sizes.max(initial=0))]
    return [
        (slice(None) if len(each) == groups else each, order[first[each] + n])
        for n, each in enumerate(having)
    ]


def _fold(pick: np.ufunc, values: Floats, members: list[tuple[Any, Ints]]) -> Floats:
    """The least or the largest row of each group. Several times faster than `reduceat`."""
    found = values[members[0][1]]
    for groups, rows in members[1:]:
        found[groups] = pick(found[groups], values[rows])
    return found
