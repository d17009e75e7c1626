"""Tap changers and switched capacitors: what each senses, and what its positions do."""

from typing import Literal

import attrs
import numpy as np

from gridstow.arrays import Complexes, Floats, Ints, Sparse


@attrs.frozen(kw_only=True, eq=False)
class Band:
    """A measure that a control keeps between `low` and `high`.

    It is taken of some phasors, each `of_voltages` @ the wires' voltages + `of_currents` @ the
    currents into `terminals`. It is the mean, highest or lowest of their magnitudes; or for "kvar"
    the reactive power of the first half as voltages and the second half as currents.
    """

    of_voltages: Sparse  # (phasors, wires)
    terminals: Ints = attrs.field(factory=lambda: np.zeros(0, int))
    of_currents: Complexes | None = None  # (phasors, terminals)
    kind: Literal["mean", "max", "min", "kvar"] = "mean"
    low: float
    high: float
    when_low: int = 1  # the way that the position moves: 1 or −1

    def measure(self, phasors: Complexes) -> Floats:
        """(cases,), from (phasors, cases)."""
        if self.kind == "kvar":
            voltage, current = np.split(phasors, 2)
            return np.asarray((voltage * current.conj()).imag.sum(axis=0))
        return np.asarray(getattr(np, self.kind)(np.abs(phasors), axis=0))

    def gradient(self, phasors: Complexes) -> Complexes:
        """g such that a magnitude's measure changes by Re(Σ g · Δphasors)."""
        size = np.abs(phasors)
        share = np.ones(size.shape) if self.kind == "mean" else size == self.measure(phasors)
        return np.asarray(np.exp(-1j * np.angle(phasors)) * share / np.maximum(share.sum(0), 1))


@attrs.frozen(kw_only=True, eq=False)
class Control:
    name: str  # such as "regulator creg1a"
    terminals: Ints  # those that it acts on
    positions: Floats  # ascending, as the device numbers them
    start: int  # the place in `positions` that the circuit's admittances stand for
    band: Band
    override: Band | None = None  # goes first, when its measure is outside it
    delay_s: float = 0  # of several that want to move, the quickest go first

    @property
    def is_tap_changer(self) -> bool:
        return isinstance(self, TapChanger)

    @property
    def raising(self) -> int:
        """1 if the position rises when what it senses is low, else −1."""
        return self.band.when_low


@attrs.frozen(kw_only=True, eq=False)
class TapChanger(Control):
    """`terminals` are those of the tapped winding. Its band is in pu of that winding's voltage."""

    ratio: Complexes  # (positions,): the winding's turns, over those at `start`
    most_steps: int = 1  # in one move

    @property
    def step_pu(self) -> float:
        return float(np.abs(np.diff(np.abs(self.ratio))).mean())

    @property
    def steps_in_band(self) -> float:
        return (self.band.high - self.band.low) / max(self.step_pu, 1e-9)


@attrs.frozen(kw_only=True, eq=False)
class SwitchedShunt(Control):
    admittance: Complexes  # (positions, terminals, terminals)
