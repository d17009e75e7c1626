"""What the optimiser is told about the grid's limits, and how the AC flow corrects it."""

from collections import defaultdict
from collections.abc import Iterator

import attrs
import numpy as np

from gridstow import AcFlow, InputError, Plan, PlanningModel
from gridstow_plugins.stress.arrays import Bools, Complexes, Floats, Ints
from gridstow_plugins.stress.days import Days
from gridstow_plugins.stress.envelope import Envelope
from gridstow_plugins.stress.fleet import Fleet, Tangent, for_sites, linearise
from gridstow_plugins.stress.gauges import NEAR, TOLERANCE, excess
from gridstow_plugins.stress.replay import Replay, Replays
from gridstow_plugins.stress.rows import absorbing, hopeful, site_nodes, worsened

_SPREAD = 16  # gauges past their limit that get rows, beside the locally worst
_RIVALS = 3  # failing days that are compared to find the hardest
# The everyday schedule aims this far inside, because it is kept as the optimiser returns it.
_EVERYDAY_MARGIN = 0.005


@attrs.frozen(kw_only=True, eq=False)
class Limit:
    """A tangent that must stay within `radius` in the hours that are `kept`."""

    tangent: Tangent
    readings: Complexes  # (hours,): where the tangent was taken
    kept: Bools
    radius: Floats


@attrs.frozen(kw_only=True, eq=False)
class StressDay:
    limits: tuple[Limit, ...] = ()
    barred: Bools | None = None  # (sites, hours) that may not discharge
    refused: tuple[Fleet, ...] = ()


