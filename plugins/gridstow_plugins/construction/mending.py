"""One period's plan: buy relief, let the AC flow look again, and drop what is not needed."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from gridstow import PlanningModel
from gridstow_plugins.construction.greedy import Greedy, Look, Rows
from gridstow_plugins.construction.stock import Prices, Stock, allowed_battery
from gridstow_plugins.criteria.switching import strain
from gridstow_plugins.criteria.ties import Closings
from gridstow_plugins.holding.checking import Case, Check
from gridstow_plugins.holding.standing import Built, Standing, Task
from gridstow_plugins.holding.tangents import solvable
from gridstow_plugins.stress.arrays import Complexes, Floats, Ints
from gridstow_plugins.stress.clock import tick
from gridstow_plugins.stress.limits import TOLERANCE, excess

_ROUNDS, _PATIENCE = 40, 3  # of purchases on one set of hard hours; and those without progress
_SCREENINGS = 25
_HOURS = 2  # of each day that fails, the worst
_MARGIN = 2e-4  # of a limit, more in each round
# Of half the voltage band, more after each screening: taps jump, so another hour may be worse.
_TAP_MARGIN = 0.03
_TRIALS, _FEWEST_TRIALS = 1e5, 6  # AC flows × nodes, for dropping purchases
_FLOWS_PER_DISPATCH = 5
_NEARLY = 0.05  # a purchase is tried first if the linear rows nearly hold without it

# A day that stands for them, the network, some cases of its screen, and their readings.
_Seen = tuple[Check, Case, Standing, Ints, Complexes]


class Mender:
    """The *hard hours* are those that have failed under any plan so far."""

    def __init__(
        self, model: PlanningModel, tasks: Sequence[tuple[Task, int]], prices: Prices
    ) -> None:
        """Each task comes with its number of spare sites."""
        self.model, self._tasks, self.prices = model, tasks, prices
        self.nearest = Stock.nothing(model)  # of the last call, if that found no plan
        self._hard: dict[tuple[int, Case], set[int]] = {}  # by the task's place, and the day
        self._checks: dict[bytes, list[Check]] = {}
        self._rows: list[Rows] = []
        self._tap_margin = 0.0

    def checks(self, stock: Stock) -> list[Check]:
        if stock.key not in self._checks:
            sites = stock.sites(self.model)
            self._checks = dict([*self._checks.items()][-2:])
            self._checks[stock.key] = [
                Check(Built(task, stock.units), sites, spares) for task, spares in self._tasks
            ]
        return self._checks[stock.key]

    def open_ties(self) -> dict[int, Sequence[Closings]]:
        """By the branch that is out, for the outages that have failed and have several ties."""
        failed = [self._tasks[number][0].contingencies[case.outage] for number, case in self._hard]
        return {each.branch: each.restorations for each in failed if len(each.restorations) > 1}

    def keep_to(self, ties: Mapping[int, Closings]) -> None:
        self._checks = {}
        for task, _ in self._tasks:
            task.ties = ties

    def mend(self, start: Stock, floor: Stock, ceiling: Stock) -> Stock | None:
        """A plan between the floor and the ceiling that holds on every recorded day."""
        stock, self.nearest, self._rows = start, start, []
        for number in range(_SCREENINGS):
            self._tap_margin = _TAP_MARGIN * number * bool(self.model.study.network.controls)
            if not (mended := self.mend_hard_hours(stock, floor, ceiling)):
                return None
            if self.holds(stock := mended):
                return stock
        return None

    def holds(self, stock: Stock) -> bool:
        """On every recorded day. Where it fails, the hard hours grow."""
        self.nearest, is_held = stock, True
        for number, check in enumerate(self.checks(stock)):
            for case in check.failures(()):
                is_held, hours = False, self._hard.pop((number, case), set())
                for standing in check.built.choices(case.outage):
                    by_hour = standing.days.rough_excess()[
                        standing.task.years.index(case.year), case.day
                    ]
                    hours.update(np.argsort(-by_hour, kind="stable")[:_HOURS].tolist())
                    for other in standing.days.violations()[:1].tolist():  # of each other tie too
                        year, day = divmod(other // 24, len(standing.days))
                        own = case._replace(year=standing.task.years[year], day=day)
                        if not check.sites and own != case:
                            self._hard.setdefault((number, own), set()).add(other % 24)
                self._hard[number, case] = hours
        return is_held

    def worst_miss(self) -> str:
        """Of the plan that has come nearest, in the hard hours alone."""
        failing = [
            (check, case) for check, case, *_, found in self._seen(self.nearest) if _lack(found)
        ]
        if not failing:
            return f"the plan of the years from {self.model.years.start} was not checked to the end"
        check, case = max(failing, key=lambda each: each[0].attempt(each[1]).excess)
        return check.in_words(case)

    def mend_hard_hours(self, stock: Stock, floor: Stock, ceiling: Stock) -> Stock | None:
        least, stalled = np.inf, 0
        for number in range(_ROUNDS):
            seen = list(self._seen(stock))
            if (lack := sum(_lack(readings) for *_, readings in seen)) == 0:
                return self._pruned(stock, floor, max(map(_worst_voltage, seen), default=0))
            stalled = 0 if lack < 0.9 * least or np.isinf(least) else stalled + 1
            if lack <= least:
                least, self.nearest = lack, stock
            if stalled == _PATIENCE:
                return None
            has_storage = bool((ceiling.modules[1] > stock.modules[1]).any())
            looks = [self._look(stock, *each, has_storage) for each in seen if _is_near(each[-1])]
            self._rows.append(rows := Rows.of(self.model, looks, stock.units))
            branch, margin = self._tasks[0][0].branch, _MARGIN * (1 + number) ** 2
            greedy = Greedy(self.model, rows, self.prices, stock, floor, ceiling, branch)
            before, stock = stock, greedy.bought((margin, margin + self._tap_margin))
            if stock.key == before.key:
                return None
        return None

    def _seen(self, stock: Stock) -> Iterator[_Seen]:
        """The readings in the hard hours, the latest first. With storage, those of whole days."""
        checks, together = self.checks(stock), dict[tuple[int, int], list[tuple[Case, int]]]()
        for (number, case), hours in reversed(self._hard.items()):
            if (check := checks[number]).sites and check.can_happen(case):
                standing = check.standing(case.outage)
                cases = standing.cases(case.year, case.day, np.arange(24))
                yield check, case, standing, cases, check.attempt(case).readings
            elif check.can_happen(case):
                together.setdefault((number, case.outage), []).extend(
                    (case, h) for h in sorted(hours)
                )
        for (number, outage), hours_of in together.items():
            tick("constructing a first plan")
            check, tried = checks[number], []
            for way in check.built.ways(outage):
                standing = Standing(check.task, outage, stock.units, way)
                cases = np.array([standing.cases(c.year, c.day, hour) for c, hour in hours_of])
                tried.append((standing, cases, standing.readings(cases)))
                if not _lack(tried[-1][-1]):
                    break
            best = min(tried, key=lambda each: _lack(each[-1]))
            yield check, hours_of[excess(best[-1]).argmax()][0], *best

    def _look(
        self,
        stock: Stock,
        check: Check,
        case: Case,
        standing: Standing,
        cases: Ints,
        readings: Complexes,
        has_storage: bool,
    ) -> Look:
        net = standing.days.case_kva(cases)
        by_day: Floats = np.ones(1)
        if check.sites:
            net = check.replay(case).fleet.net_kva(net, check.attempt(case).dispatch_kva)
            by_day = excess(readings)
        elif has_storage:
            worst = int(cases[excess(readings).argmax()])
            by_day = excess(standing.readings(worst - worst % 24 + np.arange(24)))
        over = np.clip(by_day, 0, 10)
        # Only the hours in which some limit is at its worst get rows.
        size = np.nan_to_num(np.abs(readings), nan=np.inf)
        hours = (
            np.unique([size.max(axis=0).argmax(), *size[size.max(axis=1) > 1].argmax(axis=1)])
            if check.sites
            else slice(None)
        )
        net = net[:, hours]
        names = zip(self.model.site_bus.tolist(), self.model.site_technology, strict=True)
        return Look(
            standing=standing,
            state=solvable(standing, net, standing.flow.at_its_best(net, only_if_over=True)[0]),
            hours_needed=np.full(net.shape[1], max(over.sum() / max(over.max(), 1e-9), 1)),
            may_store=has_storage & np.array([(b, k.name) not in case.sites_out for b, k in names]),
        )

    def _pruned(self, stock: Stock, floor: Stock, worst_voltage: float) -> Stock:
        """Without each purchase that the hard hours can spare, the dearest first."""
        trials = max(int(_TRIALS / self.model.study.network.nodes), _FEWEST_TRIALS)
        ceiling = max(1 - self._tap_margin, worst_voltage) + TOLERANCE
        price = self.prices.of(stock)

        def order(each: tuple[int, int]) -> tuple[float, float]:
            less = self._less(stock, floor, *each)
            assert less
            is_measure = each[0] < 0
            over = max((rows.excess(less.units) for rows in self._rows if is_measure), default=0)
            return max(over, _NEARLY), self.prices.of(less) - price

        parts = [(-1, m) for m in np.flatnonzero(stock.units > floor.units).tolist()]
        parts += [(k, n) for n in np.flatnonzero(stock.modules[1]).tolist() for k in range(3)]
        for part in sorted((each for each in parts if self._less(stock, floor, *each)), key=order):
            step = 1
            while trials > 0 and step:
                less = self._less(stock, floor, *part, step)
                trials -= _FLOWS_PER_DISPATCH if less and less.modules.any() else 1
                seen = self._seen(less) if less else ()
                if less and all(not _lack(e[-1]) and _worst_voltage(e) <= ceiling for e in seen):
                    stock, step = less, 2 * step
                else:
                    step //= 2
        return stock

    def _less(
        self, stock: Stock, floor: Stock, kind: int, place: int, step: int = 1
    ) -> Stock | None:
        """With less of a measure (−1), a site's battery (0) or inverter (1); or no site (2)."""
        less = Stock(stock.modules.copy(), stock.units.copy())
        if kind < 0:
            less.units[place] -= step
            return less if less.units[place] >= floor.units[place] else None
        less.modules[:, place] -= stock.modules[:, place] if kind == 2 else step * np.eye(2)[kind]
        fewest, most = allowed_battery(self.model, place, less.modules[1, place])
        is_allowed = fewest <= less.modules[0, place] <= most and less.key != stock.key
        return less if is_allowed and (less.modules >= floor.modules).all() else None


def _lack(readings: Complexes) -> float:
    """The sum of each limit's worst excess."""
    found = float(strain(np.abs(readings).max(axis=1, keepdims=True) + 0j)[0]) - 1
    return found if excess(readings).max() > TOLERANCE else 0.0


def _is_near(readings: Complexes) -> bool:
    return bool(excess(readings).max() > -0.1)


def _worst_voltage(seen: _Seen) -> float:
    *_, standing, _, readings = seen
    return float(np.abs(readings[standing.limits.is_real]).max(initial=0))
