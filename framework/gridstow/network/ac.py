"""The AC power flow of many cases at once, by the fixed point v ← w − Z·conj(d / v)."""

from functools import cached_property

import numpy as np

from gridstow.arrays import Bools, Complexes, Floats, Ints
from gridstow.network.linear import LinearFlow
from gridstow.network.model import Network
from gridstow.network.reduction import Reduction

_TOLERANCE_PU = 1e-9
_CHUNK_VALUES = 2**15  # the work arrays of a chunk stay in the processor's cache
_FIRST_STEPS = 24  # ordinary cases need about ten
_MOST_STEPS = 4000  # enough within 0.001 % of voltage collapse
_PATIENCE = 12  # steps without a smaller correction, after which a case has diverged


class AcState:
    """Solved cases. Every figure is NaN in a case that did not converge."""

    def __init__(self, network: Network, voltage_pu: Complexes, slack_kva: Complexes) -> None:
        self._network = network
        self._slack_kva = slack_kva
        self.voltage_pu: Complexes = voltage_pu  # (nodes, cases)
        self.converged: Bools = ~np.isnan(voltage_pu[0])  # (cases,)

    @cached_property
    def from_kva(self) -> Complexes:
        """The power into each branch at its `from_node`, (branches, cases)."""
        branches = self._network.branches
        current = branches.from_admittance @ self.voltage_pu
        power: Complexes = self.voltage_pu[branches.from_node] * current.conj()
        return power

    @cached_property
    def to_kva(self) -> Complexes:
        """The power into each branch at its `to_node`, (branches, cases)."""
        branches = self._network.branches
        current = branches.to_admittance @ self.voltage_pu
        power: Complexes = self.voltage_pu[branches.to_node] * current.conj()
        return power

    @cached_property
    def loss_kw(self) -> Floats:
        """The loss in all branches, iron losses included, (cases,)."""
        return branch_loss_kw(self._network, self.voltage_pu)

    @cached_property
    def loading(self) -> Floats:
        """The current over the rating, at the worse end of each branch, (branches, cases)."""
        branches = self._network.branches
        at_from = branches.from_admittance.multiply(1 / branches.from_rating_kva[:, None]).tocsr()
        at_to = branches.to_admittance.multiply(1 / branches.to_rating_kva[:, None]).tocsr()
        loading = np.empty((len(branches), len(self.converged)))
        for cases in _chunks(*self.voltage_pu.shape):
            voltage = np.ascontiguousarray(self.voltage_pu[:, cases])
            np.maximum(np.abs(at_from @ voltage), np.abs(at_to @ voltage), out=loading[:, cases])
        loading[:, ~self.converged] = np.nan
        return loading

    @cached_property
    def import_kva(self) -> Complexes:
        """The power from all grid connections, with the demand at their own buses, (cases,)."""
        slack = self._network.slack_nodes
        current = self._network.admittance[slack] @ self.voltage_pu
        power: Complexes = (self.voltage_pu[slack] * current.conj()).sum(axis=0) + self._slack_kva
        return power


