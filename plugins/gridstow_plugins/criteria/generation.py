"""The generation that is kept while it may be cut at no cost."""

import numpy as np

from gridstow_plugins.criteria.switching import SwitchingFlow, strain
from gridstow_plugins.stress.arrays import Complexes
from gridstow_plugins.stress.limits import Limits

_ROUNDS = 6
_INSIDE = 0.002  # of a limit; a cut aims this far within it
_LEAST_EFFECT = 0.05  # of the strongest generator's, for another to be cut with it


def curtailed_kva(
    flow: SwitchingFlow, limits: Limits, load_kva: Complexes, generation_kva: Complexes
) -> Complexes:
    """(nodes, cases): the net demand with all generation, or else with the part that does best."""
    best = load_kva - generation_kva
    readings = limits.solve(flow, best)
    least = strain(readings)
    if not len(over := np.flatnonzero((least > 1) & generation_kva.any(axis=0))):
        return best
    without = limits.solve(flow, load_kva[:, over])
    is_better = strain(without) < least[over]
    best[:, over[is_better]] = load_kva[:, over[is_better]]
    least[over] = np.minimum(least[over], strain(without))
    # Some generators may be needed while others are too many.
    is_harmful = (np.abs(readings[:, over]) > np.maximum(np.abs(without), 1)) | (
        (np.abs(readings[:, over]) > 1) & ((readings[:, over] * without.conj()).real < 0)
    )
    over = over[(least[over] > 1) & is_harmful.any(axis=0)]
    kept = generation_kva[:, over]
    for _ in range(_ROUNDS):
        if not len(over):
            break
        cut = _cut(flow, limits, load_kva[:, over] - kept, kept)
        kept = kept - cut
        found = strain(limits.solve(flow, load_kva[:, over] - kept))
        is_better = found < least[over]
        best[:, over[is_better]] = (load_kva[:, over] - kept)[:, is_better]
        least[over] = np.minimum(least[over], found)
        goes_on = (found > 1) & cut.any(axis=0)
        over, kept = over[goes_on], kept[:, goes_on]
    return best


def _cut(flow: SwitchingFlow, limits: Limits, net_kva: Complexes, kept: Complexes) -> Complexes:
    """For each case's worst limit that generation adds to: what those generators must give up."""
    state, cut = flow.solve(net_kva), np.zeros_like(kept)
    readings = np.nan_to_num(limits.read(state))
    rows = [each.row for each in limits.each]
    phasors = np.nan_to_num(state.phasors(rows))
    turn = np.exp(-1j * np.angle(phasors)) * np.where(limits.is_real[:, None], np.sign(readings), 1)
    added = (flow.linear.phasor_change(kept, rows) * turn).real
    over = np.where(added > 0, np.abs(readings) - 1, 0)
    worst = over.argmax(axis=0)
    for limit in np.unique(worst[over.max(axis=0) > 0]).tolist():
        cases = np.flatnonzero((worst == limit) & (over[limit] > 0))
        slopes = flow.linear.phasor_slopes([rows[limit]]).T / limits.each[limit].radius
        by_node = (slopes * kept[:, cases].conj() * turn[limit, cases]).real
        per_kva = by_node / np.maximum(np.abs(kept[:, cases]), 1e-9)
        is_cut = per_kva > _LEAST_EFFECT * per_kva.max(axis=0)
        share = (over[limit, cases] + _INSIDE) / np.maximum((by_node * is_cut).sum(axis=0), 1e-9)
        cut[:, cases] = kept[:, cases] * is_cut * np.minimum(share, 1)
    return cut
