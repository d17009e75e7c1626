"""Limited quantities of the AC power flow, and how they move with an injection."""

from collections.abc import Iterable, Sequence
from typing import Literal

import attrs
import numpy as np

from gridstow import AcFlow, AcState
from gridstow_plugins.stress.arrays import Bools, Complexes, Floats, Ints, Network

TOLERANCE = 1e-6  # the excess that still counts as within a limit
NEAR = 0.2  # a reading this close to its limit is watched


@attrs.frozen(kw_only=True, eq=False)
class Limit:
    """One quantity, which must keep |quantity − centre| ≤ radius.

    A `voltage` or a `current` is a row of `network.limits`; the power at an end is a branch's.
    """

    kind: Literal["voltage", "current", "from_kva", "to_kva", "import_kva"]
    place: str  # such as "line 16"
    row: int = 0
    radius: float
    centre: float = 0.0
    is_real: bool = False  # only the real part is limited


class Limits:
    """Limits that are held together. A *reading* is scaled so that its limit is |reading| = 1."""

    def __init__(self, limits: Sequence[Limit], neighbours: Sequence[tuple[int, int]] = ()) -> None:
        self.each = tuple(limits)
        self.is_real: Bools = np.array([each.is_real for each in limits])
        self._is_voltage = np.array([each.kind == "voltage" for each in limits])
        self._is_phasor = self._is_voltage | [each.kind == "current" for each in limits]
        self._row = np.array([each.row for each in limits])
        self._radius = np.array([[each.radius] for each in limits])
        self._centre = np.array([[each.centre] for each in limits])
        self._neighbours = np.array(neighbours, int).reshape(-1, 2)

    def read(self, state: AcState) -> Complexes:
        """(limits, cases); NaN where the power flow did not converge."""
        value = np.empty((len(self.each), len(state.converged)), complex)
        value[self._is_phasor] = state.phasors(self._row[self._is_phasor])
        value[self._is_voltage] = np.abs(value[self._is_voltage])
        for limit in np.flatnonzero(~self._is_phasor):
            value[limit] = _power_kva(state, self.each[limit])
        value[self.is_real] = value[self.is_real].real
        return np.asarray((value - self._centre) / self._radius)

    def solve(self, flow: AcFlow, demand_kva: Complexes) -> Complexes:
        """The readings at this net demand."""
        if getattr(flow, "limits", None) is self:  # it has read them to choose what is on
            return np.asarray(flow.at_its_best(demand_kva)[1])  # type: ignore[attr-defined]
        return self.read(flow.solve(demand_kva))

    def to_watch(self, readings: Complexes) -> Ints:
        """The limits that, in some case, are nearly reached and no better than a neighbour."""
        size = np.abs(readings) - 1e-12 * np.arange(len(readings))[:, None]  # breaks ties
        around = size.copy()
        for one, other in (self._neighbours.T, self._neighbours.T[::-1]):
            np.maximum.at(around, one, size[other])
        near = size >= min(1 - NEAR, size.max())
        return np.flatnonzero((near & (size >= around)).any(axis=1))

    def direction(self, state: AcState, limit: int) -> Complexes | complex:
        """(cases,): along which a change of the phasor adds to the reading's real part."""
        each = self.each[limit]
        return np.exp(1j * np.angle(state.phasors([each.row])[0])) if each.kind == "voltage" else 1

    def slopes(self, state: AcState, limit: int) -> tuple[Complexes, Complexes]:
        """The change in a reading per kW, and per kvar, injected at each node: (nodes, cases)."""
        each = self.each[limit]
        figure = "phasors" if each.kind == "voltage" or each.kind == "current" else each.kind
        along = self.direction(state, limit)
        real = state.sensitivity(figure, each.row, along) / each.radius
        imaginary = 0j if each.is_real else state.sensitivity(figure, each.row, 1j) / each.radius
        per_kw, per_kvar = real.real + 1j * imaginary.real, real.imag + 1j * imaginary.imag
        if each.is_real and each.kind != "voltage":
            # Reactive power may lower a flow in kW by saving losses, but not by causing them.
            per_kvar[per_kw.real * _power_kva(state, each).real > 0] = 0
        return np.asarray(per_kw, complex), np.asarray(per_kvar, complex)


def currents(network: Network, rows: Iterable[int]) -> list[Limit]:
    """Those of these rows of `network.limits` that are a current with a rating."""
    limits = network.limits
    return [
        Limit(
            kind="current",
            place=limits.name[row],
            row=row,
            radius=float(limits.highest[row]),
        )
        for row in rows
        if not limits.is_voltage[row] and np.isfinite(limits.highest[row])
    ]


def excess(readings: Complexes) -> Floats:
    """(cases,): how far the worst reading is past its limit; infinite without convergence."""
    worst: Floats = np.nan_to_num(np.abs(readings).max(axis=0) - 1, nan=np.inf, posinf=np.inf)
    return worst


def _power_kva(state: AcState, limit: Limit) -> Complexes:
    return np.asarray(np.atleast_2d(getattr(state, limit.kind))[limit.row])