class AcFlow:
    """The AC power flow of a network, at constant-power demand."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.linear = LinearFlow(network)
        self._impedance = Reduction(network.admittance, self.linear.free_nodes)
        self._no_load = self.linear.no_load_pu[self._impedance.nodes, None]

    def solve(self, demand_kva: Complexes) -> AcState:
        """Solve each column of `demand_kva`: net demand as kW + j·kvar, (nodes, cases)."""
        network, demand = self.network, np.asarray(demand_kva)
        if demand.ndim != 2 or len(demand) != network.nodes:
            raise ValueError(
                f"demand_kva has the shape {demand.shape}; it must be ({network.nodes}, cases)"
            )
        nodes = self._impedance.nodes
        voltage = np.empty(demand.shape, complex)
        voltage[network.slack_nodes] = network.slack_voltage_pu[:, None]
        slack_kva = demand[network.slack_nodes].sum(axis=0)
        with np.errstate(all="ignore"):
            # Hard cases are set aside and go on together, so that they hold up no others.
            hard = [np.zeros(0, int)]
            for chunk in _chunks(*demand.shape) if len(nodes) else []:
                voltage[nodes, chunk], unsettled = self._settle(demand[nodes, chunk])
                hard.append(chunk.start + unsettled)
            cases = np.concatenate(hard)
            for chunk in _chunks(network.nodes, len(cases)):
                at = np.ix_(nodes, cases[chunk])
                voltage[at] = self._persist(demand[at], voltage[at])
        voltage[:, cases[np.isnan(voltage[:, cases]).any(axis=0)]] = np.nan
        voltage[:, ~np.isfinite(slack_kva)] = np.nan
        return AcState(network, voltage, slack_kva)

    def _step(self, demand: Complexes, voltage: Complexes) -> Complexes:
        current = np.divide(demand, voltage, order="C")
        drop = self._impedance.apply(np.conjugate(current, out=current))
        return np.subtract(self._no_load, drop, out=drop)

    def _settle(self, demand: Complexes) -> tuple[Complexes, Ints]:
        """The voltages once nearly all cases have converged, and the cases that have not."""
        voltage = self._step(demand, self._no_load)
        for _ in range(_FIRST_STEPS):
            before, voltage = voltage, self._step(demand, voltage)
            unsettled = np.flatnonzero(~(_correction(before, voltage) < _TOLERANCE_PU))
            if 8 * len(unsettled) <= demand.shape[1]:
                break
        return voltage, unsettled

    def _persist(self, demand: Complexes, voltage: Complexes) -> Complexes:
        """Go on with each case for as long as its corrections shrink; NaN if they stop to."""
        solved = np.full(demand.shape, np.nan, complex)
        cases = np.arange(demand.shape[1])
        least, least_at = np.full(len(cases), np.inf), np.zeros(len(cases), int)
        for step in range(_MOST_STEPS):
            before, voltage = voltage, self._step(demand, voltage)
            correction = _correction(before, voltage)
            least_at[correction < least] = step
            least = np.fmin(least, correction)
            done = correction < _TOLERANCE_PU
            going = ~done & (step - least_at < _PATIENCE)
            if not going.all():
                solved[:, cases[done]] = voltage[:, done]
                if not going.any():
                    break
                demand, voltage = demand.compress(going, axis=1), voltage.compress(going, axis=1)
                cases, least, least_at = cases[going], least[going], least_at[going]
        return solved


def branch_loss_kw(network: Network, voltage_pu: Complexes) -> Floats:
    """The power that enters the branches and does not leave them, at these voltages, (cases,)."""
    branches = network.branches
    into = network.incidence(branches.from_node).T @ branches.from_admittance
    into = (into + network.incidence(branches.to_node).T @ branches.to_admittance).tocsr()
    loss = np.empty(voltage_pu.shape[1])
    for cases in _chunks(*voltage_pu.shape):
        voltage = np.ascontiguousarray(voltage_pu[:, cases])
        parts = np.einsum("nc,nc->c", voltage.view(float), (into @ voltage).view(float))
        loss[cases] = parts[::2] + parts[1::2]
    loss[np.isnan(voltage_pu[0])] = np.nan
    return loss


def _correction(before: Complexes, after: Complexes) -> Floats:
    """The 2-norm of each case's change. Overwrites `before`."""
    change = np.ascontiguousarray(np.subtract(before, after, out=before)).view(float)
    squares = np.einsum("nc,nc->c", change, change)
    correction: Floats = np.sqrt(squares[::2] + squares[1::2])
    return correction


def _chunks(nodes: int, cases: int) -> list[slice]:
    width = max(_CHUNK_VALUES // nodes, 16)
    return [slice(start, start + width) for start in range(0, cases, width)]
