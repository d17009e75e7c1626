"""One constraint's need in every hour, summed up as need.json has it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gridstow_plugins.holding.standing import Standing
from gridstow_plugins.needs.grouping import Group, Part
from gridstow_plugins.needs.relief import need_kw
from gridstow_plugins.stress.arrays import Bools, Floats, Ints
from gridstow_plugins.stress.days import Days
from gridstow_plugins.stress.limits import TOLERANCE
from gridstow_plugins.stress.screen import Screen

_LEAST_HOURS = 2  # of each year, that are sized by AC flow
_PROBES = 6  # hours without relief, in which another bus is tried


class Hourly:
    """Arrays are (years, recorded days, 24)."""

    def __init__(self, days: Days, years: Sequence[int]) -> None:
        self.days, self.years = days, list(years)
        shape = len(years), len(days), 24
        self.excess = np.full(shape, -np.inf)
        self.need_kw, self.is_sized = np.zeros(shape), np.zeros(shape, bool)
        # Of the place that is worst in the year and season: its limit, and its value per excess.
        self.limit, self.per_excess = np.full((2, *shape[:2], 1), np.nan)
        self.guessed = 0
        # Some cases with a solution and no relief; and by place, a regulator that is the cause.
        self.unrelieved: dict[Part, Ints] = {}
        self.held_by: dict[str, str] = {}

    @property
    def is_violated(self) -> Bools:
        return np.asarray(self.excess > TOLERANCE)

    def add(self, part: Part, group: Group, share: float, most_hours: float) -> None:
        """With this share of a screen's allowance, and so many hours sized by AC flow."""
        band, years = part.band(group.violations), part.standing.task.years
        if not len(band.rows):
            return
        screen, places = Screen(part.sample, part.cases, band, share).run(), self._places(years)
        by_year = np.arange(len(screen.excess)).reshape(len(years), -1)
        each_year = max(int(most_hours / len(years) / 2), _LEAST_HOURS)
        screen.solve_worst(list(by_year), min(max(each_year, 4), 32))
        cases = np.flatnonzero((screen.excess > TOLERANCE) & np.isfinite(screen.excess))
        sized = cases
        if len(cases) > most_hours:
            ordered = cases[np.argsort(-screen.excess[cases], kind="stable")]
            year_of = ordered // by_year.shape[1]
            tops = [ordered[year_of == k][:each_year] for k in range(len(years))]
            # Evenly over the excess, which is what the others are read from.
            levels = np.linspace(0, screen.excess[ordered[0]], max(int(most_hours / 2), 6))
            spread = np.searchsorted(-screen.excess[ordered], -levels).clip(0, len(ordered) - 1)
            sized = np.unique(np.concatenate([*tops, ordered[spread]]))
        screen.solve(sized)
        need, is_sized = np.zeros(len(screen.excess)), np.zeros(len(screen.excess), bool)
        if len(sized):
            need[sized], held_by = need_kw(part, group, band, sized)
            is_sized[sized] = True
            self.held_by |= held_by
            if len(failed := sized[np.isnan(need[sized]) & np.isfinite(screen.excess[sized])]):
                failed = failed[np.argsort(-screen.excess[failed], kind="stable")]
                spread = np.linspace(0, len(failed) - 1, _PROBES).astype(int)
                self.unrelieved[part] = np.unique(failed[spread])
            others = cases[~is_sized[cases]]
            need[others] = _read_off(screen.excess[others], screen.excess[sized], need[sized])
        # An hour without a solution has too much load, for all that is known.
        screen.excess[np.isposinf(screen.excess)] *= group.sign
        need[np.isposinf(screen.excess)] = np.nan
        at = np.ix_(np.array(places), np.flatnonzero(part.standing.days.in_season))
        for own, found in (
            (self.excess, screen.excess),
            (self.need_kw, need),
            (self.is_sized, is_sized),
        ):
            own[at] = found.reshape(len(years), -1, 24)[:, part.standing.days.in_season]
        self.guessed += screen.guessed
        for place, own_cases in zip(places, by_year, strict=True):
            finite = np.where(np.isfinite(screen.excess[own_cases]), screen.excess[own_cases], -9)
            part.sample.solve(worst := own_cases[[finite.argmax()]])
            k = np.nan_to_num(band.sizes(part.sample.readings(worst, band.rows))).argmax()
            limit, beyond = (part.words.value(band.rows[k], band.side[k], x) for x in (1, 2))
            self.limit[place, at[1]], self.per_excess[place, at[1]] = limit, beyond - limit

    def add_collapse(self, standings: Sequence[Standing]) -> None:
        """The hours in which the AC flow has no solution."""
        for each in standings:
            if np.inf in each.strain.values():
                for place, year in zip(self._places(each.task.years), each.task.years, strict=True):
                    is_lost = np.isposinf(each.excess(year))
                    self.excess[place, is_lost], self.need_kw[place, is_lost] = np.inf, np.nan

    def by_year(self) -> list[dict[str, Any]]:
        """Only the years with a need."""
        found, dates = [], np.array(self.days.names, "datetime64[D]").astype(int)
        weights = self.days.weights * 365 / self.days.weights.sum()
        for k in np.flatnonzero(self.is_violated.any(axis=(1, 2))).tolist():
            is_violated = self.is_violated[k]
            need = np.where(is_violated, self.need_kw[k], 0)
            peak = np.where(self.is_sized[k], np.nan_to_num(need), -1)
            by_hour = self.excess[k] if np.isnan(need).any() or peak.max() <= 0 else peak
            day, hour = np.unravel_index(by_hour.argmax(), need.shape)
            need = np.minimum(need, need[day, hour])
            found.append(
                {
                    **self._worst(k),
                    "date": self.days.names[day],
                    "hour": int(hour),
                    "hours": float(weights @ is_violated.sum(axis=1)),
                    "days": float(weights @ is_violated.any(axis=1)),
                    "longest_hours": _longest((24 * dates[:, None] + np.arange(24))[is_violated]),
                    "peak_kw": need.max(),
                    "worst_day_kwh": need.sum(axis=1).max(),
                    "energy_kwh": weights @ need.sum(axis=1),
                }
            )
        return found

    def pictures(self) -> dict[str, Any]:
        """What the page draws: every year's worst, and the hours of the worst year."""
        worst = np.where(np.isposinf(self.excess), 1e9, self.excess).max(axis=(1, 2))
        k = len(worst) - 1 - int(worst[::-1].argmax())
        is_violated, months = self.is_violated[k], np.array([int(n[5:7]) for n in self.days.names])
        need = np.where(is_violated, self.need_kw[k], 0)
        peak, share = np.full((2, 12, 24), np.nan)
        for month in np.unique(months):
            own = months == month
            peak[month - 1], share[month - 1] = need[own].max(axis=0), is_violated[own].mean(axis=0)
        by_day = np.maximum(self.excess[k], 0) if np.isnan(need).any() else need
        day = int(by_day.sum(axis=1).argmax())
        value = self.limit[k, day] + self.per_excess[k, day] * self.excess[k, day]
        return {
            "curve": [self._worst(place) for place in range(len(self.years))],
            "by_month_and_hour": {
                "year": self.years[k],
                "peak_kw": peak.round(3),
                "share": share.round(4),
            },
            "worst_day": {
                "year": self.years[k],
                "date": self.days.names[day],
                "value": value.round(5),
                "limit": round(float(self.limit[k, day, 0]), 9),
                "need_kw": need[day].round(3),
            },
        }

    def _worst(self, k: int) -> dict[str, Any]:
        excess = np.where(np.isfinite(self.excess[k]), self.excess[k], -np.inf)
        day, hour = np.unravel_index(excess.argmax(), excess.shape)
        limit, per_excess = float(self.limit[k, day, 0]), float(self.per_excess[k, day, 0])
        worst = limit + per_excess * float(excess[day, hour])
        return {"year": self.years[k], "worst": worst, "limit": round(limit, 9)}

    def _places(self, years: Sequence[int]) -> list[int]:
        return [self.years.index(year) for year in years]


def _read_off(excess: Floats, known_excess: Floats, known_kw: Floats) -> Floats:
    """From the hours with the nearest excess."""
    order = np.argsort(known_excess, kind="stable")
    return np.asarray(np.interp(excess, np.r_[0, known_excess[order]], np.r_[0, known_kw[order]]))


def _longest(hours: Ints) -> int:
    """The longest run in these ascending hours."""
    ends = np.flatnonzero(np.diff(hours) != 1)
    return int(np.diff(np.r_[-1, ends, len(hours) - 1]).max())
