"""The voltages of many cases at once, by the fixed point v ← w − Z·i(v)."""

from typing import Any

import attrs
import numpy as np

from gridstow.arrays import Complexes, Floats, Ints, Sparse
from gridstow.network.controls.switching import times
from gridstow.network.linear import LinearFlow
from gridstow.network.reduction import Factors, Reduction, chunks
from gridstow.network.voltage_dependence import VoltageDependence

_FIRST_STEPS = 24  # ordinary cases need about ten
_MOST_STEPS = 4000  # enough within 0.001 % of voltage collapse
_PATIENCE = 12  # steps without a smaller correction, after which a case has diverged
# Some of OpenDSS's load models jump at the edge of their range, and a load can sit on the jump.
_CHATTER_PU = 1e-3


@attrs.frozen(kw_only=True, eq=False)
class _Legs:
    """Those that draw power in some case, on the free wires in the order of the reduction."""

    share: Sparse
    across: Sparse
    into_wires: Sparse
    dependence: VoltageDependence


@attrs.frozen(kw_only=True, eq=False)
class _Cases:
    legs: _Legs | None
    power_kva: Complexes  # (legs, cases)
    shunt_kvar: Floats | None
    compensation: Complexes | None  # (cases, switched, switched)

    def only(self, kept: Any) -> "_Cases":
        return _Cases(
            legs=self.legs,
            power_kva=self.power_kva.compress(kept, axis=1),
            shunt_kvar=None if self.shunt_kvar is None else self.shunt_kvar.compress(kept, axis=1),
            compensation=None if self.compensation is None else self.compensation[kept],
        )

    def current(self, voltage: Complexes) -> Complexes:
        """What the demand draws from the wires."""
        if self.legs is None:
            current: Complexes = np.divide(self.power_kva, voltage, order="C")
            np.conjugate(current, out=current)
        else:
            voltage = self.legs.across @ voltage
            admittances = self.legs.dependence.admittances(voltage.real**2 + voltage.imag**2)
            current = np.conjugate(self.power_kva, order="C")
            current.real *= admittances[0]
            current.imag *= admittances[1]
            current *= voltage
        if self.shunt_kvar is not None:
            current += 1j * self.shunt_kvar * voltage
        return current if self.legs is None else self.legs.into_wires @ current


