"""What each site is worth at each whole size, when its prices are shifted."""

import numpy as np

from gridstow.arrays import Floats, Ints
from gridstow.solve.cuts import Pricer
from gridstow.solve.pricing import price_sites

NONE = -1e30  # the value of a size that no plan has
# Where sites are priced, as shares of their largest shift. Prices have kinks near 0.
SHIFTS = np.array([-1, -0.4, -0.15, -0.05, 0, 0.05, 0.15, 0.4, 1])
_AT_ONCE = 24  # sites; their arrays then stay in the cache


class SiteTables:
    """Each ratio of battery to inverter that is priced gives a tangent; the lowest one counts."""

    def __init__(self, pricer: Pricer, prices: Floats, push: Floats, largest_shift: Floats) -> None:
        """A site's active and reactive `prices` fall by shift × `push`, which is (2, slots)."""
        self._pricer, self._prices, self._push = pricer, prices, push
        self._largest_shift = largest_shift
        self._tangents: list[dict[float, Floats]] = [{} for _ in pricer.program.cycles]

    def has(self, cycle: int, ratio: float) -> bool:
        return any(abs(ratio - known) <= 0.01 * ratio for known in self._tangents[cycle])

    def add(self, cycle: int, ratio: float) -> None:
        pricer = self._pricer
        sites = np.flatnonzero(pricer.program.site_cycle == cycle)
        kwh, kva = pricer.module_kwh[sites[0]], pricer.module_kva[sites[0]]
        parts = []
        for some in np.array_split(sites, len(sites) // _AT_ONCE + 1):
            prices = np.repeat(self._prices[:, some], len(SHIFTS), axis=1)
            shifts = np.outer(self._largest_shift[some], SHIFTS).reshape(-1, 1)
            prices[:2] -= shifts * self._push[:, None]
            hours = np.full(len(shifts), ratio * kwh / kva)
            worth = price_sites(pricer.program.cycles[cycle], prices, hours, halvings=16)
            parts.append([kwh * worth.per_kwh, kva * worth.per_kva])
        self._tangents[cycle][ratio] = np.hstack(parts).reshape(2, len(sites), len(SHIFTS), 1)

    def best(self, master: Floats) -> tuple[list[Floats], list[Ints]]:
        """By site, over (inverter modules, shift): the best value, and the batteries it takes."""
        program = self._pricer.program
        values: dict[int, Floats] = {}
        chosen: dict[int, Ints] = {}
        for number, cycle in enumerate(program.cycles):
            sites, storage = np.flatnonzero(program.site_cycle == number), cycle.storage
            costs = program.sizes(master)[:, sites, None, None]
            tangents = np.array(list(self._tangents[number].values()))
            value = np.full((len(sites), storage.max_power_modules + 1, len(SHIFTS)), NONE)
            best = np.zeros(value.shape, int)
            value[:, 0] = 0
            for inverters in range(1, storage.max_power_modules + 1):
                most = min(storage.max_energy_modules, inverters * cycle.most_modules + 1e-9)
                if len(batteries := np.arange(int(not storage.inverter_only), int(most) + 1)):
                    earned = (tangents[:, 0] * batteries + tangents[:, 1] * inverters).min(axis=0)
                    earned += costs[0] * batteries + costs[1] * inverters + costs[2]
                    value[:, inverters] = earned.max(axis=2)
                    best[:, inverters] = batteries[earned.argmax(axis=2)]
            values |= zip(sites.tolist(), value, strict=True)
            chosen |= zip(sites.tolist(), best, strict=True)
        return [values[n] for n in range(program.sites)], [chosen[n] for n in range(program.sites)]
