"""Placeholders for `init`: a type of line, one of transformer and a rule that fit a network."""

from collections import Counter

import numpy as np

from gridstow.network.model import Network
from gridstow.readers.violations import primary_kv, secondary_below_kv

_LINE_KEYS = ("r_ohm_per_km", "x_ohm_per_km", "max_i_ka", "cost_per_km")
# Aluminium cables, by the highest voltage in kV that each is taken for.
_CABLES = {
    1: (0.125, 0.08, 0.36, 60_000),
    60: (0.164, 0.11, 0.36, 80_000),
    np.inf: (0.06, 0.14, 0.6, 600_000),
}
_COST_PER_MVA, _LEAST_COST = 25_000, 10_000


def secondaries_kv(network: Network) -> float | None:
    """The `below_kv` of a feeder's secondaries; None without any, and for a balanced network."""
    if network.is_balanced:
        return None
    limits = network.limits
    levels_kv = np.unique(limits.nominal_kv[limits.is_voltage & ~limits.at_supply])
    return secondary_below_kv(network, levels_kv.tolist())


def line_type(network: Network) -> dict[str, float]:
    """For a feeder's primary voltage, else that of most lines; empty if none can be reinforced."""
    levels = Counter(network.branches.from_kv[_replaceable(network, "line")].round(3).tolist())
    if not levels:
        return {}
    ((kv, _),) = levels.most_common(1)
    cable = next(each for highest_kv, each in _CABLES.items() if kv <= highest_kv)
    return {"voltage_kv": kv, **dict(zip(_LINE_KEYS, cable, strict=True))}


def transformer_type(network: Network) -> dict[str, float]:
    """Twice the largest one, which on a feeder must supply the primary; empty if there is none."""
    branches, rating_kva = network.branches, network.branches.from_rating_kva
    rated = [each for each in _replaceable(network, "trafo") if np.isfinite(rating_kva[each])]
    if not rated:
        return {}
    largest = max(rated, key=lambda each: rating_kva[each])
    low_kv, high_kv = sorted(float(kv[largest]) for kv in (branches.from_kv, branches.to_kv))
    mva = float(f"{2 * rating_kva[largest] / 1000:.2g}")
    return {
        "vn_hv_kv": round(high_kv, 3),
        "vn_lv_kv": round(low_kv, 3),
        "sn_mva": mva,
        "vk_percent": 6 if low_kv <= 1 else 12,
        "vkr_percent": 1 if low_kv <= 1 else 0.4,
        "cost": max(round(_COST_PER_MVA * mva), _LEAST_COST),
    }


def _replaceable(network: Network, table: str) -> list[int]:
    branches = network.branches
    fits = branches.replaceable & np.array([own == table for own in branches.table], bool)
    if not network.is_balanced:
        fits &= np.isclose(np.minimum(branches.from_kv, branches.to_kv), primary_kv(network))
        if table == "trafo":  # one with a single voltage is a regulator
            fits &= ~np.isclose(branches.from_kv, branches.to_kv)
    return np.flatnonzero(fits).tolist()
