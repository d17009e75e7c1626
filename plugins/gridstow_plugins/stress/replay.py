"""Whether a fleet holds its limits on recorded days. Only the AC flow can say yes."""

from collections import deque
from collections.abc import Sequence

import attrs
import numpy as np

from gridstow import AcFlow, GridstowError
from gridstow_plugins.stress.arrays import Bools, Complexes, Ints
from gridstow_plugins.stress.batteries import Batteries
from gridstow_plugins.stress.clock import tick
from gridstow_plugins.stress.days import Days
from gridstow_plugins.stress.limits import TOLERANCE, Limits, excess
from gridstow_plugins.stress.linearisation import for_sites, linearise
from gridstow_plugins.stress.relief import Estimate, least_excess

_MOST_ROUNDS = 20
_SLOPES, _FEWEST_LIMITS = 10_000, 3  # nodes × limits that one round adds, the worst first
_LEAST_PROGRESS = 0.02  # the share of the excess that a further round must promise to remove


@attrs.frozen(kw_only=True, eq=False)
class Attempt:
    """The best dispatch found for a day, and what the AC flow makes of it."""

    dispatch_kva: Complexes  # (sites, hours)
    readings: Complexes  # (limits, hours)

    @property
    def excess(self) -> float:
        return float(excess(self.readings).max())

    @property
    def holds(self) -> bool:
        return self.excess <= TOLERANCE


