"""The power flow linearised about the no-load voltage w: v = w − Z·conj(d / w)."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridstow.arrays import Complexes, Floats, Ints, read_only
from gridstow.errors import InputError
from gridstow.network.model import Network


class LinearFlow:
    """The linear power flow. Demand is complex kVA, shaped (nodes, cases).

    A branch's *flow* is its series current times the no-load voltage, as kW + j·kvar from its
    `from_node` to its `to_node`. On a radial network of lines that is the net demand beyond it.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        self.free_nodes: Ints = read_only(np.setdiff1d(range(network.nodes), network.slack_nodes))
        free_rows = sparse.csr_array(network.admittance)[self.free_nodes]
        try:
            self._factors = splu(sparse.csc_array(free_rows[:, self.free_nodes], dtype=complex))
        except RuntimeError:
            raise InputError(
                "the network's admittance matrix is singular; look for branches of no impedance"
            ) from None
        no_load = np.zeros(network.nodes, complex)
        no_load[network.slack_nodes] = network.slack_voltage_pu
        no_load -= self.impedance((network.admittance @ no_load)[:, None])[:, 0]
        self.no_load_pu: Complexes = read_only(no_load)  # (nodes,)
        reference = no_load[network.branches.to_node]
        self._flow = sparse.diags_array(reference.conj()) @ network.branches.series_admittance
        self._along = (no_load.conj() / np.abs(no_load))[:, None]
        # (branches,): the loss in kW is Σ this × |flow|².
        self.loss_kw_per_kva2: Floats = read_only(
            network.branches.resistance_pu / np.abs(reference) ** 2
        )

    def impedance(self, current: Complexes, transposed: bool = False) -> Complexes:
        """Z·current, for all nodes; zero at the slack nodes."""
        voltage = np.zeros(current.shape, complex)
        if len(self.free_nodes):
            rows = np.asfortranarray(current[self.free_nodes], dtype=complex)
            voltage[self.free_nodes] = self._factors.solve(rows, "T" if transposed else "N")
        return voltage

    def voltage_pu(self, demand_kva: Complexes) -> Complexes:
        """The complex voltages, (nodes, cases)."""
        return self.no_load_pu[:, None] - self._rise(demand_kva)

    def deviation_pu(self, demand_kva: Complexes) -> Floats:
        """The part of each voltage along the no-load voltage, less 1, (nodes, cases)."""
        deviation: Floats = (self.voltage_pu(demand_kva) * self._along).real - 1
        return deviation

    def flow_kva(self, demand_kva: Complexes) -> Complexes:
        """The branch flows, (branches, cases)."""
        flow: Complexes = np.conj(self._flow @ self.voltage_pu(demand_kva))
        return flow

    def loss_kw(self, demand_kva: Complexes) -> Floats:
        """The loss in the series impedances, (cases,)."""
        loss: Floats = self.loss_kw_per_kva2 @ np.abs(self.flow_kva(demand_kva)) ** 2
        return loss

    def response(self, injection_kva: Complexes) -> Floats:
        """What an injection changes: flows in kW, flows in kvar, then voltages, stacked."""
        rise = self._rise(injection_kva)
        flow = self._flow @ rise
        return np.vstack([flow.real, -flow.imag, (rise * self._along).real])

    def injection_prices(self, prices: Floats) -> Complexes:
        """The transpose of `response`: per kW + j·per kvar at each node, from prices on those."""
        count = len(self.network.branches)
        on_flow = prices[:count] + 1j * prices[count : 2 * count]
        on_rise = self._flow.T @ on_flow + prices[2 * count :] * self._along
        return self.impedance(on_rise, transposed=True) / self.no_load_pu.conj()[:, None]

    def loss_matrix(self) -> Floats:
        """M in loss = ½·dᵀMd, d active over reactive at `free_nodes`. Dense: for inspection."""
        unit = np.eye(self.network.nodes, dtype=complex)[:, self.free_nodes]
        flows = self.response(np.hstack([unit, 1j * unit]))[: 2 * len(self.network.branches)]
        matrix: Floats = 2 * (flows.T * np.tile(self.loss_kw_per_kva2, 2)) @ flows
        return matrix

    def _rise(self, injection_kva: Complexes) -> Complexes:
        return self.impedance(np.conj(injection_kva / self.no_load_pu[:, None]))
