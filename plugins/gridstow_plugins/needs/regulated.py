"""The voltages that a regulator holds, so that it undoes what an injection does to them."""

import numpy as np

from gridstow_plugins.needs.grouping import Group, Part
from gridstow_plugins.stress.arrays import Bools, Floats, Ints
from gridstow_plugins.stress.screen import Band


class Regulated:
    """For the rows of a band, and an injection at the group's bus."""

    def __init__(self, part: Part, group: Group, band: Band) -> None:
        self._controls, self._band = part.network.controls, band
        self.control: Ints = np.full(len(band.rows), -1)  # that holds each row; −1 for none
        if band.is_real.any():
            rows = part.words.rows[band.rows[band.is_real]]
            self.control[band.is_real] = part.standing.flow.linear.held_by(group.bus, rows)

    def holds(self, positions: Floats) -> Bools:
        """(rows, cases). A regulator that has run out of taps to help with holds nothing."""
        found = np.zeros((len(self.control), positions.shape[1]), bool)
        for n in np.unique(self.control[self.control >= 0]).tolist():
            control, own = self._controls[n], self.control == n
            helps_up = self._band.side[own] * control.raising < 0
            last = np.where(helps_up, control.positions[-1], control.positions[0])
            found[own] = np.abs(positions[n] - last[:, None]) > 1e-3
        return found
