"""What curtailment costs in each slot, and how an injection at each site would change that.

A *bottleneck* is a limit in a slot. Each recorded hour of the slot owes some of its curtailment to
it, and relief saves that much and no more. So the saving is concave in the relief, and a mean hour
would miss most of it. A *lever* is a site, or after those a measure, whose kW are its units.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import TypeAlias

import attrs
import numpy as np

from gridstow import AcFlow, PlanningModel
from gridstow_plugins.curtailing.least_curtailment import Curtailed, SeasonalCurtailer
from gridstow_plugins.hours import Complexes, Floats, Hours, Ints, Operation

Place: TypeAlias = tuple[int, int]  # a row of `network.limits`, and a slot

_NO_EFFECT = 1e-4  # kW of curtailment per kVA injected
# A wire also lets each further kW count for less against the limit, which its tangent misses.
_WIRE_CREDIT = 3.0


@attrs.frozen(kw_only=True, eq=False)
class Bottleneck:
    relief: Complexes  # (levers,): in kW, per kW + j·per kvar injected
    # Each (hours,).
    useful_kw: Floats  # the relief at which the hour is clear of this limit
    value_per_kw: Floats  # money a year, until then

    def lines(self, least_kw: float, tolerance: float) -> tuple[Floats, Floats]:
        """Intercepts and slopes, whose least value at a relief is the money that it saves.

        They are chords that fall short by `tolerance` at most, of the saving at `least_kw` or more.
        """
        kinks, place = np.unique(self.useful_kw, return_inverse=True)
        rate = np.bincount(place, self.value_per_kw)[::-1].cumsum()[::-1]
        x = np.r_[0, kinks]
        y = np.r_[0, (rate * np.diff(x)).cumsum()]
        allowed = tolerance * np.maximum(y, np.interp(least_kw, x, y))
        kept = np.array([0, len(x) - 1])
        while (miss := (y - np.interp(x, x[kept], y[kept])) / allowed).max() > 1:
            kept = np.union1d(kept, miss.argmax())
        slopes = np.r_[np.diff(y[kept]) / np.diff(x[kept]), 0]
        intercepts = y[kept] - slopes * x[kept]
        if kept[1] == 1:
            return intercepts, slopes
        return np.r_[0, intercepts], np.r_[rate[0], slopes]


@attrs.frozen(kw_only=True, eq=False)
class Survey:
    """The curtailment under one schedule."""

    cost: Floats  # (slots,): money a year
    slopes: Complexes  # (levers, slots): the money saved a year, per kW + j·per kvar injected
    bottlenecks: dict[Place, Bottleneck]

    @property
    def cost_by_row(self) -> dict[int, float]:
        """Money a year; zero for any other row."""
        cost: dict[int, float] = defaultdict(float)
        for (row, _), each in self.bottlenecks.items():
            cost[row] += float(each.value_per_kw @ each.useful_kw)
        return cost


def survey(
    model: PlanningModel, operation: Operation, allowed: Ints, hours_by_year: dict[int, Hours]
) -> Survey:
    """Replay hours whose weights sum to one year. A negative price counts as zero."""
    any_hours = next(iter(hours_by_year.values()))
    cost = np.zeros(24 * len(any_hours.typical.values))
    curtailer = SeasonalCurtailer(any_hours.study, operation, allowed)
    shape = len(cost), len(model.site_bus) + len(model.measures)
    slopes: dict[int, Complexes] = defaultdict(lambda: np.zeros(shape, complex))
    hinges: dict[int, list[Floats]] = defaultdict(list)
    for year, hours in hours_by_year.items():
        suspects = curtailer.suspects(hours, [year])[0] & (hours.price_per_kwh > 0)
        for _, chunk, found in curtailer.solve(hours, suspects, year):
            value = chunk.weight_h * chunk.price_per_kwh
            cost += np.bincount(chunk.slot, value * found.generator_kw.sum(axis=1), len(cost))
            for row, at, owed_kw, per_kva, most in _gradients(model, operation.flow, found):
                np.add.at(slopes[row], chunk.slot[at], value[at, None] * per_kva)
                hinges[row].append(np.array([chunk.slot[at], owed_kw / most, value[at] * most]))
    bottlenecks = {}
    for row in sorted(hinges):
        slots, useful_kw, value_per_kw = np.hstack(hinges[row])
        for slot in np.unique(slots).astype(int).tolist():
            own = slots == slot
            bottlenecks[row, slot] = Bottleneck(
                relief=slopes[row][slot] / value_per_kw[own].sum(),
                useful_kw=useful_kw[own],
                value_per_kw=value_per_kw[own],
            )
    total = sum(slopes.values(), np.zeros(shape, complex))
    return Survey(cost=cost, slopes=total.T, bottlenecks=bottlenecks)


def _gradients(
    model: PlanningModel, flow: AcFlow, found: Curtailed
) -> Iterable[tuple[int, Ints, Floats, Complexes, Floats]]:
    """For each binding row: its hours, the kW owed to it, the kW that each lever saves, and the
    most that a kVA does.

    The linear program shares an hour's curtailment out among its rows. The AC flow at the curtailed
    point then says what a site does to each row, against what the curtailment did.
    """
    site_nodes = flow.network.nodes_of(model.site_bus)
    credit = [
        1.0 if each.injection else _WIRE_CREDIT * (each.effect not in flow.network.changes)
        for each in model.measures
    ]
    total_kw, priced_kw = found.generator_kw.sum(axis=1), found.priced_kw.sum(axis=1)
    binds = (found.priced_kw > 0) & ((total_kw > 0) & ~found.not_converged)[:, None]
    for row in np.unique(found.row[binds]).tolist():
        at = np.flatnonzero((binds & (found.row == row)).any(axis=1))
        own_kw = (found.priced_kw * (found.row == row))[at].sum(axis=1)
        state = flow.solve(found.demand_kva[:, at])
        along = np.exp(1j * np.angle(phasor := state.phasors([row])[0]))
        rise = state.sensitivity("phasors", row, along)
        eased = (rise * found.curtailed_kva[:, at].conj()).real.sum(axis=0)
        by_lever, per_rise = rise[site_nodes], -own_kw / np.where(eased > 0, eased, np.inf)
        most = np.abs((rise if credit else by_lever) * per_rise).max(axis=0)
        if credit:
            effects = model.effects(state)
            moved = effects.on_phasor(row, along) - np.abs(phasor) * effects.on_rating(row)
            by_lever = np.vstack([by_lever, moved * np.array(credit)[:, None] ** (moved < 0)])
        kept, owed_kw = most > _NO_EFFECT, own_kw * total_kw[at] / priced_kw[at]
        yield row, at[kept], owed_kw[kept], (by_lever * per_rise).T[kept], most[kept]