class FixedPoint:
    def __init__(self, linear: LinearFlow, impedance: Reduction | Factors) -> None:
        self._linear, self._circuit = linear, linear.network.circuit
        self._switching = linear.network.switching
        self._impedance = impedance
        self._wires = self._impedance.nodes
        self._no_load = linear.wire_no_load_pu[self._wires]
        self._switched = self._switching.into_wires.T.tocsr()[:, self._wires]
        fixed = linear.wire_no_load_pu.copy()
        fixed[self._wires] = 0
        self._switched_fixed = fixed[self._switching.wires]
        self._from_switched = linear.switched_impedance[self._wires]

    def solve(
        self,
        demand_kva: Complexes,
        shunt_kvar: Floats | None,
        places: Ints,
        guess: Complexes | None,
        tolerance_pu: float,
    ) -> Complexes:
        """The solutions at these places of the controls; NaN where there is none."""
        circuit, switching, wires = self._circuit, self._switching, self._wires
        legs, count = self._legs(demand_kva, shunt_kvar), demand_kva.shape[1]
        added = compensation = which = None
        if (places != switching.start[:, None]).any():
            distinct, which = distinct_columns(places)
            added = switching.added(distinct)
            compensation = self._linear.compensation(added)

        def of_legs(by_node: Any, cases: Any) -> Any:
            if legs is not None:
                return legs.share @ by_node[:, cases]
            return by_node[wires, cases] if isinstance(cases, slice) else by_node[:, cases][wires]

        def taken(cases: Any) -> _Cases:
            return _Cases(
                legs=legs,
                power_kva=of_legs(demand_kva, cases),
                shunt_kvar=None if shunt_kvar is None else of_legs(shunt_kvar, cases),
                compensation=None
                if compensation is None or which is None
                else compensation[which[cases]],
            )

        solution = np.empty((circuit.wires + len(switching.wires), count), complex)
        solution[circuit.fixed_wires] = circuit.fixed_voltage_pu[:, None]
        solution[circuit.wires :] = 0
        with np.errstate(all="ignore"):
            # Hard cases are set aside and go on together, so that they hold up no others.
            unsettled = [np.zeros(0, int)]
            for chunk in chunks(circuit.wires, count) if len(wires) else []:
                start = self._no_load if guess is None else self._usable(guess[wires, chunk])
                solution[wires, chunk], left = self._settle(taken(chunk), start, tolerance_pu)
                unsettled.append(chunk.start + left)
            hard = np.concatenate(unsettled)
            for chunk in chunks(circuit.wires, len(hard)):
                at, cases = np.ix_(wires, hard[chunk]), taken(hard[chunk])
                voltage = self._persist(cases, solution[at], tolerance_pu)
                if guess is not None and (astray := np.isnan(voltage[0])).any():
                    start = self._step(cases := cases.only(astray), self._no_load)
                    voltage[:, astray] = self._persist(cases, start, tolerance_pu)
                solution[at] = voltage
            if added is not None and which is not None:
                for chunk in chunks(len(switching.wires) ** 2 // 8, count):
                    voltage = solution[switching.wires, chunk]
                    solution[circuit.wires :, chunk] = times(added[which[chunk]], voltage)
        solution[:, hard[np.isnan(solution[:, hard]).any(axis=0)]] = np.nan
        solution[:, ~np.isfinite(demand_kva[circuit.fixed_nodes].sum(axis=0))] = np.nan
        return solution

    def _legs(self, demand_kva: Complexes, shunt_kvar: Floats | None) -> _Legs | None:
        if (legs := self._circuit.legs) is None:
            return None
        used = demand_kva.any(axis=1) | (False if shunt_kvar is None else shunt_kvar.any(axis=1))
        across = legs.across[:, self._wires]
        kept = np.flatnonzero(legs.share @ used * np.diff(across.indptr))
        return _Legs(
            share=legs.share[kept],
            across=across[kept],
            into_wires=across[kept].T.tocsr(),
            dependence=legs.dependence.only(kept),
        )

    def _usable(self, guess: Complexes) -> Complexes:
        return np.where(np.isnan(guess[0]), self._no_load, guess)

    def _step(self, cases: _Cases, voltage: Complexes) -> Complexes:
        drop = self._impedance.apply(cases.current(voltage))
        voltage = np.subtract(self._no_load, drop, out=drop)
        if cases.compensation is not None:
            at_switched = self._switched @ voltage + self._switched_fixed
            voltage -= self._from_switched @ times(cases.compensation, at_switched)
        return voltage

    def _settle(
        self, cases: _Cases, voltage: Complexes, tolerance_pu: float
    ) -> tuple[Complexes, Ints]:
        """The voltages once nearly all cases have converged, and the cases that have not."""
        if voltage is self._no_load:
            voltage = self._step(cases, voltage)
        for _ in range(_FIRST_STEPS):
            before, voltage = voltage, self._step(cases, voltage)
            unsettled = np.flatnonzero(~(_correction(before, voltage) < tolerance_pu))
            if 8 * len(unsettled) <= voltage.shape[1]:
                break
        return voltage, unsettled

    def _persist(self, cases: _Cases, voltage: Complexes, tolerance_pu: float) -> Complexes:
        """Go on with each case for as long as its corrections shrink; NaN if they stop to."""
        solved = np.full(voltage.shape, np.nan, complex)
        left = np.arange(voltage.shape[1])
        least, least_at = np.full(len(left), np.inf), np.zeros(len(left), int)
        for step in range(_MOST_STEPS):
            before, voltage = voltage, self._step(cases, voltage)
            correction = _correction(before, voltage)
            least_at[correction < least] = step
            least = np.fmin(least, correction)
            done, stalled = correction < tolerance_pu, step - least_at >= _PATIENCE
            if cases.legs is not None:
                done |= stalled & (correction < _CHATTER_PU)
            going = ~done & ~stalled
            if not going.all():
                solved[:, left[done]] = voltage[:, done]
                if not going.any():
                    break
                cases, voltage = cases.only(going), voltage.compress(going, axis=1)
                left, least, least_at = left[going], least[going], least_at[going]
        return solved


def distinct_columns(places: Ints) -> tuple[Ints, Ints]:
    """The distinct columns, and which of them each column is."""
    rows = np.ascontiguousarray(places.T, np.int16)
    keys = rows.view(np.dtype((np.void, rows.strides[0]))).ravel()
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    return places[:, first], which


def _correction(before: Complexes, after: Complexes) -> Floats:
    """The 2-norm of each case's change. Overwrites `before`."""
    change = np.ascontiguousarray(np.subtract(before, after, out=before)).view(float)
    squares = np.einsum("nc,nc->c", change, change)
    correction: Floats = np.sqrt(squares[::2] + squares[1::2])
    return correction
