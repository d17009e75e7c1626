"""The days on which a plan fails by AC power flow, with everything in service or something out."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations, islice
from typing import Any, NamedTuple

import numpy as np

from gridstow import Site
from gridstow_plugins.holding.standing import Built, Standing
from gridstow_plugins.stress.batteries import Batteries
from gridstow_plugins.stress.limits import TOLERANCE, excess
from gridstow_plugins.stress.replay import Attempt, Replay
from gridstow_plugins.words import listed

_RIVALS = 3  # failing days that are compared to find the hardest
_HARD_HOURS, _DAYS_AT_ONCE = 400, 3  # searched for the days that are worst for some limit
_HARD_VALUES = 1e5  # nodes × hours; a large network gets fewer hours
# Each failure becomes a stress day, which every dispatch then has to carry. Without storage it is
# only rows, and more are taken.
_OUTAGES_AT_ONCE, _OUTAGES_WITHOUT_STORAGE, _SPARES_AT_ONCE = 6, 30, 2

SiteName = tuple[Any, str | None]  # the bus and the technology


class Case(NamedTuple):
    year: int
    day: int
    outage: int = 0
    sites_out: tuple[SiteName, ...] = ()


def name_of(site: Site) -> SiteName:
    return site.bus, site.technology


class Check:
    """Of one plan. An outage and a spare site are not combined."""

    def __init__(self, built: Built, sites: Sequence[Site], spare_sites: int) -> None:
        self.built, self.task, self.sites, self.spare_sites = built, built.task, sites, spare_sites
        self._replays: dict[tuple[int, tuple[SiteName, ...]], Replay] = {}
        self._standing: dict[int, Standing] = {}

    def in_service(self, case: Case) -> list[Site]:
        return [site for site in self.sites if name_of(site) not in case.sites_out]

    def standing(self, outage: int) -> Standing:
        """With the first tie under which the plan holds, or else the best without storage."""
        if outage not in self._standing:
            choices, fleet = self.built.choices(outage), Batteries.of(self.task.study, self.sites)
            tried = choices if len(choices) > 1 and len(fleet) else ()
            holding = (
                each
                for each in tried
                if not any(map(each.replays.of(fleet).failures, each.days.years_at_risk()[::-1]))
            )
            self._standing[outage] = next(holding, choices[0])
        return self._standing[outage]

    def under_each_tie(self, cases: Sequence[Case]) -> Iterator[tuple["Check", Case]]:
        """These failures; and for each other tie of their outages, a check with it and its own."""
        yield from ((self, case) for case in cases)
        for outage, year in {case.outage: case.year for case in reversed(cases)}.items():
            for standing in self.built.choices(outage):
                if standing is not self.standing(outage):
                    other = Check(self.built, self.sites, self.spare_sites)
                    other._standing[outage] = standing
                    failed = other._worst([year], outage) or other._worst(self.task.years, outage)
                    yield from ((other, case) for case in failed[:1])

    def replay(self, case: Case) -> Replay:
        if (key := case[2:]) not in self._replays:
            fleet = Batteries.of(self.task.study, self.in_service(case))
            self._replays[key] = self.standing(case.outage).replays.of(fleet)
        return self._replays[key]

    def attempt(self, case: Case) -> Attempt:
        return self.replay(case).attempt(case.day, case.year)

    def can_happen(self, case: Case) -> bool:
        has_sites = {*case.sites_out} <= {*map(name_of, self.sites)}
        return has_sites and self.built.can_happen(case.outage)

    def what_is_out(self, case: Case) -> str:
        """Such as "line 3 out"; empty if nothing is."""
        if figures := self.standing(case.outage).figures:
            return str(figures["name"])
        is_mixed = len(self.task.study.technologies) > 1
        sites = [f"bus {bus}" + f" ({kind})" * is_mixed for bus, kind in case.sites_out]
        return f"the storage at {listed(sites)} out" if sites else ""

    def figures(self, case: Case) -> dict[str, Any]:
        """What is out, as result.json has it."""
        sites = [{"bus": bus, "technology": kind} for bus, kind in case.sites_out]
        return {"outage": self.standing(case.outage).figures, "sites_out": sites}

    def miss(self, case: Case) -> tuple[int, str, str]:
        """A day's worst hour; the limit that is violated most then, in words; and its kind."""
        readings, words = self.attempt(case).readings, self.standing(case.outage).network_limits
        readings = readings[:, hour := int(excess(readings).argmax())]
        if not np.isfinite(readings).all():
            return hour, "the AC power flow has no solution", "min_voltage_pu"
        reading = readings[limit := int(np.abs(readings).argmax())]
        return hour, words.shortfall(limit, reading, abs(reading) - 1), words.kind(limit, reading)

    def in_words(self, case: Case) -> str:
        """When a day fails, where, and by how much."""
        (hour, miss, _), out = self.miss(case), self.what_is_out(case)
        date = self.standing(case.outage).days.names[case.day]
        return (
            f"in year {case.year}, on {date} at {hour:02}:00, {f'with {out}, ' * bool(out)}{miss}"
        )

    def spares(self) -> Iterator[tuple[SiteName, ...]]:
        """Each choice of sites that may be out, the largest first."""
        largest = sorted(self.sites, key=lambda site: (-site.power_kva, -site.energy_kwh))
        if count := min(self.spare_sites, len(largest)):
            yield from (tuple(sorted(each)) for each in combinations(map(name_of, largest), count))

    def failures(self, known: Iterable[Case]) -> list[Case]:
        """The known cases that the plan fails, and the worst of the others.

        The likeliest are searched first, and it is empty only once all have been.
        """
        failed = [case for case in known if self.can_happen(case) and not self.attempt(case).holds]
        task = self.task
        others = ([year] for year in task.years[::-1] if year not in task.turning)
        # Without storage, one look at the screen takes in all years.
        rounds = [task.turning, *others] if self.sites else [task.years]
        for years in rounds:
            failed += self._with_nothing_out(years)
            failed += self._under_outages(years, sorted(task.suspects))
            if not failed and years is rounds[0]:
                failed += self._under_outages(years, task.outages)
            if failed:
                break
        return list(dict.fromkeys(failed))

    def first_failure(self) -> Case | None:
        """The worst day of the first year that fails."""
        if not (failed := self.failures(())):
            return None
        for year in self.task.years[: self.task.years.index(min(failed).year) + 1]:
            found = self._with_nothing_out([year])
            found += self._under_outages([year], sorted(self.task.suspects))
            if found:
                failed = found
                break
        # What is out is named only if it makes matters worse.
        return max(failed, key=lambda c: self.attempt(c).excess + 1e-4 * (not self.what_is_out(c)))

    def tightest_dispatched(self) -> list[Case]:
        """Of the days that have needed a dispatch of their own, those with the least room."""
        found = [
            (-attempt.excess, Case(year, day, *key))
            for key, replay in self._replays.items()
            for (day, year), attempt in replay.attempts.items()
            if attempt.dispatch_kva.any()
        ]
        return [case for _, case in sorted(found)[:_DAYS_AT_ONCE]]

    def first_guess(self) -> list[Case]:
        """The cases that look hardest, for a plan that builds nothing."""
        years, for_storage = self.task.turning, not self.task.measures
        cases = [
            Case(year, day, season)
            for season in self.task.intact
            for year, day in _hardest(self.built[season], years, for_storage)
        ]
        return cases + self._under_outages(years, self.task.outages)

    def _with_nothing_out(self, years: Sequence[int]) -> list[Case]:
        found = []
        for season in self.task.intact:
            spares = filter(None, (self._worst(years, season, out)[:1] for out in self.spares()))
            found += self._worst(years, season)
            found += [case for (case,) in islice(spares, _SPARES_AT_ONCE)]
        return found

    def _worst(
        self, years: Sequence[int], outage: int, sites_out: tuple[SiteName, ...] = ()
    ) -> list[Case]:
        replay = self.replay(Case(0, 0, outage, sites_out))
        if not len(replay.fleet):
            hardest = _hardest(self.standing(outage), years, for_storage=False)
            return [Case(year, day, outage, sites_out) for year, day in hardest]
        worst = [
            Case(year, day, outage, sites_out)
            for year in years
            for day in replay.failures(year, _RIVALS)[:1]
        ]
        # A day that fails in two years is mostly mended in both by the rows of the harder.
        worst.sort(key=lambda case: -self.attempt(case).excess)
        return [case for k, case in enumerate(worst) if case.day not in [c.day for c in worst[:k]]]

    def _under_outages(self, years: Sequence[int], outages: Iterable[int]) -> list[Case]:
        """Of the outages that strain one limit most, the worst that fails stands for all."""
        strained = []
        for outage in filter(self.built.is_at_risk, outages):
            standing = self.built[outage]
            if len(cases := standing.days.violations(years)):
                size = np.nan_to_num(np.abs(standing.readings(cases[:1])[:, 0]), nan=np.inf)
                strained.append((-size.max(), outage, standing.limits.each[size.argmax()].place))
        has_storage = bool(self.task.study.technologies)
        found: dict[str, list[Case]] = {}
        for _, outage, place in sorted(strained):
            if len(found) == (_OUTAGES_AT_ONCE if self.sites else _OUTAGES_WITHOUT_STORAGE):
                break
            if place not in found and (failed := self._worst(years, outage)):
                found[place] = failed[:1] if has_storage else failed
        return [case for cases in found.values() for case in cases]


