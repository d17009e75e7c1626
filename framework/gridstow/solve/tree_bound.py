"""A bound and a plan by dynamic programming along the feeders, at the prices of one dispatch.

A cut fixes each branch's μ, so it sees no harm in piling modules behind one branch. Any μ is valid
for any one plan, though. Here μ = the dispatch's flow + θ × the fleet's mean schedule, and θ is
chosen anew for each count of inverter modules beyond the branch. All that a subtree feels of the θ
above it is one number, its *shift*, so its best value is a table over count and shift. That table
is convex in the shift, so interpolating it errs on the safe side.
"""

from collections import Counter

import attrs
import numpy as np

from gridstow.arrays import Floats, Ints
from gridstow.solve.cuts import Market, Pricer
from gridstow.solve.dispatch import Dispatch
from gridstow.solve.pricing import price_sites
from gridstow.solve.trials import most_from_integers
from gridstow.solve.watch import Watch

_NONE = -1e30  # the value of a count that no plan has
# Shifts, as shares of the largest one: where sites are priced, and where tables are kept.
_PRICED = np.array([-1, -0.4, -0.15, -0.05, 0, 0.05, 0.15, 0.4, 1])
_SHIFTS = np.linspace(-1, 1, 81)
_THETAS = np.linspace(-1, 1, 61)


@attrs.frozen(eq=False)
class Table:
    """The best value of some sites by (count, shift), and how it was made up."""

    value: Floats
    site: int | None = None
    parts: tuple["Table", ...] = ()
    group: int | None = None


