"""The power flow linearised about the no-load voltage w: v = w − Z·conj(d / w)."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from gridstow.arrays import Complexes, Floats, Ints, Sparse, read_only
from gridstow.errors import InputError
from gridstow.network.circuit import NO_BRANCH, picking
from gridstow.network.controls.regulation import Regulation
from gridstow.network.model import Network
from gridstow.network.radial import RadialFlows
from gridstow.network.reduction import Factors, Reduction, chunks

_MANY_VALUES = 2**16  # wires × cases, from which a reduction repays its making
_LEFT = 0.1  # of an injection's effect on a voltage: a tap changer that leaves less holds it
_ON_THE_PATH = 0.1  # of an injection, that flows through a tap changer ahead of it


class LinearFlow:
    """The linear power flow. Demand is complex kVA, shaped (nodes, cases).

    A branch's *flow* is its series current times the no-load voltage, as kW + j·kvar from its
    `from_node` to its `to_node`. On a radial network of lines that is the net demand beyond it.
    The *network quantities* are the flows in kW, the flows in kvar and the nodes' voltages, stacked
    in rows. Only `stack` and `unstack` know their order. Tap changers follow in the nodes'
    voltages, and stand still in the flows and the phasors.
    """

    def __init__(self, network: Network) -> None:
        self.network = network
        self._circuit = circuit = network.circuit
        self.free_nodes: Ints = read_only(np.setdiff1d(range(network.nodes), circuit.fixed_nodes))
        self.free_wires: Ints = np.setdiff1d(range(circuit.wires), circuit.fixed_wires)
        try:
            self.factors = Factors(circuit.admittance, self.free_wires)
        except RuntimeError:
            raise InputError(
                "the network's admittance matrix is singular; look for branches of no impedance"
            ) from None
        no_load = np.zeros((circuit.wires, 1), complex)
        no_load[circuit.fixed_wires, 0] = circuit.fixed_voltage_pu
        no_load -= self.impedance(circuit.admittance @ no_load)
        self.wire_no_load_pu: Complexes = no_load  # (wires, 1)
        self._leg_no_load = circuit.across_legs(no_load)
        self.no_load_pu: Complexes = read_only(circuit.at_nodes(no_load)[:, 0])  # (nodes,)
        terminals, branches = circuit.terminals, network.branches
        self._flow = sparse.csr_array(
            terminals.by_branch(len(branches), terminals.is_to)
            @ sparse.diags_array(no_load[terminals.wire, 0].conj())
            @ terminals.series
            @ circuit.at_terminals
        )
        self._radial = RadialFlows.of(network)
        self._along: Sparse = sparse.csr_array(
            sparse.diags_array(np.exp(-1j * np.angle(self.no_load_pu))) @ circuit.node_voltage
        )
        self.quantities = 2 * len(branches) + network.nodes
        # (wires, switched): Z's columns at the terminals that the controls switch.
        self.switched_impedance = self.impedance(network.switching.into_wires.toarray())
        self._regulation = Regulation(network.switching, no_load, self.switched_impedance)
        # (branches,): the loss in kW is Σ this × |flow|². A feeder's own taps are set for its peak.
        regulated_pu = circuit.at_nodes(self._regulation.settled(no_load))[branches.to_node, 0]
        self.loss_kw_per_kva2: Floats = read_only(
            branches.resistance_pu / np.abs(regulated_pu) ** 2
        )

    def voltage_pu(self, demand_kva: Complexes) -> Complexes:
        """The complex voltages, (nodes, cases)."""
        return self._circuit.at_nodes(self._regulation.settled(self.wire_voltage_pu(demand_kva)))

    def deviation_pu(self, demand_kva: Complexes) -> Floats:
        """The part of each voltage along the no-load voltage, less 1, (nodes, cases)."""
        voltage = self._regulation.settled(self.wire_voltage_pu(demand_kva))
        deviation: Floats = (self._along @ voltage).real - 1
        return deviation

    def flow_kva(self, demand_kva: Complexes) -> Complexes:
        """The branch flows, (branches, cases)."""
        flow: Complexes = self.flow_change_kva(-demand_kva)
        flow += np.conj(self._flow @ self.wire_no_load_pu)
        return flow

    def flow_change_kva(self, injection_kva: Complexes) -> Complexes:
        """What an injection adds to the branch flows, (branches, cases)."""
        return self._flow_change(injection_kva)

    def flow_slopes(self, branches: Ints) -> Complexes:
        """(len(branches), nodes): an injection adds this @ it to those branches' flows."""
        return self._flow_prices(picking(branches, self._flow.shape[0]).T.toarray()).T.conj()

    def flow_prices(self, on_flows: Complexes) -> Complexes:
        """(nodes, cases): per kW + j·per kvar injected, from such prices on the branches' flows."""
        return self._flow_prices(on_flows)

    def loss_kw(self, demand_kva: Complexes) -> Floats:
        """The loss in the series impedances, (cases,)."""
        loss: Floats = self.loss_kw_per_kva2 @ np.abs(self.flow_kva(demand_kva)) ** 2
        return loss

    def phasors(self, demand_kva: Complexes, rows: Any = None) -> Complexes:
        """(rows, cases): those of `network.limits`."""
        phasors: Complexes = self._limits(rows) @ self.wire_voltage_pu(demand_kva)
        return phasors

    def phasor_change(self, injection_kva: Complexes, rows: Any = None) -> Complexes:
        """(rows, cases): what an injection adds to them."""
        change: Complexes = self._limits(rows) @ self._rise(injection_kva)
        return change

    def phasor_slopes(self, rows: Any) -> Complexes:
        """(rows, nodes): an injection adds this @ its conjugate to them."""
        return self._prices(self._limits(rows).T.toarray()).T

    def held_by(self, bus: Any, rows: Ints) -> Ints:
        """By voltage: the control that undoes what active power at a bus does to it, or −1."""
        network, circuit = self.network, self.network.circuit
        taps = [n for n, each in enumerate(network.controls) if each.is_tap_changer]
        nodes, injection = network.limits.node[rows], network.at_nodes([bus], np.ones((1, 1)) + 0j)
        if not taps:
            return np.full(len(rows), -1)
        along = np.exp(1j * np.angle(self.no_load_pu[nodes]))
        still = (self.phasor_change(injection, rows)[:, 0] / along).real
        is_undone = self.unstack(self.response(injection))[2][nodes, 0] < _LEFT * still
        # Of the tap changers ahead of a place, the nearest shares most impedance with it.
        shared = np.zeros((len(taps), len(nodes)))
        for k, n in enumerate(taps if is_undone.any() else ()):
            terminals = network.controls[n].terminals
            through = self.flow_slopes(circuit.terminals.branch[terminals[:1]])[0, nodes]
            current = np.arange(circuit.wires)[:, None] == circuit.terminals.wire[terminals]
            impedance = np.abs(circuit.at_nodes(self.impedance(current.astype(complex)))[nodes])
            shared[k] = (np.abs(through) > _ON_THE_PATH) * (impedance.max(axis=1) + 1e-300)
        return np.where(is_undone & shared.any(axis=0), np.array(taps)[shared.argmax(axis=0)], -1)

    def loss_matrix(self) -> Floats:
        """M in loss = ½·dᵀMd, d active over reactive at `free_nodes`. Dense: for inspection."""
        unit = picking(self.free_nodes, self.network.nodes).T.toarray()
        flows = self.flow_change_kva(np.hstack([unit, 1j * unit]))
        matrix: Floats = 2 * ((flows.conj().T * self.loss_kw_per_kva2) @ flows).real
        return matrix

    @staticmethod
    def stack(of_flows_kw: Any, of_flows_kvar: Any, of_voltages: Any) -> Any:
        """One array by network quantity, from two by branch and one by node."""
        return np.concatenate([of_flows_kw, of_flows_kvar, of_voltages])

    def unstack(self, by_quantity: Any) -> list[Any]:
        """The reverse of `stack`, as views."""
        count = len(self.network.branches)
        return np.split(by_quantity, [count, 2 * count])

    def response(self, injection_kva: Complexes) -> Floats:
        """What an injection changes, (network quantities, cases)."""
        rise = self._rise(injection_kva)
        flow = self._flow_change(injection_kva, rise)
        response: Floats = self.stack(
            flow.real, flow.imag, (self._along @ self._regulation.left_of(rise)).real
        )
        return response

    def injection_prices(self, prices: Floats) -> Complexes:
        """The transpose of `response`: per kW + j·per kvar at each node, from prices on those."""
        per_kw, per_kvar, per_pu = self.unstack(prices)
        on_voltages = self._regulation.prices(self._along.T @ per_pu)
        return self._flow_prices(per_kw + 1j * per_kvar, on_voltages)

    def impedance(self, current: Complexes, transposed: bool = False) -> Complexes:
        """Z·current, for all wires; zero at the fixed ones."""
        voltage = np.zeros(current.shape, complex)
        if len(self.free_wires) * current.shape[1] > _MANY_VALUES:
            reduction = self._transposed_reduction if transposed else self.reduction
            for cases in chunks(*current.shape):
                rows = np.asarray(current[reduction.nodes, cases], complex, order="C")
                voltage[reduction.nodes, cases] = reduction.apply(rows)
        elif len(self.free_wires):
            rows = np.asfortranarray(current[self.free_wires], dtype=complex)
            voltage[self.free_wires] = self.factors.solve(rows, "T" if transposed else "N")
        return voltage

    @cached_property
    def reduction(self) -> Reduction:
        return Reduction(self._circuit.admittance, self.free_wires, self._circuit.wire_bus)

    @cached_property
    def _transposed_reduction(self) -> Reduction:
        return Reduction(self._circuit.admittance.T, self.free_wires, self._circuit.wire_bus)

    def compensation(self, added: Complexes) -> Complexes:
        """For admittances added at the switched terminals, (cases, switched, switched).

        It gives the currents that they draw, from the voltages that there would be without them.
        """
        own = self.switched_impedance[self.network.switching.wires]
        return np.linalg.solve(np.eye(len(own)) + added @ own, added)

    def wire_voltage_pu(self, demand_kva: Complexes) -> Complexes:
        return self.wire_no_load_pu - self._rise(demand_kva)

    def _rise(self, injection_kva: Complexes) -> Complexes:
        current = np.conj(self._circuit.shared_out(injection_kva) / self._leg_no_load)
        return self.impedance(self._circuit.into_wires(current))

    def _flow_change(self, injection_kva: Complexes, rise: Complexes | None = None) -> Complexes:
        if self._radial:
            return -self._radial.flows(injection_kva)
        return np.asarray(
            np.conj(self._flow @ (self._rise(injection_kva) if rise is None else rise))
        )

    def _flow_prices(self, on_flows: Complexes, on_rise: Complexes | None = None) -> Complexes:
        if not self._radial:
            return self._prices(self._flow.T @ on_flows + (0 if on_rise is None else on_rise))
        return (0 if on_rise is None else self._prices(on_rise)) - self._radial.prices(on_flows)

    def _prices(self, on_rise: Complexes) -> Complexes:
        on_legs = self._circuit.across_legs(self.impedance(on_rise, transposed=True))
        return self._circuit.gathered(on_legs / self._leg_no_load.conj())

    def _limits(self, rows: Any) -> Sparse:
        return self._of_voltages if rows is None else self._of_voltages[rows]

    @cached_property
    def into_branches(self) -> Sparse:
        """From a solution to the current that each wire gives to the branches."""
        kept = np.flatnonzero(self._circuit.terminals.branch != NO_BRANCH)
        return (self._circuit.at_terminals[kept].T @ self.network.switching.currents[kept]).tocsr()

    @cached_property
    def _of_voltages(self) -> Sparse:
        return self.network.limits.of_solution[:, : self._circuit.wires]
