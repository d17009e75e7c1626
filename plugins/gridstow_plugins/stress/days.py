"""The recorded days, grown to each year."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import attrs
import numpy as np

from gridstow import AcFlow, Study
from gridstow_plugins.stress.arrays import Bools, Complexes, Floats, Ints
from gridstow_plugins.stress.batteries import Batteries
from gridstow_plugins.stress.limits import Limits, excess
from gridstow_plugins.stress.sample import Points, Sample
from gridstow_plugins.stress.screen import Band, Screen
from gridstow_plugins.words import counted

_CHUNK_VALUES = 2**20
# Up to so many nodes × hours, all that are this near a limit are solved, to rank the days exactly.
_CHEAP, _NEAR = 3e5, 0.02
_RIVALS = 24  # hours that are solved for a year's worst


@attrs.frozen(eq=False)
class _Recorded:
    """What all networks of a study share."""

    places: Ints  # in `record.dates`
    filled_hours: int
    names: list[str]
    values: Floats  # (days, 24, series)


@lru_cache(maxsize=2)
def _recorded(record: Any) -> _Recorded:
    values = record.by_day()
    gaps = np.asarray(np.isnan(values[:, :, :-1]).any(axis=2))  # the price moves no power
    places = np.flatnonzero(~gaps.all(axis=1))
    names = list(record.dates[places].strftime("%Y-%m-%d"))
    return _Recorded(places, int(gaps[places].sum()), names, _filled(values)[places])


@lru_cache(maxsize=8)
def _points(demand: Any, recorded: _Recorded, years: tuple[int, ...]) -> Points:
    return Points(demand, recorded.values.reshape(-1, recorded.values.shape[-1]), years)


class Days:
    """The recorded days that have a complete hour. A *day* is a position among them."""

    hours = 24

    def __init__(self, study: Study, flow: AcFlow) -> None:
        self.study, self.flow, self._record = study, flow, _recorded(study.record)
        self._excess: dict[tuple[Limits, int], Floats] = {}
        self.recorded, self.names = self._record.places, self._record.names
        self.filled_hours, self._values = self._record.filled_hours, self._record.values
        self.weights: Floats = study.record.day_weights[self.recorded]

    def __len__(self) -> int:
        return len(self.names)

    def is_too_much(self, failing_weight: Floats, confidence: float) -> Bools:
        """Whether failing days of this weight leave less than the share `confidence` held."""
        return np.asarray(failing_weight > (1 - confidence) * self.weights.sum() * (1 + 1e-9))

    def points(self, years: Sequence[int]) -> Points:
        return _points(self.study.demand, self._record, tuple(years))

    def net_kva(self, values: Floats, year: int) -> Complexes:
        """(nodes, cases): the net demand without storage."""
        return self.study.demand.net_kva(values, year)

    def demand_kva(self, days: Sequence[int] | Ints, year: int) -> Complexes:
        """The same, (nodes, days × hours)."""
        values = self._values[np.asarray(days, int)]
        return self.net_kva(values.reshape(-1, values.shape[-1]), year)

    def excess(self, limits: Limits, year: int) -> Floats:
        """(days, hours): the excess without storage. Its sign and its peak are exact."""
        if (limits, year) not in self._excess:
            self._excess[limits, year] = self._screened(limits, year).reshape(-1, self.hours)
        return self._excess[limits, year]

    def _screened(self, limits: Limits, year: int) -> Floats:
        points = self.points([year])

        def solve(cases: Ints) -> tuple[Complexes, Floats]:
            state = self.flow.solve(points.gather(cases, self.net_kva))
            return limits.read(state), state.positions

        sample = Sample(points, self.flow.network, limits.is_real, solve)
        return ranked(Screen(sample, points.order, Band.whole(limits.is_real))).ravel()

    def excess_with(
        self,
        limits: Sequence[Limits],
        days: Ints,
        year: int,
        storage: tuple[Batteries, Complexes] | None = None,
    ) -> Floats:
        """(limits, days, hours), with a fleet's dispatch shaped (sites, days, hours)."""
        found = np.empty((len(limits), len(days), self.hours))
        step = max(_CHUNK_VALUES // (self.hours * self.flow.network.nodes), 1)
        for start in range(0, len(days), step):
            chunk = slice(start, start + step)
            demand = self.demand_kva(days[chunk], year)
            if storage is not None:
                fleet, dispatch = storage
                demand = fleet.net_kva(demand, dispatch[:, chunk].reshape(len(fleet), -1))
            state = self.flow.solve(demand)
            for place, each in enumerate(limits):
                found[place, chunk] = excess(each.read(state)).reshape(-1, self.hours)
        return found

    def gap_warnings(self) -> list[str]:
        left_out = len(self.study.record.dates) - len(self.recorded)
        days, hours = counted(left_out, "day"), counted(self.filled_hours, "hour")
        said = [f"leaves out {days} without a complete hour"] * bool(left_out)
        said += [f"fills in {hours} from the same hour of nearby days"] * bool(self.filled_hours)
        done = " and ".join(said)
        return [f"The record has gaps, so the replay of hard days {done}."] if done else []


def ranked(screen: Screen) -> Floats:
    """(years, hours): the excess once the screen has ended, and each year's worst is solved."""
    points, nodes = screen.sample.points, screen.sample.network.nodes
    near = np.flatnonzero(screen.run().upper > -_NEAR)
    if len(near) * nodes <= _CHEAP:
        screen.solve(near)
    by_year = np.arange(len(points)).reshape(len(points.years), -1)
    screen.solve_worst(list(by_year), int(np.clip(_CHEAP / nodes / len(by_year), 4, _RIVALS)))
    return np.asarray(screen.excess[by_year], float)


class Snapshots(Days):
    """Two extreme hours in place of the days, with each profile at a quantile."""

    hours = 1

    def __init__(self, study: Study, flow: AcFlow, confidence: float) -> None:
        super().__init__(study, flow)
        self.names, self.weights = ["highest load", "highest generation"], np.ones(2)
        record, shares = study.record, [confidence, 1 - confidence]
        weights = record.day_weights[record.day]
        self._extremes = np.array([_quantiles(each, weights, shares) for each in record.values.T]).T

    def _screened(self, limits: Limits, year: int) -> Floats:
        return excess(limits.solve(self.flow, self.demand_kva([0, 1], year)))

    def demand_kva(self, days: Sequence[int] | Ints, year: int) -> Complexes:
        demand = self.study.demand
        load = demand.load_kva(self._extremes, year)
        generation = demand.generation_kva(self._extremes[::-1], year)
        net = load - generation + self.study.network.fixed_demand_kva[:, None]
        return net[:, np.asarray(days, int)]

    def gap_warnings(self) -> list[str]:
        return []


def _quantiles(values: Floats, weights: Floats, shares: Sequence[float]) -> Floats:
    """With equal weights, those of `np.nanquantile`."""
    order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
    if len(order) < 2:
        return np.full(len(shares), values[order[0]] if len(order) else np.nan)
    places = np.cumsum(weights[order]) - weights[order] / 2
    wanted = places[0] + np.multiply(shares, places[-1] - places[0])
    return np.asarray(np.interp(wanted, places, values[order]))


def _filled(values: Floats) -> Floats:
    """Each gap takes its value from the same clock hour of the days before and after."""
    day = np.arange(len(values))
    for hour, series in np.argwhere(np.isnan(values).any(axis=0)):
        column = values[:, hour, series]
        known = ~np.isnan(column)
        if known.any():
            column[~known] = np.interp(day[~known], day[known], column[known])
    return values
