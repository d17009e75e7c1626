"""Rows on the sites' sizes that rule out every placement without a spare at once.

A stress day with one site out only makes the optimiser move that site next door. But over a run of
hours, no site can relieve a limit by more than a sum that is linear in its kWh and kVA, and the
others must do what is needed whichever site is out.
"""

from collections.abc import Sequence

import attrs
import numpy as np

from gridstow import PlanningModel
from gridstow_plugins.holding.checking import Case
from gridstow_plugins.holding.tangents import LinearLimit
from gridstow_plugins.stress.arrays import Bools, Floats, Ints
from gridstow_plugins.stress.limits import TOLERANCE

# Any price of stored energy gives a valid bound. These are shares of what a kWh does in the worst
# hour: 0 is tight for a site that is short of power, and 1 for one that is short of energy.
_PRICES = (0.0, 0.5, 0.8, 0.95, 1.0)
_LIMITS = 3  # that get such rows, each time a plan is refused
_MOST_SITES = 120  # that are left out in turn; the rows grow with its square


@attrs.frozen(kw_only=True, eq=False)
class Reserve:
    """need + by_measure · units ≤ Σ (per_kwh · kWh + per_kva · kVA) over the sites in service.

    All are means over a run of hours, in shares of the limit.
    """

    case: Case
    limit: LinearLimit
    hour: int  # the worst
    need: float
    by_measure: Floats
    per_kwh: Floats
    per_kva: Floats
    always_out: Ints  # sites
    out_in_turn: Ints


def reserves(
    model: PlanningModel, case: Case, limits: Sequence[LinearLimit], sizes: Floats, is_out: Bools
) -> list[Reserve]:
    """For the limits that need most. `sizes` is the kWh and the kVA by site of the last plan."""
    found = [_Relief(model, e.relaxed_in(e.is_split), sizes * ~is_out) for e in limits]
    found = sorted((each for each in found if each.lack.max() > TOLERANCE), key=_Relief.rank)
    distinct = {each.limit.tangent.limit: each for each in reversed(found)}
    # With several sites out, the largest moves and the others stay.
    out = np.flatnonzero(is_out)
    always_out = out[np.argsort(sizes[1, out], kind="stable")][:-1]
    return [
        each.reserve(case, hours, price, always_out)
        for each in sorted(distinct.values(), key=_Relief.rank)[:_LIMITS]
        for hours, price in each.choices()
    ]


class _Relief:
    """What one limit needs in each hour, and the most that sites can give."""

    def __init__(self, model: PlanningModel, limit: LinearLimit, sizes: Floats) -> None:
        self.limit, self._sizes, tangent = limit, sizes, limit.tangent
        self.hour = hour = int(np.where(limit.kept, np.abs(limit.readings), 0).argmax())
        readings = np.full(24, limit.readings[hour]) if tangent.is_real else limit.readings
        turn = np.exp(-1j * np.angle(readings))
        self.lack: Floats = (tangent.base * turn).real - limit.radius  # with the present measures
        self._need = self.lack + (limit.offset * turn).real
        by_measure = limit.by_measure * turn.real
        is_on_call = limit.standing.task.is_on_call[:, None]
        self._by_measure = np.where(is_on_call, np.minimum(by_measure, 0), by_measure)
        self._per_kw, self._per_kvar = -(tangent.per_kw * turn).real, (tangent.per_kvar * turn).real
        self._depth, self._into, self._out_of = np.array(
            [
                (kind.depth_of_discharge, kind.charge_efficiency, kind.discharge_efficiency)
                for kind in model.site_technology
            ]
        ).T

    def rank(self) -> float:
        return -float(self.lack.max())

    def choices(self) -> list[tuple[tuple[int, ...], float]]:
        """Hours and a price: for power, for energy, and what the sites in service miss most."""
        runs = [(0, 24)] + [(start, count) for start in range(24) for count in range(1, 24)]
        member = np.array([(np.arange(24) - start) % 24 < count for start, count in runs])
        chosen = [(np.arange(24) == self.lack.argmax(), 0.0)]
        chosen.append((member[(member @ self.lack).argmax()], 1.0))
        missed = []
        for price in _PRICES:
            per_kwh, per_kva = self._most(price)
            stored = (per_kwh @ self._sizes[0]) * ~member.all(axis=1)
            missed.append(member @ (self.lack - self._sizes[1] @ per_kva) - stored)
        place, run = np.unravel_index(np.argmax(missed), np.shape(missed))
        if self._sizes.any() and missed[place][run] > 0:
            chosen.append((member[run], _PRICES[place]))
        return list(dict.fromkeys((tuple(np.flatnonzero(h).tolist()), p) for h, p in chosen))

    def reserve(self, case: Case, hours: Sequence[int], price: float, always_out: Ints) -> Reserve:
        (per_kwh, by_hour), run = self._most(price), list(hours)
        per_kva = by_hour[:, run].mean(axis=1)
        # A store ends the day as it began, so over all of it there is nothing to draw on.
        per_kwh = per_kwh / len(run) * (len(run) < 24)
        reach = np.abs(self._per_kw + 1j * self._per_kvar)[:, run].mean(axis=1)
        reach[always_out] = 0
        helping = np.argsort(-reach, kind="stable")[: (reach > 1e-3 * reach.max()).sum()]
        return Reserve(
            case=case,
            limit=self.limit,
            hour=self.hour,
            need=float(self._need[run].mean()),
            by_measure=self._by_measure[:, run].mean(axis=1),
            per_kwh=per_kwh,
            per_kva=per_kva,
            always_out=always_out,
            out_in_turn=helping[:_MOST_SITES],
        )

    def _most(self, price: float) -> tuple[Floats, Floats]:
        """The relief of a nameplate kWh, (sites,), and that of a kVA, (sites, hours)."""
        worst = self._per_kw[:, self.hour]
        of_stored = price * worst * np.where(worst > 0, self._out_of, 1 / self._into)
        discharging = self._per_kw - (of_stored / self._out_of)[:, None]
        charging = (of_stored * self._into)[:, None] - self._per_kw
        active = np.maximum(np.maximum(discharging, charging), 0)
        return np.abs(of_stored) * self._depth, np.hypot(active, self._per_kvar)
