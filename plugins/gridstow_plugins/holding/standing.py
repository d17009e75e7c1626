"""The network as some measures and an outage leave it, with its limits and its recorded days."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from gridstow import Measure, NewCapacitor, NewLine, NewTrafo, OnCall, Study
from gridstow_plugins.criteria.criteria import Criteria, Settings
from gridstow_plugins.criteria.ties import Closings
from gridstow_plugins.stress.arrays import Bools, Complexes, Floats, Ints
from gridstow_plugins.stress.clock import tick
from gridstow_plugins.stress.limits import TOLERANCE

_PROBED = 16  # hours from all over, beside the outermost, in which ties are compared


class Task:
    """What must be held in some years, and the measures that may stand then.

    An *outage* is a position among the contingencies. The first are the intact network's seasons.
    """

    def __init__(
        self, study: Study, settings: Settings, years: Sequence[int], measures: Sequence[Measure]
    ) -> None:
        self.study = study
        self.criteria = criteria = Criteria.of(study, settings)
        self.years, self.measures, self.contingencies = years, measures, criteria.contingencies
        self.intact = range(len(criteria.seasons))
        self.outages = range(len(criteria.seasons), len(self.contingencies))
        factors = self.study.demand.part_factors[list(years)]
        turning = {0, len(years) - 1, *factors.argmax(axis=0), *factors.argmin(axis=0)}
        # The years in which some part of the demand is highest or lowest are the likeliest to fail.
        self.turning = [years[place] for place in sorted(turning, reverse=True)]
        self.branch: Ints = np.full(len(measures), -1)  # that each measure reinforces
        self._is_parallel = np.zeros(len(measures), bool)
        for m, effect in enumerate(each.effect for each in measures):
            if isinstance(effect, NewLine | NewTrafo):
                self.branch[m] = self.study.network.branches_of(effect.table, effect.index)[0]
                self._is_parallel[m] = effect.parallel
        self.is_on_call = np.array([isinstance(each.effect, OnCall) for each in measures], bool)
        self.is_single = np.array([each.most_units == 1 for each in measures], bool)
        # What a unit of each injects, and where; a wire has nothing.
        nothing = OnCall(bus=study.network.buses[0], kva=0)
        injections = [each.injection or nothing for each in measures]
        self.node = study.network.nodes_of(each.bus for each in injections)
        self.unit_kva = np.array([each.kva for each in injections], complex)
        self.is_shunt = np.array([each.is_shunt for each in injections], bool)
        self.suspects: set[int] = set()  # the outages that have violated a limit under some plan
        self.ties: Mapping[int, Closings] = {}  # by the branch that is out: the one way to try

    def beside(self, outage: int) -> Bools:
        """The measures that lay a parallel beside the branch of an outage."""
        return np.asarray(self._is_parallel & (self.branch == self.contingencies[outage].branch))

    def lost(self, outage: int) -> Bools:
        """The measures that are themselves what is out."""
        return np.asarray(self.beside(outage) & self.contingencies[outage].of_parallel)


class Standing:
    def __init__(self, task: Task, outage: int, units: Floats, closings: Closings) -> None:
        self.task, self.contingency, self.lost = task, task.contingencies[outage], task.lost(outage)
        self.units, self.figures = units * ~self.lost, self.contingency.figures(closings)
        self.closings, self.beside = closings, np.flatnonzero(task.beside(outage)).tolist()
        self.on_lost_branch = (task.branch >= 0) & (task.branch == self.contingency.branch)
        built = {
            m: _at_size(task.measures[m].effect, float(units[m]))
            for m in np.flatnonzero(self.units).tolist()
        }
        self.on_call = [m for m in built if task.is_on_call[m]]  # the measures
        self.days = task.criteria.state(self.contingency, closings, [*built.values()], task.years)
        self.flow, self.limits = self.days.flow, self.days.limits
        self.network_limits = self.days.network_limits
        self.replays = self.days.replays

    def excess(self, year: int) -> Floats:
        """(days, hours), without storage."""
        return self.days.excess(self.limits, year)

    def cases(self, year: int, days: Any, hours: Any) -> Ints:
        """As the screen numbers them."""
        return np.asarray(24 * (self.task.years.index(year) * len(self.days) + days) + hours)

    def readings(self, cases: Ints) -> Complexes:
        """(limits, cases), without storage."""
        return self.flow.at_its_best(self.days.case_kva(cases), only_if_over=True)[1]

    @cached_property
    def loop_branches(self) -> Ints:
        """Those whose flow has another way to go."""
        is_kept = self.contingency.of_parallel or self.units[self.beside].any()
        lost = None if is_kept else self.contingency.outage
        return self.task.criteria.ties.loop_branches(self.closings, lost)

    @cached_property
    def strain(self) -> dict[int, float]:
        """By year: about the most excess without storage."""
        by_year = self.days.rough_excess().max(axis=(1, 2)).tolist()
        return dict(zip(self.task.years, by_year, strict=True))

    def rank(self) -> tuple[float, ...]:
        """Of the ties for one outage, the best holds longest, and then violates least."""
        if not len(violations := self.days.violations()):
            return -np.inf, max(self.strain.values())
        first = next(year for year, most in self.strain.items() if most > TOLERANCE)
        probed = np.union1d(self.days.hours_of.spread(self.days.cases, _PROBED), violations[:1])
        size = np.nan_to_num(np.abs(self.readings(probed)), nan=1e3)
        return -first, float(np.maximum(size.max(axis=1) - 1, 0).sum())


def _at_size(effect: Any, units: float) -> Any:
    if isinstance(effect, OnCall):
        return attrs.evolve(effect, kva=units * effect.kva)
    is_bank = isinstance(effect, NewCapacitor)
    return attrs.evolve(effect, kvar=units * effect.kvar) if is_bank else effect


class Built:
    """The networks that one choice of measures leaves, under each outage."""

    def __init__(self, task: Task, units: Floats) -> None:
        self.task, self.units = task, units
        self._choices: dict[int, list[Standing]] = {}

    def __getitem__(self, outage: int) -> Standing:
        return self.choices(outage)[0]

    def choices(self, outage: int) -> list[Standing]:
        """One for each way to restore the supply; first the best without storage."""
        if outage not in self._choices:
            each = [Standing(self.task, outage, self.units, way) for way in self.ways(outage)]
            self._choices[outage] = sorted(each, key=Standing.rank) if len(each) > 1 else each
        return self._choices[outage]

    def ways(self, outage: int) -> Sequence[Closings]:
        contingency = self.task.contingencies[outage]
        # A parallel keeps the supply, and a tie would then make a loop.
        is_kept = contingency.is_auto and self.units[self.task.beside(outage)].any()
        chosen = [
            w for w in contingency.restorations if w == self.task.ties.get(contingency.branch)
        ]
        return [()] if is_kept else chosen or contingency.restorations

    def can_happen(self, outage: int) -> bool:
        is_of_parallel = self.task.contingencies[outage].of_parallel
        return not is_of_parallel or bool(self.units[self.task.lost(outage)].any())

    def is_at_risk(self, outage: int) -> bool:
        """If not, the outage is screened out: idle storage holds it."""
        if not self.can_happen(outage):
            return False
        tick("checking the outages")
        if is_violated := bool(len(self[outage].days.violations())):
            self.task.suspects.add(outage)
        return is_violated
