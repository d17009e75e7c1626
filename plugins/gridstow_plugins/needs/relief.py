"""The least active power at one bus that brings some places to their limits, by AC power flow."""

import numpy as np

from gridstow_plugins.needs.grouping import Group, Part
from gridstow_plugins.needs.regulated import Regulated
from gridstow_plugins.stress.arrays import Bools, Floats, Ints
from gridstow_plugins.stress.clock import tick
from gridstow_plugins.stress.screen import Band

_ROUNDS, _STEPPED_ROUNDS = 25, 12  # the second where taps make the readings jump
_PRECISION, _STEPPED_PRECISION = 1e-5, 3e-3  # of the need
_CLOSE = 2e-7  # of a limit
_CHUNK_VALUES = 2**19


def need_kw(part: Part, group: Group, band: Band, cases: Ints) -> tuple[Floats, dict[str, str]]:
    """(cases,), NaN where no active power can; and by place, a regulator that is the cause."""
    regulated = Regulated(part, group, band)
    slopes = group.sign * part.relief_per_kw(band, [group.bus])[:, 0]
    # A current that has turned round is still a current.
    band = Band(band.rows, band.side * band.is_real, band.most, band.is_real)
    chunks = np.array_split(cases, len(cases) * part.network.nodes // _CHUNK_VALUES + 1)
    found = [_solved(part, group, band, each, slopes, regulated) for each in chunks]
    held_by = {
        part.words.place(band.rows[k]): part.network.controls[regulated.control[k]].name
        for k in np.flatnonzero(np.any([is_held for _, is_held in found], axis=0))
    }
    return np.concatenate([kw for kw, _ in found]), held_by


def _solved(
    part: Part, group: Group, band: Band, cases: Ints, slopes: Floats, regulated: Regulated
) -> tuple[Floats, Bools]:
    """The need by case, and the rows that stay violated because a regulator holds them.

    By secants from below, and by false position once the need is bracketed.
    """
    flow, (node,) = part.standing.flow, part.network.nodes_of([group.bus])
    demand, is_stepped = part.standing.days.case_kva(cases), bool(part.network.controls)
    is_on = flow.switched_on(demand)
    limits = part.standing.limits
    # (rows, cases): the violations at the last try, if regulators hold all of them.
    is_held = np.zeros((len(band.rows), len(cases)), bool)

    def excess(at: Ints, kw: Floats) -> Floats:
        tick("sizing the need")
        net = demand[:, at]
        net[node] -= group.sign * kw
        state = flow.solve_with(net, is_on[:, at])
        readings = limits.read(state)[band.rows]
        if (regulated.control >= 0).any():
            is_over = band.sizes(readings) > 1 + _CLOSE
            is_held[:, at] = is_over & (regulated.holds(state.positions) | ~is_over).all(axis=0)
        return band.excess(readings)

    part.sample.solve(cases)
    sizes = band.sizes(part.sample.readings(cases, band.rows))
    low, high = np.zeros(len(cases)), np.full(len(cases), np.inf)
    at_low, at_high = sizes.max(axis=0).astype(float) - 1, np.zeros(len(cases))
    slope = slopes[sizes.argmax(axis=0)]
    high[at_low <= 0] = 0
    precision = _STEPPED_PRECISION if is_stepped else _PRECISION
    is_free = (sizes[regulated.control < 0] > 1 + _CLOSE).any(axis=0)
    if len(doubtful := np.flatnonzero((at_low > _CLOSE) & ~is_free)):
        excess(doubtful, low[doubtful])  # for the taps
    going = np.flatnonzero((at_low > 0) & (slope > 1e-12) & ~is_held.any(axis=0))
    for number in range(_STEPPED_ROUNDS if is_stepped else _ROUNDS):
        if not len(going):
            break
        lo, hi, over = low[going], high[going], at_low[going]
        is_bracketed = np.isfinite(hi)
        share = np.clip(over / (over - at_high[going]), 0.1 * is_stepped, 1 - 0.1 * is_stepped)
        # Aim a little beyond, so that a secant from below ends on the side that holds.
        step = (over + _CLOSE / 2) / slope[going] * (1 + precision / 2 + 0.03 * is_stepped * number)
        kw = lo + np.where(is_bracketed, share * np.where(is_bracketed, hi - lo, 0), step)
        found = excess(going, kw)
        holds, gained = found <= _CLOSE, (over - found) / (kw - lo)
        high[going[holds]], at_high[going[holds]] = kw[holds], found[holds]
        low[going[~holds]], at_low[going[~holds]] = kw[~holds], found[~holds]
        is_done = holds & (-found <= _CLOSE + precision * kw * slope[going])
        is_done |= high[going] - low[going] <= precision * kw
        is_stuck = is_held[:, going].any(axis=0) if is_stepped else gained <= 0
        is_useless = ~holds & ~is_bracketed & (np.isinf(found) | is_stuck)
        least = slope[going] / 3 if is_stepped else 1e-300
        slope[going] = np.where(holds, slope[going], np.maximum(gained, least))
        going = going[~is_done & ~is_useless]
    is_cause = np.asarray(is_held[:, np.isinf(high)].any(axis=1))
    return np.where(np.isfinite(high), high, np.nan), is_cause
