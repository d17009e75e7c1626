"""The network as a plan and a contingency leave it, over the recorded days of some years."""

from collections.abc import Sequence
from functools import cached_property
from itertools import product

import numpy as np

from gridstow import OnCall, Study
from gridstow_plugins.criteria.generation import curtailed_kva
from gridstow_plugins.criteria.outages import Contingency
from gridstow_plugins.criteria.switching import SwitchingFlow
from gridstow_plugins.stress.arrays import Complexes, Floats, Ints
from gridstow_plugins.stress.days import Days, ranked
from gridstow_plugins.stress.limits import TOLERANCE, Limits
from gridstow_plugins.stress.network_limits import NetworkLimits
from gridstow_plugins.stress.replay import Replays
from gridstow_plugins.stress.sample import Sample
from gridstow_plugins.stress.screen import Band, Screen


class NetworkState(Days):
    """Storage stands idle. In a month outside the contingency's, the excess is −∞."""

    flow: SwitchingFlow

    def __init__(
        self,
        study: Study,
        limits: NetworkLimits,
        on_call: Sequence[OnCall],
        contingency: Contingency,
        years: Sequence[int],
    ) -> None:
        self.network_limits, self.limits, self.years = limits, limits.limits, list(years)
        super().__init__(study, SwitchingFlow(limits.network, on_call, self.limits))
        self._curtails = contingency.curtails and bool(len(study.network.generators.name))
        self.in_season = np.isin(study.record.dates.month[self.recorded], contingency.months)
        self.hours_of = self.points(years)

    @cached_property
    def replays(self) -> Replays:
        return Replays(self, self.limits)

    @property
    def cases(self) -> Ints:
        order = self.hours_of.order
        return order if self.in_season.all() else order[self.in_season[order // 24 % len(self)]]

    def net_kva(self, values: Floats, year: int) -> Complexes:
        if not self._curtails:
            return super().net_kva(values, year)
        generation = self.study.demand.generation_kva(values, year)
        return curtailed_kva(self.flow, self.limits, self._load_kva(values, year), generation)

    def case_kva(self, cases: Ints) -> Complexes:
        """(nodes, cases): the net demand."""
        points, demand = self.hours_of, self.study.demand
        if not self._curtails:
            return points.gather(cases, demand.net_kva)
        parts = (points.gather(cases, each) for each in (self._load_kva, demand.generation_kva))
        return curtailed_kva(self.flow, self.limits, *parts)

    def sample(self) -> Sample:
        """A fresh one, in which what is on call and what may be cut are at their best."""

        def solve(cases: Ints) -> tuple[Complexes, Floats]:
            demand = self.case_kva(cases)
            is_on, readings, positions = self.flow.at_its_best(demand, only_if_over=True)
            return self.turned(readings), np.vstack([positions, is_on])

        return Sample(self.hours_of, self.flow.network, self.limits.is_real, solve)

    def turned(self, readings: Complexes) -> Complexes:
        """With each current's real part as its active one, into the branch."""
        return np.asarray(readings * np.where(self.limits.is_real, 1, self.along.conj())[:, None])

    @cached_property
    def along(self) -> Complexes:
        """By limit: the direction of its voltage at no load."""
        nodes = self.flow.network.limits.node[self.network_limits.rows]
        return np.asarray(np.exp(1j * np.angle(self.flow.linear.no_load_pu[nodes])))

    def violations(self, years: Sequence[int] | None = None) -> Ints:
        """Solved cases of these years that violate a limit, the worst first; not all that do."""
        screen, _ = self._screens
        if not len(found := screen.run(until_violated=True).violations()):
            screen.sample.forget()  # there may be hundreds of states
        elif years is not None and not np.isin(self.hours_of.year_of(found), years).any():
            self._ranked  # noqa: B018
            found = screen.violations()
        return found if years is None else found[np.isin(self.hours_of.year_of(found), years)]

    def excess(self, limits: Limits, year: int) -> Floats:
        assert limits is self.limits
        return np.asarray(self._ranked[self.years.index(year)].reshape(-1, 24))

    def rough_excess(self) -> Floats:
        """(years, days, hours): as far as it takes to know whether any limit is violated."""
        self.violations()
        screen, cleared = self._screens
        return np.maximum(screen.excess, cleared).reshape(len(self.years), -1, 24)

    def years_at_risk(self) -> list[int]:
        if not len(self.violations()):
            return []
        most = self._screens[0].run().excess.reshape(len(self.years), -1).max(axis=1)
        return [year for year, each in zip(self.years, most, strict=True) if each > TOLERANCE]

    @property
    def worth_keeping(self) -> int:
        """Most if it is known to hold."""
        if "_screens" not in vars(self):
            return 0
        return 1 if len(self._screens[0].violations()) else 2

    @property
    def guessed_hours(self) -> int:
        return self._screens[0].guessed

    @cached_property
    def _ranked(self) -> Floats:
        screen, cleared = self._screens
        return np.maximum(ranked(screen), cleared.reshape(len(self.years), -1))

    @cached_property
    def _screens(self) -> tuple[Screen, Floats]:
        """Of the hours that no one setting clears by a fit; and the excess of the others."""
        cases, band = self.cases, Band.whole(self.limits.is_real)
        cleared = np.full(len(self.hours_of), -np.inf, np.float32)
        # Each setting by itself is smooth, and the best of them is not.
        settings = list(
            product([True, False][: 1 + bool(self.flow.devices)], {self._curtails, False})
        )
        for is_on, is_cut in sorted(settings, reverse=True) if len(settings) > 1 else ():
            screen = Screen(self._sample_at(is_on, is_cut), cases, band)
            screen.estimate()
            is_clear = screen.upper[cases] <= 0
            cleared[cases[is_clear]], cases = screen.excess[cases[is_clear]], cases[~is_clear]
        return Screen(self.sample(), cases, band), cleared

    def _sample_at(self, is_on: bool, is_cut: bool) -> Sample:
        def solve(cases: Ints) -> tuple[Complexes, Floats]:
            demand = self.hours_of.gather(
                cases, self._load_kva if is_cut else self.study.demand.net_kva
            )
            state = self.flow.solve_with(demand, np.full((len(self.flow.devices), 1), is_on))
            return self.limits.read(state), state.positions

        return Sample(self.hours_of, self.flow.network, self.limits.is_real, solve)

    def _load_kva(self, values: Floats, year: int) -> Complexes:
        fixed_kva = self.study.network.fixed_demand_kva[:, None]
        return np.asarray(self.study.demand.load_kva(values, year) + fixed_kva)
