"""What the optimiser is told about the grid's limits, and how the AC flow corrects it."""

from collections import deque
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from gridstow import Plan, PlanningModel, Site
from gridstow_plugins.holding.checking import Case, Check, SiteName, name_of
from gridstow_plugins.holding.everyday import everyday_limits
from gridstow_plugins.holding.spares import Reserve, reserves
from gridstow_plugins.holding.standing import Built, Task
from gridstow_plugins.holding.tangents import LinearLimit, Tangents, solvable, watched
from gridstow_plugins.holding.taps import luck, unlucky
from gridstow_plugins.stress.arrays import Bools, Floats, Ints
from gridstow_plugins.stress.limits import NEAR, excess
from gridstow_plugins.stress.rows import absorbing, hopeful, worsened

_FIRST_FOR_STORAGE = 6  # limits that get a row in every hour before any storage is built


@attrs.frozen(kw_only=True, eq=False)
class StressDay:
    rows: tuple[LinearLimit, ...] = ()
    barred: Bools | None = None  # (sites, hours) that may not discharge
    refused: tuple[Hashable, ...] = ()  # each plan as that day has it
    switched: frozenset[int] = frozenset()  # what was on call in those, and is all on or all off


class SecurityRows:
    """The rows that keep some years of one period within the limits."""

    def __init__(self, model: PlanningModel, task: Task, spare_sites: int) -> None:
        self.task, self.spare_sites = task, spare_sites
        self.is_guessed = False
        self.stress: dict[Case, StressDay] = {}
        self.excluded: dict[bytes, Floats] = {}  # units that fail without storage
        self.reserves: list[Reserve] = []
        self.everyday: list[tuple[int, LinearLimit]] = []  # a year, over the typical days' slots
        # Where the last plan that was checked fails: its hard days, and its everyday schedule.
        self.failed, self.everyday_years = list[Case](), list[int]()
        self.untouched = Built(task, np.zeros(len(model.measures)))
        self._built: deque[Built] = deque(maxlen=3)
        self._check = Check(self.untouched, (), self.spare_sites)
        # By day and hour: each measure's units that are in use in the last model, or None.
        self.uses: dict[tuple[Case, int], Sequence[Any]] = {}
        kinds = model.site_technology if model.study.technologies else ()
        self.names: list[SiteName] = [
            (b, k.name) for b, k in zip(model.site_bus.tolist(), kinds, strict=False)
        ]

    @cached_property
    def hardest_untouched(self) -> list[Case]:
        return Check(self.untouched, (), self.spare_sites).first_guess()

    def guess(self, model: PlanningModel, nearest: tuple[Sequence[Site], Floats] | None) -> None:
        """Rows for the hardest days with nothing built, and those that a `nearest` plan fails."""
        guessed, untouched = dict[Case, StressDay](), Check(self.untouched, (), self.spare_sites)
        for check, case in untouched.under_each_tie(self.hardest_untouched):
            known, rows = guessed.get(case, StressDay()), []
            barred = np.zeros((len(model.sites), 24), bool)
            for row in self._rows(model, check, case, is_first=True):
                tangent = attrs.evolve(row.tangent, base=hopeful(row.tangent, row.tangent.base))
                rows.append(attrs.evolve(row, tangent=tangent))
                if not tangent.is_real:
                    barred |= absorbing(tangent, row.readings)
            guessed[case] = StressDay(rows=(*known.rows, *rows), barred=barred)
            if case.outage in self.task.intact:
                self._reserve(model, check, case, rows)
        self.stress, self.is_guessed = guessed, True
        if nearest:
            near = Check(Built(self.task, nearest[1]), nearest[0], self.spare_sites)
            for check, case in near.under_each_tie(near.failures(())):
                self._rule_out(model, check, case)

    def check(self, model: PlanningModel, sites: Sequence[Site]) -> Check:
        """Of these sites, with the measures that are given or else in the loaded solution."""
        loaded = [each.value or 0.0 for each in model.units]
        units = np.round(loaded if model.given is None else model.given[1])
        known = (each for each in (self.untouched, *self._built) if (each.units == units).all())
        if not (built := next(known, None)):
            self._built.append(built := Built(self.task, units))
        if built is not self._check.built or sites != self._check.sites:
            self._check = Check(built, sites, self.spare_sites)
            if model.given is not None:  # the rows of one given plan say nothing of the next
                self.everyday = []
        return self._check

    def correct(self, model: PlanningModel, plan: Plan) -> bool:
        """Rule out what the AC flow refuses, and say whether there was any."""
        check = self.check(model, plan.sites)
        failed = check.failures(self.stress) if model.given is None else []
        for under_tie, case in check.under_each_tie(failed):
            self._rule_out(model, under_tie, case)
        everyday = [
            each
            for season in self.task.intact
            for each in everyday_limits(model, check.built[season], plan)
        ]
        self.everyday += everyday
        self.failed, self.everyday_years = failed, list(dict.fromkeys(y for y, _ in everyday))
        return bool(failed or everyday)

    def _rule_out(self, model: PlanningModel, check: Check, case: Case) -> None:
        known, attempt = self.stress.get(case, StressDay()), check.attempt(case)
        standing = check.standing(case.outage)
        by_luck = max(
            (each.luck for each in known.rows if each.standing.closings == standing.closings),
            default=0,
        )
        if not check.sites and attempt.excess < by_luck / 2:  # no tangent can rule out more
            hour = int(excess(attempt.readings).argmax())
            net = standing.days.demand_kva([case.day], case.year)[:, [hour]]
            for units in (check.built.units, *unlucky(standing, net, by_luck)):
                self.excluded[units.tobytes()] = units
            return
        rows = self._rows(model, check, case)
        plan = standing.units.tobytes(), standing.closings, tuple(check.in_service(case))
        # Each setting of what is on call may take a round of its own.
        again = known.refused.count(plan) + 1 - 2 ** min(len(standing.on_call), 3)
        if again > 0:
            # The model has found a dispatch that no tangent shows to fail, so ask what it lacked.
            more = min(max(attempt.excess, 1e-4) * 2**again, NEAR)
            rows = [attrs.evolve(each, radius=each.radius - more) for each in rows]
        if case.sites_out:
            self._reserve(model, check, case, rows)
            rows = [each.without(self._is_out(case)) for each in rows]
        barred = np.zeros((len(model.sites), 24), bool) if known.barred is None else known.barred
        if len(fleet := check.replay(case).fleet) or not model.measures:
            is_idle = (attempt.dispatch_kva.real < 1e-3 * fleet.power_kva[:, None]).all(axis=0)
            for each in rows:
                barred = barred | (worsened(each.tangent, each.tangent.base) & is_idle)
        self.stress[case] = StressDay(
            rows=(*known.rows, *rows),
            barred=barred,
            refused=(*known.refused, plan),
            switched=known.switched.union(standing.on_call),
        )

    def _is_out(self, case: Case) -> Bools:
        return np.array([name in case.sites_out for name in self.names], bool)

    def _reserve(
        self, model: PlanningModel, check: Check, case: Case, rows: Sequence[LinearLimit]
    ) -> None:
        if self.spare_sites:
            sizes = np.zeros((2, len(self.names)))
            for site in check.sites:
                sizes[:, self.names.index(name_of(site))] = site.energy_kwh, site.power_kva
            self.reserves += reserves(model, case, rows, sizes, self._is_out(case))

    def _rows(
        self, model: PlanningModel, check: Check, case: Case, is_first: bool = False
    ) -> list[LinearLimit]:
        standing, fleet = check.standing(case.outage), check.replay(case).fleet
        dispatch, flow = check.attempt(case).dispatch_kva, standing.flow
        net = fleet.net_kva(standing.days.demand_kva([case.day], case.year), dispatch)
        best, rows = flow.switched_on(net), list[LinearLimit]()
        # The rows must also rule out what the model would switch on in the hour that fails.
        hour, believed = int(excess(check.attempt(case).readings).argmax()), best.copy()
        uses = self.uses.get((case, hour))
        believed[:, hour] = [
            not uses or (uses[m] is not None and uses[m].value > 0.5) for m in standing.on_call
        ]
        settings = [(best, np.ones(24, bool))]
        if (believed != best).any():
            settings.append((believed, np.arange(24) == hour))
        for is_on, hours in settings:
            in_use = np.repeat(standing.units[:, None], 24, axis=1)
            in_use[standing.on_call] *= is_on
            state = solvable(standing, net, is_on)
            tangents = Tangents(model, standing, state, (fleet, dispatch), in_use)
            every_hour: Ints = np.zeros(0, int)
            if len(fleet) or not model.measures:
                every_hour = watched(standing.limits, tangents.readings * hours)
            elif is_first and model.study.technologies:
                worst, size = standing.limits.to_watch(tangents.readings), np.abs(tangents.readings)
                every_hour = worst[np.argsort(-size[worst].max(axis=1))[:_FIRST_FOR_STORAGE]]
            rows += tangents.of_day(every_hour, hours)
        if not model.measures:
            return rows
        by_taps = luck(standing, net[:, [hour]], best[:, [hour]])
        return [attrs.evolve(each, luck=float(by_taps[each.tangent.limit])) for each in rows]