def hardest_day(standing: Standing, years: Sequence[int]) -> tuple[int, int]:
    """The year and the day that are nearest to a limit without storage, or most past."""
    by_day = np.array([standing.excess(year).max(axis=1) for year in years])
    place, day = np.unravel_index(by_day.argmax(), by_day.shape)
    return years[int(place)], int(day)


def _hardest(standing: Standing, years: Sequence[int], for_storage: bool) -> list[tuple[int, int]]:
    """Without storage, the years and days in which the limits that are broken most are worst.

    The worst comes first. `for_storage` adds the day with the most excess in all, which decides
    the energy.
    """
    if not len(solved := standing.days.violations(years)):
        return []
    every, days = standing.task.years, len(standing.days)
    by_hour = np.where(np.isin(every, years)[:, None, None], standing.days.rough_excess(), -np.inf)
    order = np.flatnonzero(by_hour > TOLERANCE)
    order = order[np.argsort(-by_hour.flat[order], kind="stable")]
    # The worst hours, and some of the others, where another limit may be the one that is broken.
    half = int(np.clip(_HARD_VALUES / standing.flow.network.nodes, 8, _HARD_HOURS)) // 2
    order = np.unique(np.r_[solved[:1], order[:half], order[:: len(order) // half + 1]])
    found, is_real = standing.readings(order), standing.limits.is_real[:, None]
    size = np.vstack([np.where(is_real, found.real, np.abs(found)), -found.real * is_real])
    size = np.nan_to_num(size, nan=np.inf)
    by_limit = size.max(axis=1)
    worst = size.argmax(axis=1)[np.argsort(-by_limit)][: max((by_limit > 1 + TOLERANCE).sum(), 1)]
    chosen = list(dict.fromkeys((order[worst] // 24).tolist()))[:_DAYS_AT_ONCE]
    chosen += [int(np.maximum(by_hour, 0).sum(axis=2).argmax())] * for_storage
    return [(every[each // days], each % days) for each in dict.fromkeys(chosen)]
