"""How a figure of solved cases moves with an injection, by the adjoint of the fixed point."""

from functools import cached_property

import numpy as np

from gridstow.arrays import Complexes, Floats, Ints
from gridstow.network.controls.switching import times
from gridstow.network.linear import LinearFlow

_MOST_STEPS = 200
_TOLERANCE = 1e-7  # of the last correction, over the largest price
_OF_TAPS = 1e-2  # the same for what they sense, which they hold only within their bands
_NUDGE_PU = 1e-7  # for the slope of a load's voltage dependence


class Adjoint:
    """A figure is given by its *gradient* g: it changes by Re(g · Δsolution)."""

    def __init__(
        self,
        linear: LinearFlow,
        solution: Complexes,
        demand_kva: Complexes,
        shunt_kvar: Floats | None,
        places: Ints,
    ) -> None:
        self._linear, self._solution, self._places = linear, solution, places
        self._circuit = circuit = linear.network.circuit
        self._switching = switching = linear.network.switching
        self._added = switching.added(places).transpose(0, 2, 1)
        self._compensation = linear.compensation(switching.added(places)).transpose(0, 2, 1)
        # A leg's current changes by conj(_by_conjugate · Δu) + _by_voltage · Δu.
        self._voltage = voltage = circuit.across_legs(solution[: circuit.wires])
        power, size = circuit.shared_out(demand_kva), np.abs(voltage)
        self._factors: Floats = np.ones((2, 1, 1))
        slopes = 0 * self._factors
        if circuit.legs is not None:
            self._factors = circuit.legs.dependence.factors(size)
            slopes = (circuit.legs.dependence.factors(size + _NUDGE_PU) - self._factors) / _NUDGE_PU
        drawn, slope = (power.real * p + 1j * power.imag * q for p, q in (self._factors, slopes))
        self._by_conjugate = (slope * size / 2 - drawn) / voltage**2
        self._by_voltage = slope.conj() / (2 * size)
        if shunt_kvar is not None:
            self._by_voltage = self._by_voltage + circuit.shared_out(1j * shunt_kvar)

    def prices(self, gradient: Complexes, regulated: bool) -> Complexes:
        """(nodes + wires, cases): per kW + j·per kvar at a node, and g of a current into a wire.

        `regulated` lets the tap changers follow. One that follows holds what it senses, as it does
        on average over its band.
        """
        prices, per_step = self._held(gradient)
        if regulated and len(per_step):
            of_measures, steps_per_measure = self._regulators
            undone = np.einsum("rc,crm->mc", per_step, steps_per_measure)
            prices -= np.einsum("mc,mnc->nc", undone, of_measures)
        return prices

    def _held(self, gradient: Complexes, tolerance: float = _TOLERANCE) -> tuple[Complexes, Floats]:
        """The prices while the controls stay put, and the change for a step of each tap changer."""
        circuit, switching = self._circuit, self._switching
        on_voltages, on_currents = np.split(gradient, [circuit.wires])
        if len(switching):
            on_voltages = on_voltages + switching.into_wires @ times(self._added, on_currents)
        adjoint = self._impedance(on_voltages)
        for _ in range(_MOST_STEPS):
            before, on_legs = adjoint, circuit.across_legs(adjoint)
            feedback = self._by_conjugate * on_legs.conj() + self._by_voltage * on_legs
            adjoint = self._impedance(on_voltages - circuit.into_wires(feedback))
            if not (np.abs(adjoint - before) > tolerance * np.abs(adjoint).max(axis=0)).any():
                break
        on_legs = circuit.across_legs(adjoint) / self._voltage.conj()
        prices = on_legs.real * self._factors[0] + 1j * on_legs.imag * self._factors[1]
        on_currents = on_currents - adjoint[switching.wires]
        per_step = [(on_currents * each).real.sum(axis=0) for each in self._currents_per_step]
        return np.vstack([circuit.gathered(prices), adjoint]), np.array(per_step)

    def _impedance(self, current: Complexes) -> Complexes:
        """The transposed Z of each case's positions, times `current`."""
        linear, switching = self._linear, self._switching
        if len(switching):
            at_switched = linear.switched_impedance.T @ current
            current = current - switching.into_wires @ times(self._compensation, at_switched)
        return linear.impedance(current, transposed=True)

    @cached_property
    def _currents_per_step(self) -> list[Complexes]:
        switching = self._switching
        return [
            switching.current_per_step(n, self._places, self._solution)
            for n in switching.tap_changers
        ]

    @cached_property
    def _regulators(self) -> tuple[Complexes, Floats]:
        """The prices of the tap changers' measures, and (cases, tap changers, measures)."""
        switching, taps = self._switching, self._switching.tap_changers
        found = [self._held(switching.gradient(n, self._solution), _OF_TAPS) for n in taps]
        places = self._places[taps]
        free = ((places > 0) & (places < switching.last[taps, None])).T
        per_step = np.nan_to_num([steps for _, steps in found]).transpose(2, 0, 1)
        inverse = np.linalg.pinv(per_step * free[:, None] * free[:, :, None], 1e-6)
        return np.array([prices for prices, _ in found]), inverse
