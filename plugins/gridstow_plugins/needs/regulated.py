"""The voltages that a regulator holds, so that it undoes what an injection does to them."""

import numpy as np

from gridstow_plugins.needs.grouping import Group, Part
from gridstow_plugins.stress.arrays import Bools, Floats, Ints
from gridstow_plugins.stress.screen import Band

_LEFT = 0.1  # of an injection's effect on a voltage: a regulator that leaves less holds it
_ON_THE_PATH = 0.1  # of an injection, that flows through a regulator ahead of it


class Regulated:
    """For the rows of a band, and an injection at the group's bus."""

    def __init__(self, part: Part, group: Group, band: Band) -> None:
        self._controls, self._band = part.network.controls, band
        self.control: Ints = np.full(len(band.rows), -1)  # that holds each row; −1 for none
        taps = [n for n, each in enumerate(self._controls) if each.is_tap_changer]
        if not (taps and band.is_real.any()):
            return
        linear, circuit, rows = (
            part.standing.flow.linear,
            part.network.circuit,
            part.words.rows[band.rows],
        )
        nodes = part.network.limits.node[rows]
        injection = part.network.at_nodes([group.bus], np.ones((1, 1), complex))
        still = linear.phasor_change(injection, rows)[:, 0] / part.standing.days.along[band.rows]
        left = linear.unstack(linear.response(injection))[2][nodes, 0]
        if not (is_undone := left < _LEFT * still.real).any():
            return
        # Of the regulators ahead of a place, the nearest shares most impedance with it.
        shared = np.zeros((len(taps), len(nodes)))
        for k, terminals in enumerate(self._controls[n].terminals for n in taps):
            through = linear.flow_slopes(circuit.terminals.branch[terminals[:1]])[0, nodes]
            current = np.arange(circuit.wires)[:, None] == circuit.terminals.wire[terminals]
            impedance = np.abs(circuit.at_nodes(linear.impedance(current.astype(complex)))[nodes])
            shared[k] = (np.abs(through) > _ON_THE_PATH) * (impedance.max(axis=1) + 1e-300)
        is_held = is_undone & shared.any(axis=0)
        self.control[is_held] = np.array(taps)[shared.argmax(axis=0)[is_held]]

    def holds(self, positions: Floats) -> Bools:
        """(rows, cases). A regulator that has run out of taps to help with holds nothing."""
        found = np.zeros((len(self.control), positions.shape[1]), bool)
        for n in np.unique(self.control[self.control >= 0]).tolist():
            control, own = self._controls[n], self.control == n
            helps_up = self._band.side[own] * control.band.when_low < 0
            last = np.where(helps_up, control.positions[-1], control.positions[0])
            found[own] = np.abs(positions[n] - last[:, None]) > 1e-3
        return found