def hold(flow: AcFlow, limits: Limits, fleet: Batteries, demand_kva: Complexes) -> Attempt:
    """Dispatch a day on tangents of the AC flow, taken afresh until the AC flow decides."""

    def tried(dispatch_kva: Complexes) -> Attempt:
        readings = limits.solve(flow, fleet.net_kva(demand_kva, dispatch_kva))
        return Attempt(dispatch_kva=dispatch_kva, readings=readings)

    best = tried(np.zeros((len(fleet), demand_kva.shape[1]), complex))
    curvature: dict[int, float] = {}  # of the watched limits
    step = idle = best
    for _ in range(_MOST_ROUNDS if len(fleet) and np.isfinite(best.excess) else 0):
        if best.holds:
            break
        new = np.setdiff1d(limits.to_watch(step.readings), list(curvature))
        worst = np.argsort(-np.abs(step.readings[new]).max(axis=1), kind="stable")
        most = max(_SLOPES // flow.network.nodes, _FEWEST_LIMITS)
        curvature = dict.fromkeys(np.sort(new[worst[:most]]).tolist(), 0.0) | curvature
        around = best.dispatch_kva
        tangents = linearise(flow, limits, curvature, fleet.net_kva(demand_kva, around))
        estimate = Estimate(
            fleet=fleet,
            around_kva=around,
            tangents=[for_sites(tangent, fleet.node, fleet, around) for tangent in tangents],
            curvatures=list(curvature.values()),
        )
        dispatch, doubt = least_excess(estimate)
        if doubt and step is idle:
            raise GridstowError(f"the dispatch of a stress day failed: {doubt}")
        step = tried(dispatch)
        while np.isinf(step.excess):
            step = tried((step.dispatch_kva + around) / 2)
        is_final = estimate.excess(dispatch) > (1 - _LEAST_PROGRESS) * best.excess
        best = min(best, step, key=lambda attempt: attempt.excess)
        if is_final:
            break
        curvature = _measured_curvature(estimate, step)
    return best


def _measured_curvature(estimate: Estimate, step: Attempt) -> dict[int, float]:
    """By limit: what makes the estimate as high as the AC flow in the hours that decide."""
    distance = estimate.fleet.distance(step.dispatch_kva - estimate.around_kva)
    measured = {}
    for tangent, before in zip(estimate.tangents, estimate.curvatures, strict=True):
        actual = np.abs(step.readings[tangent.limit]) - 1
        error = (actual - tangent.excess(step.dispatch_kva))[actual.argmax()]
        measured[tangent.limit] = max(error / max(distance[actual.argmax()], 1e-6), before / 2)
    return measured


class Replay:
    """One fleet against one set of limits, which the share `confidence` of the days must keep."""

    def __init__(
        self, days: Days, limits: Limits, fleet: Batteries, confidence: float = 1.0
    ) -> None:
        self.days, self.limits, self.fleet, self.confidence = days, limits, fleet, confidence
        self.attempts: dict[tuple[int, int], Attempt] = {}
        self._failures: dict[tuple[int, int], list[int]] = {}
        # (sites, days, hours): the last dispatch that held each day, in whichever year.
        self._known = np.zeros((len(fleet), len(days), days.hours), complex)

    def over(self, year: int) -> Ints:
        """The days that pass a limit without storage, those with the most excess first."""
        by_hour = self.days.excess(self.limits, year)
        order = np.argsort(-np.maximum(by_hour, 0).sum(axis=1), kind="stable")
        return np.asarray(order[by_hour.max(axis=1)[order] > TOLERANCE])

    def attempt(self, day: int, year: int) -> Attempt:
        if (day, year) not in self.attempts:
            tick("checking the hardest days")
            demand = self.days.demand_kva([day], year)
            self.attempts[day, year] = hold(self.days.flow, self.limits, self.fleet, demand)
        return self.attempts[day, year]

    def failures(self, year: int, enough: int = 1) -> list[int]:
        """Days that the fleet cannot hold, worst first, up to `enough` more than may fail.

        A day needs no dispatch of its own when the AC flow shows that another day's, or another
        year's, holds it.
        """
        if (year, enough) not in self._failures:
            self._failures[year, enough] = self._search(year, enough)
        return self._failures[year, enough]

    def _search(self, year: int, enough: int) -> list[int]:
        pending = self.over(year)
        if len(self.fleet) and self._known[:, pending].any():
            pending = pending[~self._held(pending, year, self._known[:, pending])]
        failed: list[int] = []
        while len(pending) and len(self.too_many(failed)) < enough:
            if not self.too_many([*failed, *pending]):
                break
            day, pending = int(pending[0]), pending[1:]
            if len(self.fleet) and (attempt := self.attempt(day, year)).holds:
                self._known[:, day] = attempt.dispatch_kva
                same = np.repeat(attempt.dispatch_kva[:, None], len(pending), axis=1)
                pending = pending[~self._held(pending, year, same)]
            else:
                failed.append(day)
        if not len(self.fleet):
            return failed
        return sorted(failed, key=lambda day: -self.attempt(day, year).excess)

    def too_many(self, failing: Sequence[int] | Ints) -> list[int]:
        """Those of these days that come after the ones that may fail."""
        days = np.asarray(failing, int)
        is_beyond = self.days.is_too_much(np.cumsum(self.days.weights[days]), self.confidence)
        return [int(day) for day in days[is_beyond]]

    def fails(self, year: int) -> bool:
        return bool(self.too_many(self.failures(year)))

    def due_without(self, years: range) -> int:
        """The first of these years that is not held without storage, or their end."""
        return next((year for year in years if self.too_many(self.over(year))), years.stop)

    def due_with(self, years: range, guess: int = 0) -> int:
        """The first of these years that is not held with the fleet, or their end.

        A `guess` of a year that is just held saves time.
        """
        first, due = self.due_without(years), years.stop
        # Go up on one day a year, then down on all days: a later year's dispatch holds most.
        for year in range(max(first, min(guess, due - 1)), due):
            deciding = self.too_many(self.over(year))[:1]
            if any(not self.attempt(day, year).holds for day in deciding) and self.fails(year):
                due = year
                break
        return min([due, *(year for year in reversed(range(first, due)) if self.fails(year))])

    def _held(self, days: Ints, year: int, dispatch_kva: Complexes) -> Bools:
        found = self.days.excess_with([self.limits], days, year, (self.fleet, dispatch_kva))
        held = found[0].max(axis=1) <= TOLERANCE
        self._known[:, days[held]] = dispatch_kva[:, held]
        return np.asarray(held)


class Replays:
    """The latest replays of one set of limits, since the optimiser comes back to its plans."""

    def __init__(self, days: Days, limits: Limits, confidence: float = 1.0) -> None:
        self._days, self._limits, self._confidence = days, limits, confidence
        self._latest: deque[Replay] = deque(maxlen=4)

    def of(self, fleet: Batteries) -> Replay:
        for replay in self._latest:
            if replay.fleet.is_same(fleet):
                return replay
        self._latest.append(Replay(self._days, self._limits, fleet, self._confidence))
        return self._latest[-1]
