"""A bound from each feeder by itself, at fixed prices for what the feeders share.

One cut for the whole network must be tight in every feeder at once, so the cuts needed multiply
with the feeders. At fixed prices the feeders are apart, and they only add up.
"""

import math
from collections.abc import Iterable

import attrs
import numpy as np

from gridstow.arrays import Bools, Floats
from gridstow.solve.cuts import Cut
from gridstow.solve.dispatch import Dispatch, Task
from gridstow.solve.fleet import Fleet
from gridstow.solve.master import Master, Window
from gridstow.solve.program import SHARED, Objective, Program
from gridstow.solve.trials import Trials

_ROUNDS = 25


@attrs.define(eq=False)
class Zone:
    """One feeder's search. Values are of its own sites, at the fixed prices."""

    sites: Floats  # 1 on its master variables
    groups: Floats  # 1 on its groups
    master: Master
    plan: Floats  # the best tried
    value: float = 0.0
    bound: float = math.inf
    cuts: list[Cut] = attrs.field(factory=list)
    tried: set[bytes] = attrs.field(factory=set)


class Split:
    """The zones' searches at the prices of one dispatch."""

    def __init__(
        self, trials: Trials, anchor: Dispatch, levelled: bool, window: Window = ()
    ) -> None:
        """With a `window`, its bounds hold only for the plans inside that."""
        self._trials, self._anchor, self.fits = trials, anchor, True
        # What the whole fleet may not pass, no zone may.
        self._limits = [(constant, master) for constant, master in window if master.max() <= 0]
        program, reach = trials.program, trials.reach
        market = trials.pricer.market(anchor) if levelled else None
        self._slopes = (
            trials.pricer.fleet_slopes(market, anchor) if market else 0 * anchor.point.master
        )
        priced = _at_fixed_prices(program, anchor, reach.zone < 0)
        self._slopes[program.integers] = priced.linear.master[program.integers]
        level = attrs.evolve(priced.linear, master=priced.linear.master - self._slopes)
        self._objective = attrs.evolve(priced, linear=level)
        self._weight = self._objective.network_weight @ self._objective.slot_weight
        self._spread, self._largest = np.zeros((2, len(reach.direction)))
        site_zone = np.append(np.tile(reach.site_zone, 3), [-1] * len(program.integers))
        self.zones = [
            Zone(
                sites=1.0 * (site_zone == number),
                groups=1.0 * (reach.group_zone[:-1] == number),
                master=self._master(number),
                plan=np.zeros(len(site_zone)),
            )
            for number in range(reach.zones)
        ]

    def search(self, start: Floats, allowance: float) -> Floats:
        """Search the zones from `start` until they are within `allowance`; the joint plan."""
        trials = self._trials
        trying: dict[int, Floats] = {k: start * zone.sites for k, zone in enumerate(self.zones)}
        for _ in range(_ROUNDS):
            if not trying or not self._try(trying):
                break
            trying = self._propose(list(trying), allowance)
            trials.watch.tell("bounding feeders")
            self.fits = self._fits(start, trying.values())
            if not self.fits:
                break
            if sum(zone.bound - zone.value for zone in self.zones) <= allowance:
                break
        if self.fits and math.isfinite(bound := self._bound()):
            cut = Cut.plain(bound, self._slopes, trials.reach)
            if self._limits:
                trials.prove(max(trials.largest(cut), trials.value + trials.allowance))
            else:
                trials.keep(cut)
        return sum((zone.plan for zone in self.zones), np.zeros_like(start))

    def teach(self, master: Master) -> None:
        """Give the master over all sites these cuts, zone by zone."""
        parts = tuple(master.add_part() for _ in self.zones)
        coefficients = self._leakage() + self._slopes
        no_groups = 0 * self.zones[0].groups
        master.limit(master.value, self._objective.constant, coefficients, no_groups, parts)
        for zone, part in zip(self.zones, parts, strict=True):
            if math.isfinite(zone.bound):
                master.limit(part, zone.bound, 0 * zone.sites, no_groups)
            for cut in zone.cuts:
                master.limit(part, 0.0, cut.master * zone.sites, cut.group * zone.groups)

    def _master(self, zone: int) -> Master:
        master = Master(self._trials.program, self._trials.reach, zone)
        master.restrict(self._limits)
        return master

    def _fits(self, start: Floats, plans: Iterable[Floats]) -> bool:
        """Whether these prices can still close much of the gap, with dispatches of a fair size."""
        trials = self._trials
        least = self._objective.constant + self._slopes @ start + sum(z.value for z in self.zones)
        effort = sum(trials.program.sizes(plan)[2].sum() ** 2 for plan in plans)
        usual = sum(
            (start * zone.sites)[2 * trials.program.sites :].sum() ** 2 for zone in self.zones
        )
        is_low = least < trials.value + 0.8 * (trials.bound - trials.value)
        return bool(is_low and effort < 4 * usual + 2000)

    def _try(self, plans: dict[int, Floats]) -> bool:
        trials, program, reach = self._trials, self._trials.program, self._trials.reach
        plan = sum(plans.values(), np.zeros(len(program.lowest)))
        sites = np.flatnonzero(program.sizes(plan)[1])
        task = Task(
            fleet=Fleet.of_sites(program, sites, program.sizes(plan)[:2, sites]),
            objective=self._objective,
            master=plan,
            shared_rows=False,
            moves=reach.zone[:, None] == reach.site_zone[sites],
            tolerance=1e-7,
        )
        found = trials.run(task)
        if found.status != "solved":
            return False
        flows = np.where(
            np.isin(reach.zone, list(plans))[:, None],
            found.point.network,
            self._anchor.point.network,
        )
        cut = self._learn(found, [self.zones[number] for number in plans], flows)
        if cut is None:
            return False
        groups = reach.open_groups(program.sizes(plan)[1] > 0)[:-1]
        for number, own in plans.items():
            zone = self.zones[number]
            zone.tried.add(own.tobytes())
            value = float(cut.master @ own + (cut.group * zone.groups) @ groups)
            if value > zone.value:
                zone.value, zone.plan = value, own
        return True

    def _learn(self, found: Dispatch, zones: list[Zone], flows: Floats) -> Cut | None:
        pricer = self._trials.pricer
        if (market := pricer.market(found)) is None:
            return None
        cut, flows = pricer.cut_with_flows(attrs.evolve(market, flows=flows), found, charge=True)
        if pricer.reach.leak is not None:
            moved = pricer.pull(self._weight, flows - self._anchor.point.network)
            self._spread = np.maximum(self._spread, moved)
            self._largest = np.maximum(self._largest, pricer.pull(self._weight, flows))
        cut = attrs.evolve(cut, constant=0.0)  # the constant is the same in all, and kept apart
        if not zones[0].cuts:
            cut = pricer.with_kinks(cut, attrs.evolve(market, flows=flows), found)
        for zone in zones:
            zone.cuts.append(cut)
            zone.master.add(cut)
        return cut

    def _propose(self, numbers: list[int], allowance: float) -> dict[int, Floats]:
        trying, share = {}, allowance / len(self.zones)
        for number in numbers:
            zone = self.zones[number]
            proposal = zone.master.solve(
                zone.value + share, self._trials.watch, plans=3, seconds=2, gap=share / 2
            )
            zone.bound = min(zone.bound, max(proposal.bound, zone.value + share))
            if proposal.plans and proposal.plans[0].tobytes() not in zone.tried:
                trying[number] = proposal.plans[0]
        return trying

    def _leakage(self) -> Floats:
        """What mixing one zone's cut with another's could hide, per master variable."""
        pricer, reach = self._trials.pricer, self._trials.reach
        coefficients = np.zeros(len(pricer.program.lowest))
        if reach.leak is not None:
            elsewhere = reach.zone[: len(reach.direction), None] != np.arange(reach.zones)
            pull = 2 * self._spread + self._largest
            pricer.program.sizes(coefficients)[1] = (pull @ (reach.leak * elsewhere))[
                reach.site_zone
            ] * pricer.module_kva
        return coefficients

    def _bound(self) -> float:
        trials, leakage = self._trials, self._leakage()
        total = self._objective.constant
        for number, zone in enumerate(self.zones):
            if not (leakage @ zone.sites and zone.cuts):
                total += zone.bound
                continue
            master = self._master(number)
            for cut in zone.cuts:
                master.add(attrs.evolve(cut, master=cut.master + leakage))
            total += master.solve(-math.inf, trials.watch, seconds=2).bound
        return total


def _at_fixed_prices(program: Program, anchor: Dispatch, shared: Bools) -> Objective:
    """The objective with the shared rows priced, and the shared squares made linear."""
    locality, point = program.locality, anchor.point
    priced = program.objective.with_duals(
        program.rows, anchor.duals * (locality.row_site == SHARED)
    )
    weight = (priced.network_weight * shared[:, None]) @ priced.slot_weight
    own = point.own * (locality.own_site == SHARED)
    residual = (priced.linear.own - 2 * priced.own_weight * own) * own
    constant = (priced.own_weight * own**2 + residual + np.abs(residual)).sum()
    return attrs.evolve(
        priced,
        constant=priced.constant + constant + np.vdot(weight, point.network**2),
        linear=attrs.evolve(
            priced.linear,
            network=priced.linear.network - 2 * weight * point.network,
            own=priced.linear.own * (locality.own_site != SHARED),
        ),
        own_weight=priced.own_weight * (locality.own_site != SHARED),
        network_weight=priced.network_weight * ~shared[:, None],
    )
