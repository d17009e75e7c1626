"""The AC flow with what is on call."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from gridstow import AcFlow, AcState, OnCall
from gridstow_plugins.stress.arrays import Bools, Complexes, Floats, Ints, Network
from gridstow_plugins.stress.limits import NEAR, Limits

_ALL_CHOICES = 4  # of so many devices every choice is tried; more are switched one at a time
_SWEEPS = 3
_KEPT_DAYS = 4  # a day that was judged is soon asked for again, for what is on


class SwitchingFlow(AcFlow):
    """A flow in which what is on call is switched on wherever that helps to keep the limits."""

    def __init__(self, network: Network, devices: Sequence[OnCall], limits: Limits) -> None:
        super().__init__(network)
        self.devices, self.limits = devices, limits
        self._days: dict[int, tuple[Bools, Complexes, Floats]] = {}

    def solve(self, demand_kva: Complexes, shunt_kvar: Any = None, **options: Any) -> AcState:
        if not self.devices:
            return super().solve(demand_kva, shunt_kvar, **options)
        return self.solve_with(demand_kva, self.switched_on(demand_kva))

    def solve_with(self, demand_kva: Complexes, is_on: Bools | Floats, **options: Any) -> AcState:
        """`is_on` is (devices, cases)."""
        if not self.devices:
            return super().solve(demand_kva, **options)
        buses = [each.bus for each in self.devices]
        kva = np.array([[each.kva] for each in self.devices], complex) * is_on
        is_shunt = np.array([[each.is_shunt] for each in self.devices])
        called, shunts = (
            self.network.at_nodes(buses, kva * each) for each in (~is_shunt, is_shunt)
        )
        return super().solve(demand_kva - called, shunts.imag, **options)

    def switched_on(self, demand_kva: Complexes) -> Bools:
        """(devices, cases)."""
        if not self.devices:
            return np.zeros((0, demand_kva.shape[1]), bool)
        return self.at_its_best(demand_kva)[0]

    def at_its_best(
        self, demand_kva: Complexes, only_if_over: bool = False
    ) -> tuple[Bools, Complexes, Floats]:
        """All off, or all on, and then other choices while a limit is violated.

        Returns what is on, the readings and the positions of the network's own controls.
        """
        if only_if_over or not self.devices or demand_kva.shape[1] != 24:
            return self._at_its_best(demand_kva, only_if_over)
        if (key := hash(demand_kva.tobytes())) not in self._days:
            self._days = dict([*self._days.items()][-_KEPT_DAYS:])
            self._days[key] = self._at_its_best(demand_kva, only_if_over)
        return self._days[key]

    def _at_its_best(
        self, demand_kva: Complexes, only_if_over: bool
    ) -> tuple[Bools, Complexes, Floats]:
        is_on = np.zeros((len(self.devices), demand_kva.shape[1]), bool)
        state = self.solve_with(demand_kva, is_on)
        readings, positions = self.limits.read(state), state.positions.copy()
        if not self.devices:
            return is_on, readings, positions
        least = strain(readings)

        def take(tried: Bools, cases: Ints) -> bool:
            state = self.solve_with(demand_kva[:, cases], tried)
            found = self.limits.read(state)
            is_better = strain(found) < least[cases] - 1e-12
            at = cases[is_better]
            is_on[:, at], least[at] = tried[:, is_better], strain(found[:, is_better])
            readings[:, at], positions[:, at] = found[:, is_better], state.positions[:, is_better]
            return bool(len(at))

        # Storage may need the room of an hour that is only near a limit, to charge.
        if len(near := np.flatnonzero(least > (1 if only_if_over else 1 - NEAR / 2))):
            take(~is_on[:, near], near)
        count = len(self.devices)
        if count <= _ALL_CHOICES:
            for choice in list(product([True, False], repeat=count))[1:-1]:
                if len(over := np.flatnonzero(least > 1)):
                    take(np.repeat(np.array(choice)[:, None], len(over), axis=1), over)
        for _ in range(_SWEEPS if count > _ALL_CHOICES else 0):
            over, flips = np.flatnonzero(least > 1), np.eye(count, dtype=bool)[:, :, None]
            if not len(over) or not any([take(is_on[:, over] ^ k, over) for k in flips]):  # noqa: C419
                break
        return is_on, readings, positions


def strain(readings: Complexes) -> Floats:
    """(cases,): the worst reading, and past 1 the sum of all excesses."""
    size = np.abs(readings)
    found = np.minimum(size.max(axis=0), 1) + np.maximum(size - 1, 0).sum(axis=0)
    return np.asarray(np.nan_to_num(found, nan=np.inf))
