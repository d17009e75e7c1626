"""What another plan may gain from where the tap changers come to rest.

A tangent takes each to hold what it senses. But it rests anywhere in its band, so a plan that the
tangent rules out may hold by luck.
"""

import math
from itertools import product
from typing import Any

import numpy as np

from gridstow_plugins.holding.standing import Standing
from gridstow_plugins.stress.arrays import Bools, Complexes, Floats
from gridstow_plugins.stress.limits import TOLERANCE, excess

# Luck must last through all the hours that are nearly as hard. So many may be lucky at once.
_LUCKY_HOURS = 3
_MOST_PLANS = 128  # that are judged at once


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


def unlucky(standing: Standing, net_kva: Complexes, luck: float) -> list[Floats]:
    """The units of plans with these wires and other fixed banks that fail by less than `luck`.

    All of them are judged in this one hour, if they are few.
    """
    task = standing.task
    banks = np.flatnonzero((task.branch < 0) & ~task.is_on_call)
    counts = [range(task.measures[m].most_units + 1) for m in banks.tolist()]
    has_choice = standing.on_call or standing.contingency.outage
    if has_choice or math.prod(map(len, counts)) > _MOST_PLANS:
        return []
    plans = np.tile(standing.units, (math.prod(map(len, counts)), 1))
    plans[:, banks] = list(product(*counts))
    shunt_kvar = np.zeros((len(net_kva), len(plans)))
    np.add.at(shunt_kvar, task.node, (task.unit_kva.imag * (plans - standing.units)).T)
    state = standing.flow.solve(np.tile(net_kva, len(plans)), shunt_kvar)
    over = excess(standing.limits.read(state))
    return list(plans[(over > TOLERANCE) & (over < luck)])
