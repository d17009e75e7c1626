"""The most relief for the money, in a linear model of the worst violations."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from gridstow import AcState, PlanningModel
from gridstow_plugins.construction.stock import Prices, Stock, allowed_battery, module_sizes
from gridstow_plugins.holding.standing import Standing
from gridstow_plugins.stress.arrays import Bools, Complexes, Floats, Ints
from gridstow_plugins.stress.clock import tick
from gridstow_plugins.stress.limits import NEAR, TOLERANCE

_VOLTAGES, _NEAR_VOLTAGES = 12, 4  # that get a row, of those violated and of those that are near
_CURRENTS, _NEAR_CURRENTS = 400, 20
_SHARED_CURRENTS = 4  # for which new wires elsewhere count, as they do in a loop
_SHARING = 0.01  # of a limit; a wire that moves a current less only saves it some losses
_SITES = 24  # the strongest, among which storage is chosen
_ACTIVE_SHARES = (1.0, 0.8, 0.0)  # of an inverter's rating; the rest is reactive
_MULTIPLES = 2.0 ** np.arange(12)
_RESCORED = 48  # moves whose worth is worked out again after each purchase


@attrs.frozen(kw_only=True, eq=False)
class Look:
    """Some hard hours of one state of the network, as a plan leaves them."""

    standing: Standing
    state: AcState
    hours_needed: Floats  # (hours,): the energy that each one's day lacks, over its power
    may_store: Bools  # (sites,): those that may be built, and are not out


@attrs.frozen(kw_only=True, eq=False)
class Rows:
    """A size is |reading + effects · what is added| / (1 + rating · what is added)."""

    units: Floats  # (measures,): where they were taken
    readings: Complexes  # (rows,)
    is_voltage: Bools
    effect: Complexes  # (measures, rows)
    rating: Floats
    per_kw: Complexes  # (sites, rows)
    per_kvar: Complexes
    hours_needed: Floats

    @classmethod
    def of(cls, model: PlanningModel, looks: Sequence[Look], units: Floats) -> "Rows":
        each = [_rows(model, look) for look in looks]
        return cls(
            units=units, **{k: np.concatenate([own[k] for own in each], -1) for k in each[0]}
        )

    def excess(self, units: Floats) -> float:
        moved = np.flatnonzero(added := units - self.units)
        readings = self.readings + added[moved] @ self.effect[moved]
        rating = np.maximum(1 + added[moved] @ self.rating[moved], 1e-3)
        return float((np.abs(readings) / rating).max(initial=0) - 1)


def _rows(model: PlanningModel, look: Look) -> dict[str, Any]:
    standing, state = look.standing, look.state
    limits, network = standing.limits, standing.flow.network
    readings = limits.read(state)
    chosen, hours = _chosen(standing, readings)
    rows, found = standing.network_limits.rows[chosen], readings[chosen, hours]
    is_voltage, radius = limits.is_real[chosen], np.array([limits.each[k].radius for k in chosen])
    effect = np.zeros((len(model.measures), len(rows)), complex)
    rating = np.zeros(effect.shape)
    # An injection moves a current much as in the linear flow. A voltage also has the taps to ask.
    per_kw = standing.flow.linear.phasor_slopes(rows).T / radius
    per_kvar = -1j * per_kw
    effects = model.effects(state) if model.measures else None
    is_wire, shared = standing.task.branch >= 0, 0
    for k, (row, hour) in enumerate(zip(rows.tolist(), hours.tolist(), strict=True)):
        tick("constructing a first plan")
        if is_voltage[k] and look.may_store.any():
            per_kw[:, k], per_kvar[:, k] = (
                each[:, hour] for each in limits.slopes(state, chosen[k])
            )
        if effects and is_voltage[k]:
            along = limits.direction(state, chosen[k])
            effect[:, k] = effects.on_phasor(row, along)[:, hour] / radius[k]
        elif effects and is_wire.any():
            rating[:, k] = effects.on_rating(row)[:, hour]
            if (shared := shared + 1) <= _SHARED_CURRENTS:
                real, imaginary = (effects.on_phasor(row, part)[:, hour] for part in (1, 1j))
                moved = (real + 1j * imaginary) / radius[k]
                effect[:, k] = moved * (np.abs(moved) > _SHARING)
    kva, nodes = standing.task.unit_kva[~is_wire, None], standing.task.node[~is_wire]
    injected = kva.real * per_kw[nodes] + kva.imag * per_kvar[nodes]
    effect[~is_wire] = np.where(is_voltage, effect[~is_wire], injected)
    effect[standing.task.is_on_call[:, None] & ((effect * found.conj()).real > 0)] = 0
    effect[standing.lost], rating[standing.lost] = 0, 0
    sites, works = network.nodes_of(model.site_bus), look.may_store[:, None]
    return {
        "readings": found,
        "is_voltage": is_voltage,
        "effect": effect,
        "rating": rating,
        "per_kw": per_kw[sites] * works,
        "per_kvar": per_kvar[sites] * works,
        "hours_needed": look.hours_needed[hours],
    }


def _chosen(standing: Standing, readings: Complexes) -> tuple[Ints, Ints]:
    """Limits and hours: each overloaded branch, a spread of the voltages, and some near ones."""
    limits, found = standing.limits, []
    branch = standing.flow.network.limits.branch[standing.network_limits.rows]
    for size, among in (
        (-readings.real, limits.is_real),
        (readings.real, limits.is_real),
        (np.abs(readings), ~limits.is_real),
    ):
        worst = np.where(among, size.max(axis=1), -np.inf)
        order = np.argsort(-worst, kind="stable")[: (worst > 1 - NEAR).sum()]
        counts = _VOLTAGES, _NEAR_VOLTAGES
        if among is limits.is_real:
            peaks = limits.to_watch(np.maximum(worst, 0)[:, None] + 0j)
            order = order[np.isin(order, peaks) | (worst[order] > 1 + TOLERANCE)]
        else:
            order = order[np.sort(np.unique(branch[order], return_index=True)[1])]
            counts = _CURRENTS, _NEAR_CURRENTS
        over = order[worst[order] > 1 + TOLERANCE]
        kept = np.r_[over[:: len(over) // counts[0] + 1], order[len(over) :][: counts[1]]]
        found.append([kept, size[kept].argmax(axis=1)])
    chosen, hours = np.hstack(found)
    return chosen, hours


class Greedy:
    """A *column* is a measure, or storage at a site with some share of active power."""

    def __init__(
        self,
        model: PlanningModel,
        rows: Rows,
        prices: Prices,
        stock: Stock,
        floor: Stock,
        ceiling: Stock,
        branch: Ints,
    ) -> None:
        self._model, self._stock, self._ceiling = model, stock, ceiling
        self._readings, self._is_voltage = rows.readings, rows.is_voltage
        sites, storage, self._battery = _storage(model, rows, stock, ceiling)
        self._sites, self._measures = sites, len(stock.units)
        self._effect = np.vstack([rows.effect, storage])
        self._rating = np.vstack([rows.rating, np.zeros(storage.shape)])
        by_site = prices.by_site[:, sites]
        self._price = np.r_[prices.by_measure[0], by_site[0] * self._battery + by_site[1]]
        self._to_open = np.r_[prices.by_measure[1], by_site[2] * (stock.modules[1, sites] == 0)]
        room = ceiling.modules[:, sites] - stock.modules[:, sites]
        most = np.minimum(
            room[1], np.ceil((room[0] + 1e-9) / np.maximum(self._battery, 1e-18) - 1e-6)
        )
        self._start, self._least = (np.r_[each.units, 0 * sites] for each in (stock, floor))
        self._most, self._branch = (
            np.r_[ceiling.units, most],
            np.r_[branch, np.full(len(sites), -1)],
        )

    def bought(self, margins: tuple[float, float]) -> Stock:
        """It aims within the limits by these margins, of currents and of voltages."""
        # What is violated must come inside. What is near may not leave, but is no reason to buy.
        aim = 1 - np.where(self._is_voltage, *margins[::-1])
        size = np.abs(self._readings)
        self._aim, units = (
            np.where(size > 1 + TOLERANCE, aim, np.maximum(aim, size)),
            self._start.copy(),
        )
        is_useful = (self._most > self._least) & (
            self._effect.any(axis=1) | self._rating.any(axis=1)
        )
        steps = np.r_[-1, _MULTIPLES]
        is_possible = (steps <= (self._most - units)[:, None]) & (
            steps >= (self._least - units)[:, None]
        )
        is_possible[self._branch >= 0, 0] = False  # a wire that goes would be missed elsewhere
        columns, step = np.nonzero(is_useful[:, None] & is_possible)
        moves, scores = (columns, steps[step]), np.zeros(len(columns))
        for _ in range(4 * len(size) + 20 if len(columns) else 0):
            tick("constructing a first plan")
            if not self._lack(units):
                break
            # Relief is worth less as more is bought, so the others' last scores are a guide.
            for among in (np.argsort(-scores, kind="stable")[:_RESCORED], np.arange(len(scores))):
                rest = np.delete(scores, among).max(initial=0)
                scores[among] = self._scores(units, moves[0][among], moves[1][among])
                if (best := scores[among].max()) > 0 and best >= rest / 1.1:
                    break
            else:
                break
            move = among[scores[among].argmax()]
            column = moves[0][move]
            if self._branch[column] >= 0 and moves[1][move] > 0:
                units[self._branch == self._branch[column]] = 0
            units[column] += moves[1][move]
        return self._as_stock(self._without_spare(units))

    def _lack(self, units: Floats) -> float:
        return float(self._lacks(*self._at(units)))

    def _at(self, units: Floats) -> tuple[Complexes, Floats]:
        moved = np.flatnonzero(added := units - self._start)
        return self._readings + added[moved] @ self._effect[moved], 1 + added[moved] @ self._rating[
            moved
        ]

    def _lacks(self, readings: Complexes, rating: Floats) -> Floats:
        over = np.abs(readings) / np.maximum(rating, 1e-3) - self._aim
        return np.asarray(np.where(over > 1e-9, over, 0).sum(axis=-1))

    def _scores(self, units: Floats, columns: Ints, steps: Floats) -> Floats:
        """Each move's relief over its price. A wire ousts any other on its branch."""
        (readings, rating), branch = self._at(units), self._branch[columns]
        on_branch = np.full(self._branch.max(initial=0) + 2, -1)
        on_branch[self._branch[units > 0]] = np.flatnonzero(units > 0)
        rival = np.where((branch >= 0) & (steps > 0), on_branch[branch], -1)
        swaps = np.flatnonzero(rival >= 0)
        changes = [steps[:, None] * each[columns] for each in (self._effect, self._rating)]
        for change, each in zip(changes, (self._effect, self._rating), strict=True):
            change[swaps] -= each[rival[swaps]]
        relief = self._lacks(readings, rating) - self._lacks(
            readings + changes[0], rating + changes[1]
        )
        price = steps * self._price[columns] + self._to_open[columns] * (units[columns] == 0)
        price[swaps] -= self._price[rival[swaps]]
        after = units[columns] + steps
        is_allowed = (after >= self._least[columns]) & (after <= self._most[columns])
        is_allowed[swaps] &= self._least[rival[swaps]] == 0
        least_price = self._price[columns] * np.where(steps > 0, 1e-3, 1) + 1e-9
        return np.where(is_allowed & (relief > 1e-9), relief / np.maximum(price, least_price), 0)

    def _without_spare(self, units: Floats) -> Floats:
        """What was bought early may not be needed beside what came later."""
        lack, bought = self._lack(units), np.flatnonzero(units > self._start)
        for column in bought[np.argsort(-self._price[bought], kind="stable")]:
            is_swap = (
                self._branch[column] >= 0
                and self._start[self._branch == self._branch[column]].any()
            )
            while units[column] > self._start[column] and not is_swap:
                units[column] -= 1
                if self._lack(units) > lack + 1e-12:
                    units[column] += 1
                    break
        return units

    def _as_stock(self, units: Floats) -> Stock:
        modules, added = self._stock.modules.copy(), units[self._measures :]
        for n in np.unique(self._sites[added > 0]).tolist():
            own = added * (self._sites == n)
            modules[1, n] = min(modules[1, n] + own.sum(), self._ceiling.modules[1, n])
            fewest, most = allowed_battery(self._model, n, modules[1, n])
            wanted = max(modules[0, n] + np.ceil(own @ self._battery - 1e-6), fewest)
            modules[0, n] = min(wanted, most, self._ceiling.modules[0, n])
            if modules[0, n] < fewest:  # too small an inverter to cycle one module
                modules[:, n] = fewest, self._ceiling.modules[1, n]
        return Stock(modules, units[: self._measures])


