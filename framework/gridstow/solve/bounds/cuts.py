"""From a dispatch to a bound on the value of every plan.

For any μ, −w·y² ≤ −2wμ·y + wμ²·z, where z is 1 if a site that moves y is open. With that and the
duals of the plugins' rows, the objective falls apart into sites that face fixed prices.
"""

from typing import Any

import attrs
import numpy as np

from gridstow.arrays import Bools, Floats, Ints
from gridstow.model.families import REACTIVE
from gridstow.progress import Watch
from gridstow.solve.bounds.own_rows import OwnRows
from gridstow.solve.bounds.pricing import Worth, price_sites
from gridstow.solve.dispatch.dispatch import Dispatch
from gridstow.solve.program.decisions import Decisions
from gridstow.solve.program.program import SHARED, Objective, Program
from gridstow.solve.program.topology import Topology

# How strongly a site's own losses hold back its guessed response. Any value gives true cuts.
_DAMPING = 1.5
_MANY_SITES = 400  # from here, pricing takes longer than the dispatch
# Of the range of ν. A cut must be exact at its plan; a guess or a ranking need not be.
_HALVINGS, _HALVINGS_ON_HUNDREDS, _HALVINGS_TO_RANK, _HALVINGS_TO_GUESS = 30, 20, 14, 10


@attrs.frozen(kw_only=True, eq=False)
class Cut:
    """constant + slopes·x + group·z is at least the value of every plan.

    If `is_feasibility`, it is instead at least 0 for every plan that can be dispatched.
    """

    constant: float
    slopes: Decisions
    group: Floats  # on whether each group of `Topology` has an open site
    is_feasibility: bool
    hours: Floats  # (sites,): the usable kWh per kVA at which each site's bound is tight
    # Each (3, sites): a site earns less than `slopes` says, by at least this · its sizes.
    kinks: tuple[Floats, ...] = ()
    is_local: bool = False  # it holds only within the bounds of the program that it came from

    @classmethod
    def plain(cls, constant: float, slopes: Decisions, topology: Topology) -> "Cut":
        nothing = np.zeros(topology.count)
        return cls(
            constant=constant,
            slopes=slopes,
            group=nothing,
            is_feasibility=False,
            hours=nothing,
            is_local=True,
        )

    def charged(self, extra: Decisions) -> "Cut":
        """The cut of a program with these extra costs."""
        return self if self.is_feasibility else attrs.evolve(self, slopes=self.slopes - extra)

    def by_site(self, sizes: Floats) -> Floats:
        """(…, sites): each site's part, for sizes shaped (…, 3, sites)."""
        own = self.slopes.sizes
        tangents = np.array([own, *(own - kink for kink in self.kinks)])
        part: Floats = np.einsum("tqn,...qn->t...n", tangents, sizes).min(axis=0)
        return part

    def admits(self, value: Floats | float) -> Bools:
        """Whether a feasibility cut is met, rounding aside."""
        return np.asarray(value >= -1e-7 * self.slopes.largest())

    def lowered(self, ceilings: Floats, values: Floats) -> Floats:
        """Bounds on some plans, after this cut with its `values` at them."""
        if self.is_feasibility:
            return np.where(self.admits(values), ceilings, -np.inf)
        return np.fmin(ceilings, values)


@attrs.frozen(kw_only=True, eq=False)
class Market:
    """The objective taken apart: constant + slopes·x + group·z + what sites earn at `prices`."""

    constant: float
    slopes: Decisions
    prices: Floats  # (4, sites, slots), before any μ of the network
    weight: Floats  # of the network's squares
    flows: Floats  # their μ
    hours: Floats

    def towards(self, other: "Market", share: float) -> "Market":
        """A mixture of two markets, which bounds the objective as each does."""
        mine, theirs = attrs.asdict(self, recurse=False), attrs.asdict(other, recurse=False)
        mixed: dict[str, Any] = {k: each + (theirs[k] - each) * share for k, each in mine.items()}
        mixed["flows"] = self._flows_with(1 - share, other, share)
        return Market(**mixed)

    def charging(self, demand: "Market", price: float) -> "Market":
        """This market with a price on a proof of infeasibility, which every plan keeps."""
        return attrs.evolve(
            self,
            constant=self.constant + price * demand.constant,
            slopes=self.slopes + demand.slopes * price,
            prices=self.prices + price * demand.prices,
            weight=self.weight + price * demand.weight,
            flows=self._flows_with(1, demand, price),
        )

    def _flows_with(self, own: float, other: "Market", theirs: float) -> Floats:
        """The μ of a weighted sum of the two markets, which prices the sites as their sum does."""
        added = theirs * other.weight
        share = added / np.maximum(own * self.weight + added, 1e-300)
        return np.asarray(self.flows + share * (other.flows - self.flows))


