"""What another plan may gain from where the tap changers come to rest.

A tangent takes each to hold what it senses. But it rests anywhere in its band, so a plan that the
tangent rules out may hold by luck.
"""

from typing import Any

import numpy as np

from gridstow_plugins.holding.standing import Standing
from gridstow_plugins.stress.arrays import Bools, Complexes, Floats

# Luck must last through all the hours that are nearly as hard. So many may be lucky at once.
_LUCKY_HOURS = 3


def luck(standing: Standing, net_kva: Complexes, is_on: Bools) -> Floats:
    """(limits,): by how much each reading may be smaller, in an hour shaped (…, 1)."""
    flow = standing.flow
    controls: Any = flow.network.controls
    taps = [n for n, each in enumerate(controls) if each.is_tap_changer]
    if not taps or not (state := flow.solve_with(net_kva, is_on)).converged.all():
        return np.zeros(len(standing.limits.each))
    moves = np.eye(len(controls))[:, taps]
    positions = state.positions + np.c_[moves, -moves]
    moved = flow.solve_with(np.tile(net_kva, 2 * len(taps)), is_on, positions=positions)
    eased = np.abs(standing.limits.read(state)) - np.abs(standing.limits.read(moved))
    per_step = np.nan_to_num(np.maximum(*np.split(eased, 2, axis=1))).clip(0)
    most = per_step @ [controls[n].steps_in_band for n in taps]
    by_hour = standing.days.rough_excess()
    rivals = np.unique(by_hour[by_hour >= by_hour.max() - most.max()].round(5))
    return np.asarray(most * min(_LUCKY_HOURS / len(rivals), 1))