def _storage(
    model: PlanningModel, rows: Rows, stock: Stock, ceiling: Stock
) -> tuple[Ints, Complexes, Floats]:
    """By column: its site, the effect of an inverter module, and the battery modules for that."""
    over, turn = np.maximum(np.abs(rows.readings) - 1, 0), np.exp(-1j * np.angle(rows.readings))
    reach = np.hypot((rows.per_kw * turn).real, (rows.per_kvar * turn).real)
    reach *= (ceiling.modules[1] > stock.modules[1])[:, None]
    # The strongest for all violations together, for each one, and the sites that are open.
    best = np.argsort(-(reach @ over), kind="stable")[:_SITES]
    sites = np.unique(
        np.r_[best, reach.argmax(axis=0)[over > 0][:_SITES], np.flatnonzero(stock.modules[1])]
    )
    sites = np.repeat(sites[reach[sites].any(axis=1)], len(_ACTIVE_SHARES))
    active = np.resize(_ACTIVE_SHARES, len(sites))[:, None]
    kwh, kva = module_sizes(model)[:, sites]
    parts = [
        -np.sign((each[sites] * turn).real) * each[sites] for each in (rows.per_kw, rows.per_kvar)
    ]
    effect = kva[:, None] * (active * parts[0] + np.sqrt(1 - active**2) * parts[1])
    is_helped = (reach[sites] > 0.1 * reach.max(axis=0)) & (over > 0)
    hours = (is_helped * rows.hours_needed).max(axis=1, initial=0)
    kinds = [model.site_technology[n] for n in sites]
    usable = np.array([each.depth_of_discharge * each.discharge_efficiency for each in kinds])
    return sites, effect, active[:, 0] * kva * hours / usable / kwh
