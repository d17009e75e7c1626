"""Which outage decides each purchase: the one that the plan fails worst without it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from gridstow import Plan, Purchase, Site, Study, Table
from gridstow_plugins.criteria.criteria import Settings
from gridstow_plugins.holding.checking import Case, Check, name_of
from gridstow_plugins.holding.standing import Built, Task
from gridstow_plugins.stress.limits import TOLERANCE

_CASES = 12  # the tightest stress days of a period that are tried without each purchase
_UNNEEDED = {"outage": None, "sites_out": (), "needed_when_intact": False, "without_it": None}


def deciding(
    study: Study,
    settings: Settings,
    plan: Plan,
    days: Sequence[Mapping[str, Any]],
) -> list[dict[str, Any]]:
    """An entry for each investment, and then each purchase of storage. `days` are stress days."""
    trials = [
        _Trial(study, settings, period, own)
        for period in plan.periods
        if (own := [day for day in days if day["year"] in period.years])
    ]
    bought: list[tuple[Any, dict[str, Any]]] = [(each, each.figures) for each in plan.investments]
    bought += [(each, {"kind": "storage", **attrs.asdict(each)}) for each in plan.purchases]
    found = []
    for each, figures in bought:
        verdicts = (trial.without(each) for trial in trials if trial.plan.years.start >= each.year)
        found.append({"what": _what(each), **figures, **next(filter(None, verdicts), _UNNEEDED)})
    return found


def table(entries: Sequence[Mapping[str, Any]]) -> Table:
    rows = []
    for each in sorted(entries, key=lambda each: each["year"]):
        miss = each["without_it"]
        if not miss:
            rows.append([each["year"], each["what"], "no limit", None, "the limits hold"])
            continue
        decides = miss["out"] or "normal operation"
        also = "yes" if each["needed_when_intact"] else "no"
        said = f"in year {miss['year']}, on {miss['date']} at {miss['hour']:02}:00, {miss['miss']}"
        rows.append([each["year"], each["what"], decides, also, said])
    columns = ["Year", "Purchase", "Decided by", "Needed with nothing out", "Without it"]
    return Table(title="What decides each purchase", columns=columns, rows=rows)


def _what(bought: Any) -> str:
    if isinstance(bought, Purchase):
        return f"{bought.energy_kwh:,g} kWh and {bought.power_kva:,g} kVA at bus {bought.bus}"
    each = bought.figures
    if {"index", "type", "action"} <= each.keys():
        verb = "beside" if each["action"] == "parallel" else "in place of"
        return f"{each['type']} {verb} {each['kind']} {each['index']}"
    sizes = [f"{each[unit]:,g} {unit}" for unit in bought.measure.size]
    places = [f"at bus {each['bus']}"] if "bus" in each else map(str, bought.measure.place.values())
    return " ".join([*sizes, each["kind"], *places])


class _Trial:
    """One period's stress days, for its plan less one purchase."""

    def __init__(
        self,
        study: Study,
        settings: Settings,
        plan: Plan,
        days: Sequence[Mapping[str, Any]],
    ) -> None:
        self.plan, measures = plan, list(dict.fromkeys(each.measure for each in plan.investments))
        task = Task(study, settings, sorted({day["year"] for day in days}), measures)
        self._built = Built(task, self._units(task, plan.investments))
        dates = self._built[0].days.names
        tightest = sorted(days, key=_margin)
        cases = [
            Case(
                day["year"],
                dates.index(day["date"]),
                _outage_of(task, day),
                tuple((each["bus"], each["technology"]) for each in day["sites_out"]),
            )
            for day in tightest
        ]
        # Each outage once at least, since a purchase far from the tightest has its own.
        first = {case[2:]: case for case in reversed(cases)}
        self._cases = list(dict.fromkeys([*cases[:_CASES], *first.values()]))

    def without(self, bought: Any) -> dict[str, Any] | None:
        """None if the limits hold all the same."""
        built, sites = self._built, list(self.plan.sites)
        if isinstance(bought, Purchase):
            sites = list(_less(sites, bought))
        else:
            built = Built(built.task, built.units - self._units(built.task, [bought]))
        check = Check(built, sites, 0)
        over = {case: check.attempt(case).excess for case in self._cases if check.can_happen(case)}
        if not (failed := [case for case in over if over[case] > TOLERANCE]):
            return None
        # What is out decides only if it makes matters worse.
        case = max(failed, key=lambda each: over[each] + 1e-4 * (not check.what_is_out(each)))
        hour, miss, _ = check.miss(case)
        return {
            **check.figures(case),
            "needed_when_intact": any(not check.what_is_out(each) for each in failed),
            "without_it": {
                "out": check.what_is_out(case),
                "year": case.year,
                "date": built[0].days.names[case.day],
                "hour": hour,
                "miss": miss,
            },
        }

    @staticmethod
    def _units(task: Task, investments: Sequence[Any]) -> Any:
        places = np.array([task.measures.index(each.measure) for each in investments], int)
        return np.bincount(places, [each.units for each in investments], len(task.measures)) * 1.0


def _outage_of(task: Task, day: Mapping[str, Any]) -> int:
    month = int(day["date"][5:7])
    return next(
        number
        for number, each in enumerate(task.contingencies)
        if month in each.months
        and day["outage"] in map(each.figures, [*each.restorations, *[()] * each.is_auto])
    )


def _margin(day: Mapping[str, Any]) -> float:
    return float(min((each["margin"] for each in day["margins"].values()), default=-1.0))


def _less(sites: Sequence[Site], purchase: Purchase) -> Iterator[Site]:
    for site in sites:
        if name_of(site) != (purchase.bus, purchase.technology):
            yield site
        elif (kva := site.power_kva - purchase.power_kva) > 1e-6:
            kwh = max(site.energy_kwh - purchase.energy_kwh, 0.0)
            yield attrs.evolve(site, energy_kwh=kwh, power_kva=kva)