class Pricer:
    def __init__(self, program: Program, topology: Topology, watch: Watch) -> None:
        self.program, self.topology, self.watch = program, topology, watch
        cycles = [program.cycles[each] for each in program.site_cycle]
        self.module_kwh = np.array([cycle.usable_kwh_per_module for cycle in cycles])
        self.module_kva = np.array([cycle.storage.module_kva for cycle in cycles])
        # What an inverter module adds to a *count*, which is in modules of the smallest kind.
        self.step = np.round(self.module_kva / self.module_kva.min()).astype(int)
        locality = program.locality
        self.reprices_own_rows = bool(locality.idle.all() and (locality.likeness >= 0).any())
        # The plugins' integers take many bounds to rule out, and on many sites ν is most of each.
        self.prices_roughly = bool(program.integers and program.sites > _MANY_SITES)
        self._halvings = _HALVINGS if program.sites < 200 else _HALVINGS_ON_HUNDREDS

    def value(self, cut: Cut, plan: Decisions) -> float:
        return float(self.values(cut, plan.like(plan.vector[None]))[0])

    def values(self, cut: Cut, plans: Decisions) -> Floats:
        """(plans,): a cut's value at each of several plans."""
        shared = cut.group @ (self.topology.below @ plans.inverters.T > 0)
        shared += plans.integers @ cut.slopes.integers
        values: Floats = cut.constant + shared + cut.by_site(plans.sizes).sum(axis=1)
        return values

    def count(self, plan: Decisions) -> float:
        return float(plan.inverters @ self.step)

    def fleet_slopes(self, market: Market, found: Dispatch) -> Decisions:
        """What one more module is worth at the open sites, on average.

        Bounds that take this part out first are level around the fleet's present size.
        """
        program, plan = self.program, found.point.decisions
        slopes = self.cut_with_flows(market, found, charge=False)[0].slopes
        worth = float(np.vdot(slopes.sizes, plan.sizes))
        # More battery than the open sites can hold needs more sites, so it bears their charge.
        most = np.maximum(program.highest.batteries, 1)
        is_full = plan.batteries >= (most - 1e-3) * plan.is_open
        slopes.batteries[:] += is_full * np.minimum(slopes.is_open, 0) / most
        for number in range(len(program.cycles)):
            sites = program.site_cycle == number
            rating = plan.inverters[sites]
            slopes.batteries[sites] = (
                slopes.batteries[sites] @ rating / rating.sum() if rating.sum() > 1e-3 else 0
            )
        worth -= slopes.batteries @ plan.batteries
        slopes.inverters[:] = self.step * worth / self.count(plan)
        slopes.is_open[:] = 0
        return slopes

    def first_module(self, cut: Cut) -> tuple[Floats, Floats]:
        """By site: the battery modules that go with one inverter module, and that site's worth."""
        per_battery, per_inverter, if_open = cut.slopes.sizes
        batteries = cut.hours * self.module_kva / self.module_kwh
        return batteries, per_battery * batteries + per_inverter + if_open

    def market(self, found: Dispatch, hours: Floats | None = None) -> Market | None:
        """The prices that a dispatch implies, or None if its duals are too inexact to trust.

        With `hours`, the sites' own rows are priced at those ratios instead of the dispatch's.
        """
        program, point = self.program, found.point
        objective = found.task.objective.zero() if _is_feasibility(found) else found.task.objective
        shared = program.locality.row_site == SHARED
        priced = objective.with_duals(program.rows, found.duals * shared)
        weight = objective.network_weight @ objective.slot_weight
        weight += (program.rows.squares.T @ np.maximum(found.duals, 0)).reshape(weight.shape)
        own_prices = priced.linear.site.reshape(4, program.sites, -1)
        unshifted = self.shifted(own_prices, priced.linear.network)
        prices = self.shifted(unshifted, -2 * weight * point.network)
        is_open = (point.decisions.inverters > 1e-4) & (hours is None)
        if hours is None:
            hours = self._hours(point.decisions, is_open, prices, priced)
        ratios = hours * self.module_kva / self.module_kwh
        local = OwnRows(program, found, priced, self.watch).settle(prices, ratios, is_open)
        if local is None:
            return None
        slopes, constant, additions = local
        return Market(
            constant=constant,
            slopes=slopes,
            prices=unshifted + additions,
            weight=weight,
            flows=point.network,
            hours=hours,
        )

    def cut(self, found: Dispatch, *, charge: bool = True) -> Cut | None:
        """The cut of a dispatch.

        Without `charge` it is exact at the dispatched plan, and says less about new sites.
        """
        market = self.market(found)
        return self.cut_with_flows(market, found, charge)[0] if market else None

    def cut_with_flows(self, market: Market, found: Dispatch, charge: bool) -> tuple[Cut, Floats]:
        """The cut, and the μ that it was made with."""
        topology = self.topology
        weight, slopes = market.weight, market.slopes.copy()
        flows = self.guessed_flows(market, found) if charge else market.flows
        prices = self.shifted(market.prices, -2 * weight * flows)
        worth = self._worth(prices, market.hours, self._halvings, found)
        group = topology.group
        slopes.batteries[:] += worth.per_kwh * self.module_kwh
        slopes.inverters[:] += worth.per_kva * self.module_kva
        if topology.leak is not None and charge:
            slopes.inverters[:] += (self.pull(weight, flows) @ topology.leak)[
                topology.site_zone
            ] * self.module_kva
        elif topology.leak is not None:
            group = np.where(topology.leaky, -1, group)
        by_group = topology.by_group((weight * flows**2).sum(axis=1), group)
        cut = Cut(
            constant=market.constant + by_group[-1],
            slopes=slopes,
            group=by_group[:-1],
            is_feasibility=_is_feasibility(found),
            hours=market.hours,
        )
        return cut, flows

    def kinked(self, found: Dispatch) -> Cut | None:
        """The cut of a dispatch, with each site also priced at the whole ratios near its own.

        Without them the master mixes sites of too little and too much battery at no loss.
        """
        if (market := self.market(found)) is None:
            return None
        program = self.program
        cut, flows = self.cut_with_flows(market, found, charge=True)
        pushback = self.shifted(0 * market.prices, -2 * market.weight * flows)

        def tangent(at: Market, hours: Floats, known: Dispatch | None) -> Floats:
            worth = self._worth(at.prices + pushback, hours, self._halvings, known)
            earned = [worth.per_kwh * self.module_kwh, worth.per_kva * self.module_kva]
            return np.asarray(at.slopes.sizes + np.array([*earned, np.zeros(program.sites)]))

        own, kinks = tangent(market, market.hours, found), []
        ratio = market.hours * self.module_kva / self.module_kwh
        most = [program.cycles[each].most_modules for each in program.site_cycle]
        below, above = np.ceil(ratio - 1.01), np.floor(ratio + 1.01)
        for near in (below, above, below - 1, np.maximum(above + 1, 1.5 * ratio)):
            near = np.where(near < 1, ratio / (2 - np.minimum(near, 0)), np.minimum(near, most))
            hours = near * self.module_kwh / self.module_kva
            at = self.market(found, hours) if self.reprices_own_rows else None
            kinks.append(own - tangent(at or market, hours, None))
        return attrs.evolve(cut, kinks=tuple(kinks))

    def pull(self, weight: Floats, flows: Floats) -> Floats:
        """(branches,): the most that these μ pay for a kVA of flow, over all slots."""
        per_kw, per_kvar, _ = self.program.linear.unstack(2 * weight * flows)
        pull: Floats = np.hypot(per_kw, per_kvar).sum(axis=1)
        return pull

    def shifted(self, prices: Floats, on_network: Floats) -> Floats:
        """Sites' prices, (4, sites, slots), with prices on the network's quantities added."""
        at_sites = self.program.linear.injection_prices(on_network)[self.program.site_node]
        prices = prices.copy()
        prices[0] += at_sites.real
        prices[1] += at_sites.imag
        return prices

    def _worth(self, prices: Floats, hours: Floats, halvings: int, found: Dispatch | None) -> Worth:
        program = self.program
        energy_value = np.full(prices.shape[1:], np.nan)
        if found and found.status == "solved" and found.task.fleet.modules is not None:
            share = found.task.fleet.share
            alone = np.diff(share.indptr) == 1
            energy_value[share.indices[share.indptr[:-1][alone]]] = found.energy_value[alone]
        per_kwh, per_kva = np.zeros((2, program.sites))
        total = Worth(per_kwh, per_kva, np.zeros((2, *prices.shape[1:])), energy_value)
        for number, cycle in enumerate(program.cycles if program.has_storage else ()):
            sites = program.site_cycle == number
            worth = price_sites(
                cycle,
                prices[:, sites],
                hours[sites],
                halvings,
                energy_value[sites],
                roughly=self.prices_roughly,
            )
            total.per_kwh[sites], total.per_kva[sites] = worth.per_kwh, worth.per_kva
            total.response[:, sites], energy_value[sites] = worth.response, worth.energy_value
        return total

    def _hours(self, plan: Decisions, is_open: Bools, prices: Floats, priced: Objective) -> Floats:
        """An open site's own ratio, else its technology's in the fleet, else the best-paying."""
        program = self.program
        batteries, inverters, _ = plan.sizes
        ratio = np.divide(batteries, inverters, out=np.zeros(program.sites), where=is_open)
        for number in range(len(program.cycles)):
            sites = program.site_cycle == number
            if (built := sites & is_open).any():
                ratio[sites & ~is_open] = batteries[built].sum() / inverters[built].sum()
            else:
                ratio[sites] = self._best_ratio(number, np.flatnonzero(sites), prices, priced)
        hours: Floats = ratio * self.module_kwh / self.module_kva
        return hours

    def _best_ratio(self, number: int, sites: Ints, prices: Floats, priced: Objective) -> float:
        cycle = self.program.cycles[number]
        storage = cycle.storage
        site = sites[np.abs(prices[:2, sites]).sum(axis=(0, 2)).argmax()]
        most = min(storage.max_energy_modules, 0.95 * cycle.most_modules)
        if most == 0 or not self.program.has_storage:
            return 0.0
        ratios = np.geomspace(min(1 / storage.max_power_modules, most), most, 12)
        hours = ratios * self.module_kwh[site] / self.module_kva[site]
        worth = price_sites(cycle, prices[:, [site] * len(ratios)], hours, _HALVINGS_TO_RANK)
        costs = np.maximum(-priced.linear.decisions.modules[:, site], 1e-9)
        earned = worth.per_kwh * hours + worth.per_kva
        return float(ratios[(earned / (costs[0] * ratios + costs[1])).argmax()])

    def guessed_flows(self, market: Market, found: Dispatch) -> Floats:
        """The market's μ, with a guess where no open site moves a flow.

        The guess is what one module would do at the best site beyond, held back by its own losses.
        It is what tells neighbouring buses apart.
        """
        topology, count, flows = self.topology, len(self.topology.direction), market.flows.copy()
        is_open = found.point.decisions.inverters > 1e-4
        group = topology.group[:count]
        closed = np.flatnonzero(~topology.open_groups(is_open)[group] & (topology.direction != 0))
        if not market.weight[closed].any():
            return flows
        prices = self.shifted(market.prices, -2 * market.weight * flows)
        on_path = topology.below[group[topology.direction != 0]].T
        stiffness = on_path @ market.weight[:count][topology.direction != 0]
        # A reactive price that grows in quadrature damps the response much as the squares do.
        reactive = prices[REACTIVE].copy()
        prices[REACTIVE] = np.hypot(reactive, _DAMPING * stiffness * self.module_kva[:, None])
        worth = self._worth(prices, market.hours, _HALVINGS_TO_GUESS, None)
        worth.response[1] *= reactive / np.maximum(prices[REACTIVE], 1e-300)
        hours, costs = market.hours, market.slopes.sizes
        score = (worth.per_kwh * hours + worth.per_kva) * self.module_kva + costs[1] + costs[2]
        score += costs[0] * hours * self.module_kva / self.module_kwh
        score -= _DAMPING * stiffness.sum(axis=1) * self.module_kva**2
        best = topology.best_below(score)[group[closed]]
        size = topology.direction[closed] * self.module_kva[best]
        flows[closed], flows[count + closed] = worth.response[:, best] * size[:, None]
        return flows


def _is_feasibility(found: Dispatch) -> bool:
    return found.status == "infeasible" or found.task.elastic
