"""When no plan holds the limits: where and when the nearest one first fails."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from gridstow import PlanningModel, Site
from gridstow_plugins.holding.checking import Case, Check
from gridstow_plugins.holding.security import SecurityRows
from gridstow_plugins.holding.writing import TYPICAL, Meaning
from gridstow_plugins.stress.rows import PERCENT, site_nodes, solved_kva

_ROWS_TRIED = 12
_REMEDIES = {
    "min_voltage_pu": "capacitors or storage near it, or reinforcement of the lines that feed it",
    "max_voltage_pu": "reinforcement of the lines that feed it, or storage near it",
    "max_loading": "reinforcement of that branch with a higher rating, or storage beyond it",
}


def first_miss(
    model: PlanningModel, held: SecurityRows, meanings: Any, row: Any, years: Sequence[int]
) -> str:
    """`row` is the one that the loaded solution misses most. Others may be missed sooner."""
    missed = sorted((each for each in meanings if each.slack() < -1e-6), key=lambda r: r.slack())
    others = {
        (meanings[each].limit.tangent.limit, meanings[each].case[2:]): each
        for each in reversed(missed)
    }
    rows = [row, *sorted(others.values(), key=lambda each: each.slack())[:_ROWS_TRIED]]
    sites = [
        Site(bus, pyo.value(model.energy_kwh[n]), pyo.value(model.power_kva[n]), technology)
        for n, (bus, technology) in enumerate(held.names)
        if pyo.value(model.power_kva[n]) > 1e-6
    ]
    check = held.check(model, sites)
    misses = [_miss(model, check, meanings[each], -each.slack() / PERCENT, years) for each in rows]
    return min(misses, key=lambda each: each[0])[1]


def _miss(
    model: PlanningModel, check: Check, meaning: Meaning, shortfall: float, years: Sequence[int]
) -> tuple[int, str]:
    """The rows are linear, so the miss is measured by AC flow where that shows one."""
    case, limit, hour = meaning.case, meaning.limit, meaning.hour
    if meaning.slot is None:  # it stands for any sites being out
        cases = [case._replace(sites_out=out) for out in [*check.spares()] or [()]]
        case = max(cases, key=lambda each: check.attempt(each).excess)
    standing, years = check.standing(case.outage), [year for year in years if year <= case.year]
    if case.day == TYPICAL:
        name = f"the everyday schedule of {model.typical.names[hour // 24]}"
        net = np.array([model.demand_kva(year)[:, hour] for year in years]).T
    else:
        name = standing.days.names[case.day]
        net = np.array([standing.days.demand_kva([case.day], y)[:, hour] for y in years]).T
    if meaning.slot is None or case.sites_out:
        net = check.replay(case).fleet.net_kva(net, check.attempt(case).dispatch_kva[:, [hour]])
    else:
        np.subtract.at(net, site_nodes(model), solved_kva(model, meaning.slot)[:, None])
    year, words, place = case.year, limit.standing.network_limits, limit.tangent.limit
    reading, excess, missed = limit.readings[hour], shortfall, limit.standing.limits.each[place]
    for same, each in enumerate(standing.limits.each):
        if (each.row, each.place) == (missed.row, missed.place):
            readings = standing.limits.solve(standing.flow, net)[same]
            for first in np.flatnonzero(np.abs(readings) > 1)[:1]:
                year, words, place = years[first], standing.network_limits, same
                reading, excess = readings[first], abs(readings[first]) - 1
    out, remedy = check.what_is_out(case), _help(check, case, words.kind(place, reading))
    return (
        year,
        f"in year {year}, on {name} at {hour % 24:02}:00, {f'with {out}, ' * bool(out)}"
        f"{words.shortfall(place, reading, excess)}. {remedy}",
    )


def what_is_left(check: Check) -> str | None:
    """The first violation of a plan, by AC flow; None if it holds."""
    if not (case := check.first_failure()):
        return None
    (hour, _, kind), standing = check.miss(case), check.standing(case.outage)
    said = f"{check.in_words(case)}. "
    row = standing.network_limits.rows[np.abs(check.attempt(case).readings[:, hour]).argmax()]
    branch, task = standing.flow.network.limits.branch[row], check.task
    if kind == "max_loading" and (task.branch >= 0).any() and branch not in task.branch:
        said += (
            "The study offers nothing to reinforce that branch; if its rating is not a real limit, "
            "give it a rule with watch = false. "
        )
    return said + _help(check, case, kind)


def _help(check: Check, case: Case, kind: str) -> str:
    remedy = _REMEDIES[kind]
    if check.what_is_out(case):
        remedy += "; or " + ("more storage sites" if case.sites_out else "wider emergency limits")
    said = f"What might help, if the study allows it or more of it: {remedy}"
    criteria = check.task.criteria
    if criteria.settings.existing == "mend" and criteria.existing:
        said += (
            ". The network violates some limits already in year 0; to leave those out, see the "
            "keys `existing` and `rules`"
        )
    return said