class TreeBound:
    def __init__(self, pricer: Pricer, market: Market, anchor: Dispatch) -> None:
        self._pricer, self._market = pricer, market
        program, reach = pricer.program, pricer.reach
        self._step = np.round(pricer.module_kva / pricer.module_kva.min()).astype(int)
        self._sizes = program.sizes(anchor.point.master)
        rating_kva = self._sizes[1] @ pricer.module_kva
        schedule = anchor.point.site.reshape(4, program.sites, -1)[:2].sum(axis=1)
        schedule *= pricer.module_kva.min() / rating_kva
        count = len(reach.direction)
        weight = market.weight[: 2 * count].reshape(2, count, -1)
        flows = market.flows[: 2 * count].reshape(2, count, -1)
        # Branches take part if their weights are multiples of one pattern, as losses' are.
        pattern = weight[:, reach.direction != 0].sum(axis=1)
        size = np.einsum("qbt,qt->b", weight, pattern) / max(np.vdot(pattern, pattern), 1e-300)
        off = np.abs(weight - size[:, None] * pattern[:, None]).max(axis=(0, 2))
        size *= (reach.direction != 0) & (off <= 1e-9 * size * pattern.max())
        self._push = pattern * schedule
        group = reach.group[:count]
        self._size = reach.by_group(size, group)
        along = np.einsum("qbt,qt->b", flows, self._push) * reach.direction
        self._slope = reach.by_group(2 * size * along, group)
        self._bend = self._size * np.vdot(self._push, schedule)
        self._squares = reach.by_group((market.weight * market.flows**2).sum(axis=1), reach.group)
        expected = np.append(reach.below @ (self._sizes[1] * self._step), 0)
        self._theta = 1.5 * self._step.max() + 0.25 * expected
        self._most = np.ceil(1.5 * expected + 4 * self._step.max()).astype(int)
        self._range = np.zeros(reach.count + 1)
        for number, parent in enumerate(reach.parent):
            self._range[number] = self._range[parent] + self._size[number] * self._theta[number]
        self._prices = pricer.shifted(market.prices, -2 * market.weight * market.flows)
        self._master = market.master.copy()
        self._if_closed, self._per_theta, self._rebate = np.zeros((3, reach.count + 1))
        self._usual = np.minimum(np.ceil(expected + 0.5 * self._step.max()), self._most)
        if reach.leak is not None and reach.drift is not None:
            self._pay_for_leaks(reach.leak, reach.drift, 2 * size * np.hypot(*self._push).sum())
        self._tangents: list[dict[float, tuple[Floats, Floats]]] = [{} for _ in program.cycles]

    def _pay_for_leaks(self, leak: Floats, drift: Floats, pull_per_theta: Floats) -> None:
        """Cover the error that line charging makes in the prices, which is μ's change × a rating.

        Up to its usual count a zone's rating is known, so the branch pays for the change that it
        makes. Each module beyond that count pays for the largest change of every branch.
        """
        pricer, reach = self._pricer, self._pricer.reach
        group, unit_kva = reach.group[: len(leak)], pricer.module_kva / self._step
        pull = pricer.pull(self._market.weight, self._market.flows)
        per_count = (pull @ leak + (pull_per_theta * self._theta[group]) @ drift) * unit_kva.max()
        pricer.program.sizes(self._master)[1] += per_count[reach.site_zone] * self._step
        heads = np.flatnonzero(reach.group_zone[:-1] != reach.group_zone[reach.parent])
        usual_kva = np.zeros(reach.zones)
        usual_kva[reach.group_zone[heads]] = self._usual[heads] * unit_kva.max()
        self._rebate[heads] = per_count[reach.group_zone[heads]]
        self._if_closed = reach.by_group(pull * (leak @ usual_kva), group)
        self._per_theta = reach.by_group(pull_per_theta * (drift @ usual_kva), group)

    def solve(self, watch: Watch) -> tuple[float, Floats]:
        """A bound on every plan, and the sizes that reach it."""
        program = self._pricer.program
        self._add_tangents(self._first_ratios())
        for _ in range(4):
            bound, plan = self._programme()
            batteries, inverters, _ = program.sizes(plan)
            used = np.flatnonzero(inverters)
            wanted = Counter(zip(program.site_cycle[used], batteries[used] / inverters[used], strict=True))
            new = [key for key, _ in wanted.most_common() if key[1] not in self._tangents[key[0]]]
            if not new or watch.over:
                break
            self._add_tangents(new[:2])
        return bound, plan

    def _first_ratios(self) -> list[tuple[int, float]]:
        pricer, ratios = self._pricer, []
        ratio = self._market.hours * pricer.module_kva / pricer.module_kwh
        for number, cycle in enumerate(pricer.program.cycles):
            middle = float(np.median(ratio[pricer.program.site_cycle == number]))
            near = {np.floor(middle), np.ceil(middle)} if middle > 1 else {middle, 1.0}
            ratios += [(number, min(each, cycle.most_modules)) for each in near]
        return ratios

    def _add_tangents(self, ratios: list[tuple[int, float]]) -> None:
        """Price a technology's sites at every shift, tight at a ratio of battery to inverter."""
        pricer = self._pricer
        for number, ratio in ratios:
            sites = np.flatnonzero(pricer.program.site_cycle == number)
            kwh, kva = pricer.module_kwh[sites[0]], pricer.module_kva[sites[0]]
            shifts = self._range[pricer.reach.site_group[sites]][:, None] * _PRICED
            per_battery, per_inverter = np.empty((2, *shifts.shape))
            for first in range(0, len(sites), 16):
                some = slice(first, first + 16)
                prices = np.repeat(self._prices[:, sites[some]], len(_PRICED), axis=1)
                prices[:2] -= 2 * shifts[some].reshape(-1, 1) * self._push[:, None]
                hours = np.full(prices.shape[1], ratio * kwh / kva)
                worth = price_sites(pricer.program.cycles[number], prices, hours, 16)
                per_battery[some] = kwh * worth.per_kwh.reshape(-1, len(_PRICED))
                per_inverter[some] = kva * worth.per_kva.reshape(-1, len(_PRICED))
            self._tangents[number][ratio] = per_battery, per_inverter

    def _site_tables(self) -> tuple[list[Floats], list[Ints]]:
        """By site, over (inverter modules, priced shift): the best value, and its batteries."""
        program = self._pricer.program
        values: dict[int, Floats] = {}
        chosen: dict[int, Ints] = {}
        for number, cycle in enumerate(program.cycles):
            sites, storage = np.flatnonzero(program.site_cycle == number), cycle.storage
            costs = program.sizes(self._master)[:, sites, None, None]
            tangents = np.array(list(self._tangents[number].values()))[..., None]
            value = np.full((len(sites), storage.max_power_modules + 1, len(_PRICED)), _NONE)
            best = np.zeros(value.shape, int)
            value[:, 0] = 0
            for inverters in range(1, storage.max_power_modules + 1):
                most = min(storage.max_energy_modules, inverters * cycle.most_modules + 1e-9)
                batteries = np.arange(not storage.inverter_only, int(most) + 1)
                if len(batteries):
                    earned = (tangents[:, 0] * batteries + tangents[:, 1] * inverters).min(axis=0)
                    earned += costs[0] * batteries + costs[1] * inverters + costs[2]
                    value[:, inverters], best[:, inverters] = earned.max(2), batteries[earned.argmax(2)]
            values |= zip(sites.tolist(), value, strict=True)
            chosen |= zip(sites.tolist(), best, strict=True)
        return [values[n] for n in range(program.sites)], [chosen[n] for n in range(program.sites)]

    def _programme(self) -> tuple[float, Floats]:
        program, reach = self._pricer.program, self._pricer.reach
        values, self._batteries = self._site_tables()
        spread = np.array([np.interp(_SHIFTS, _PRICED, each) for each in np.eye(len(_PRICED))])
        members: list[list[Table]] = [[] for _ in range(reach.count + 1)]
        for site, value in enumerate(values):
            table = np.full(((len(value) - 1) * self._step[site] + 1, len(_SHIFTS)), _NONE)
            table[:: self._step[site]] = value @ spread
            members[reach.site_group[site]].append(Table(table, site=site))
        for group in range(reach.count - 1, -1, -1):
            joint = members[group].pop()
            while members[group]:
                other = members[group].pop()
                joint = Table(_merge(joint.value, other.value, self._most[group]), parts=(joint, other))
            value = self._through(group, joint.value, _SHIFTS).min(axis=2)
            # With nothing beyond it, a branch's μ is 0.
            value[0] = joint.value[0, 0] + self._if_closed[group]
            counts = np.minimum(np.arange(len(value)), self._usual[group])
            value -= self._rebate[group] * counts[:, None]
            members[reach.parent[group]].append(Table(value, parts=(joint,), group=group))
        plan, middle = np.zeros(len(program.lowest)), len(_SHIFTS) // 2
        bound = self._market.constant + self._squares[-1] + most_from_integers(program, self._master)
        bound += sum(table.value[:, middle].max() for table in members[-1])
        self._islands = members[-1]
        stack = [(table, int(table.value[:, middle].argmax()), 0.0) for table in members[-1]]
        while stack:
            stack += self._unfold(*stack.pop(), plan)
        return float(bound), plan

    def count(self, plan: Floats) -> float:
        """A plan's inverters, in modules of the smallest kind."""
        return float(self._pricer.program.sizes(plan)[1] @ self._step)

    def plan_with(self, count: int) -> Floats:
        """The best sizes at these prices that have so many inverter modules in all."""
        joint, *others = self._islands
        for other in others:
            joint = Table(_merge(joint.value, other.value, count + 1), parts=(joint, other))
        plan = np.zeros(len(self._master))
        stack = [(joint, min(count, len(joint.value) - 1), 0.0)]
        while stack:
            stack += self._unfold(*stack.pop(), plan)
        return plan

    def _shift_beyond(self, group: int, shift: Floats) -> Floats:
        """(shifts, θ): the shift beyond a group's branches, as a share of its range."""
        above = self._range[self._pricer.reach.parent[group]] * shift[:, None]
        total = above + self._size[group] * self._theta[group] * _THETAS
        beyond: Floats = total / (self._range[group] or 1.0)
        return beyond

    def _through(self, group: int, value: Floats, shift: Floats) -> Floats:
        """(count, shifts, θ): a subtree's value seen from above its branches."""
        theta = self._theta[group] * _THETAS
        charged = self._squares[group] + theta * (self._slope[group] + theta * self._bend[group])
        charged += np.abs(theta) * self._per_theta[group]
        total: Floats = _at(value, self._shift_beyond(group, shift)) + charged
        return total

    def _unfold(self, table: Table, count: int, shift: float, plan: Floats) -> list[tuple[Table, int, float]]:
        """One step back from a table's entry to the choices behind it."""
        at = np.array([shift])
        if count == 0:
            return []
        if table.site is not None:
            inverters = count // self._step[table.site]
            batteries = self._batteries[table.site][inverters, np.abs(_PRICED - shift).argmin()]
            self._pricer.program.sizes(plan)[:, table.site] = batteries, inverters, 1
            return []
        if table.group is not None:
            (joint,) = table.parts
            theta = self._through(table.group, joint.value[[count]], at).argmin()
            return [(joint, count, float(self._shift_beyond(table.group, at)[0, theta]))]
        left, right = (_at(part.value, at)[:, 0] for part in table.parts)
        counts = np.minimum(np.add.outer(np.arange(len(left)), np.arange(len(right))), len(table.value) - 1)
        best = np.where(counts == count, np.add.outer(left, right), -np.inf).argmax()
        return [(part, int(each), shift) for part, each in zip(table.parts, divmod(best, len(right)), strict=True)]


def _at(value: Floats, shift: Floats) -> Floats:
    """A table's rows, interpolated."""
    place = np.clip((shift + 1) / 2 * (len(_SHIFTS) - 1), 0, len(_SHIFTS) - 1)
    below = np.minimum(place.astype(int), len(_SHIFTS) - 2)
    between: Floats = value[:, below] + np.diff(value)[:, below] * (place - below)
    return between


def _merge(left: Floats, right: Floats, most: int) -> Floats:
    """The best of two tables together. The count `most` stands for itself and all above."""
    if len(left) < len(right):
        left, right = right, left
    total = np.full((len(left) + len(right) - 1, left.shape[1]), _NONE)
    for count, row in enumerate(right):
        part = total[count : count + len(left)]
        np.maximum(part, left + row, out=part)
    if len(total) > most + 1:
        total[most] = total[most:].max(axis=0)
    return total[: most + 1]