@attrs.frozen(kw_only=True, eq=False)
class Guard:
    """The rows that keep one year within an envelope."""

    envelope: Envelope
    days: Days
    replays: Replays
    year: int
    nodes: Ints  # of the model's sites
    stress: dict[int, StressDay] = attrs.field(factory=dict)  # by recorded day
    everyday: tuple[Limit, ...] = ()  # over the slots of the typical days

    @classmethod
    def first_guess(cls, model: PlanningModel, envelope: Envelope, year: int) -> "Guard":
        """Rows for the days that look hardest without storage."""
        days = Days(model.study, AcFlow(model.study.network), [envelope.gauges])
        replays = Replays(days, envelope.gauges)
        guard = cls(
            envelope=envelope, days=days, replays=replays, year=year, nodes=site_nodes(model)
        )
        idle = replays.of(Fleet.of(model.study, ()))
        stress = {day: guard._first_rows(day, idle) for day in guard._hardest_days(idle)}
        return attrs.evolve(guard, stress=stress)

    def replay(self, plan: Plan) -> Replay:
        return self.replays.of(Fleet.of(self.days.study, plan.sites))

    def failures(self, replay: Replay) -> list[int]:
        """The stress days that a plan fails, and the worst other recorded day, if it is worse."""
        failed = [day for day in self.stress if not replay.attempt(day, self.year).holds]
        return list(dict.fromkeys([*failed, *replay.failures(self.year, _RIVALS)[:1]]))

    def corrected(self, model: PlanningModel, plan: Plan, replay: Replay) -> "Guard | None":
        """A copy that rules out what the AC flow refuses; None if it refuses nothing."""
        failed = {day: self._tightened(day, replay) for day in self.failures(replay)}
        everyday = tuple(self.everyday_limits(model, plan))
        if not failed and not everyday:
            return None
        return attrs.evolve(self, stress=self.stress | failed, everyday=self.everyday + everyday)

    def everyday_limits(self, model: PlanningModel, plan: Plan) -> Iterator[Limit]:
        """Rows for where the schedule passes a limit on a typical day, or makes that worse."""
        gauges, flow = self.envelope.gauges, self.days.flow
        fleet, demand = Fleet.of(model.study, plan.sites), model.demand_kva(self.year)
        dispatch = (plan.active_kw + 1j * plan.reactive_kvar).reshape(len(fleet), demand.shape[1])
        without = gauges.solve(flow, demand)
        readings = gauges.solve(flow, fleet.net_kva(demand, dispatch))
        while (unsolved := np.isinf(excess(readings)) & np.isfinite(excess(without))).any():
            dispatch[:, unsolved] *= 0.7
            readings = gauges.solve(flow, fleet.net_kva(demand, dispatch))
        is_opposite = gauges.is_real[:, None] & (without.real * readings.real < 0)
        radius = np.maximum(np.abs(without) * ~is_opposite, 1 - _EVERYDAY_MARGIN)
        size = np.nan_to_num(np.abs(readings) - radius, nan=-1.0)
        passed = size > _EVERYDAY_MARGIN
        if not passed.any():
            return
        watched = self._watched(passed * (1 + size) + 0j)
        for each in linearise(flow, gauges, watched, fleet.net_kva(demand, dispatch)):
            tangent = for_sites(each, self.nodes, fleet, dispatch)
            # No row may rule out a fleet that stands still.
            along = (tangent.base * np.sign(each.base)).real if each.is_real else abs(tangent.base)
            yield Limit(
                tangent=tangent,
                readings=each.base,
                kept=size[each.gauge] > -NEAR,
                radius=np.maximum(radius[each.gauge], along),
            )

    def _hardest_days(self, idle: Replay) -> list[int]:
        """For each kind of limit, the days with the most excess and with the highest."""
        by_kind = defaultdict(list)
        for day in idle.over(self.year).tolist():
            readings = self.envelope.gauges.solve(
                self.days.flow, self.days.demand_kva([day], self.year)
            )
            if np.isnan(readings).any():
                raise InputError(
                    f"year is {self.year}, in which the AC power flow without storage does not "
                    f"converge on {self.days.names[day]}; choose an earlier year or check the loads"
                )
            gauge, hour = np.unravel_index(np.abs(readings).argmax(), readings.shape)
            by_kind[self.envelope.kind(int(gauge), readings[gauge, hour])].append(day)
        peak = self.days.excess(self.envelope.gauges, self.year).max(axis=1)
        return sorted(
            {d for days in by_kind.values() for d in (days[0], days[peak[days].argmax()])}
        )

    def _first_rows(self, day: int, idle: Replay) -> StressDay:
        limits, barred = [], np.zeros((len(self.nodes), 24), bool)
        for limit in self._limits_on(day, idle):
            tangent = attrs.evolve(limit.tangent, base=hopeful(limit.tangent, limit.readings))
            limits.append(attrs.evolve(limit, tangent=tangent))
            if not tangent.is_real:
                barred |= absorbing(tangent, limit.readings)
        return StressDay(limits=tuple(limits), barred=barred)

    def _tightened(self, day: int, replay: Replay) -> StressDay:
        known, attempt = self.stress.get(day, StressDay()), replay.attempt(day, self.year)
        limits = self._limits_on(day, replay)
        if again := sum(replay.fleet.is_same(each) for each in known.refused):
            # The tangents were not enough to rule the plan out, so ask for more each time.
            more = min(max(attempt.excess, 1e-4) * 2**again, NEAR)
            limits = [attrs.evolve(each, radius=each.radius - more) for each in limits]
        barred = np.any([worsened(each.tangent, each.tangent.base) for each in limits], axis=0)
        barred &= (attempt.dispatch_kva.real < 1e-3 * replay.fleet.power_kva[:, None]).all(axis=0)
        barred |= False if known.barred is None else known.barred
        refused = (*known.refused, replay.fleet)
        return StressDay(limits=(*known.limits, *limits), barred=barred, refused=refused)

    def _limits_on(self, day: int, replay: Replay) -> list[Limit]:
        attempt, fleet = replay.attempt(day, self.year), replay.fleet
        net = fleet.net_kva(self.days.demand_kva([day], self.year), attempt.dispatch_kva)
        watched = self._watched(attempt.readings)
        return [
            Limit(
                tangent=for_sites(each, self.nodes, fleet, attempt.dispatch_kva),
                readings=each.base,
                kept=np.abs(each.base) > 1 - NEAR,
                radius=np.ones(24),
            )
            for each in linearise(self.days.flow, self.envelope.gauges, watched, net)
        ]

    def _watched(self, readings: Complexes) -> Ints:
        """The locally worst gauges, and an even spread of the others that are past their limit."""
        worst = self.envelope.gauges.to_watch(readings)
        others = np.setdiff1d(np.flatnonzero((np.abs(readings) > 1 + TOLERANCE).any(axis=1)), worst)
        return np.union1d(worst, others[:: len(others) // _SPREAD + 1])
