"""The need of a network under its criteria."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from gridstow import Study
from gridstow_plugins.criteria import remarks
from gridstow_plugins.criteria.criteria import Settings
from gridstow_plugins.holding.standing import Built, Standing, Task
from gridstow_plugins.needs.figures import Hourly
from gridstow_plugins.needs.grouping import Group, Part, Violation, groups
from gridstow_plugins.needs.regrouping import regrouped

# Hours × nodes, over all constraints, whose need is found by AC flow. Taps make each dearer.
_SIZED_VALUES, _WITH_CONTROLS = 1.2e7, 4
_RETRIES = 2  # of a constraint that is not relieved in all its hours
_WORSE = 1e-3  # in pu or of a rating: by less, an outage only repeats what the intact network has


def survey(
    study: Study, settings: Settings, years: Sequence[int], investments: Sequence[Any]
) -> dict[str, Any]:
    """As `Constraint.need` returns it."""
    periods = list(_periods(study, settings, years, investments))
    task, days = periods[0].task, periods[0][0].days
    by_outage: dict[str, list[Standing]] = {}
    for built in periods:
        for outage in [*task.intact, *filter(built.is_at_risk, task.outages)]:
            figures = built[outage].figures
            by_outage.setdefault(figures["name"] if figures else "", []).append(built[outage])
    for built in periods:  # the years and seasons without a violation belong to its curve
        for outage in filter(built.can_happen, task.outages):
            own = by_outage.get((built[outage].figures or {})["name"], [built[outage]])
            own += [built[outage]] * (built[outage] not in own)
    found: list[tuple[list[Part], list[tuple[Violation, Part]], Group]] = []
    intact: dict[tuple[str, int], float] = {}
    for name, standings in by_outage.items():
        parts = [Part(each) for each in standings]
        violations = [(each, part) for part in parts for each in part.violations()]
        if not name:
            ordered = sorted((each for each, _ in violations), key=lambda each: each.excess)
            intact = {(each.place, each.side): each.value for each in ordered}
        violations = [pair for pair in violations if not (name and _repeats(pair[0], intact))]
        found += [(parts, violations, group) for group in groups(violations)]
    network, criteria, constraints = study.network, task.criteria, list[dict[str, Any]]()
    most_hours = _SIZED_VALUES / network.nodes / (_WITH_CONTROLS if network.controls else 1)
    guessed = read_off = 0
    left = [(*grouped, _RETRIES) for grouped in found]
    while left:
        parts, violations, group, retries = left.pop(0)
        hourly, share = Hourly(days, years), 1 / len(found) / len(parts)
        for part in parts:
            hourly.add(part, group, share, most_hours * share)
        if (
            retries
            and hourly.unrelieved
            and (new := regrouped(group, violations, hourly.unrelieved))
        ):
            left[:0] = [(parts, violations, each, retries - 1) for each in new]
            continue
        guessed = max(guessed, hourly.guessed)
        read_off += int((hourly.is_violated & ~hourly.is_sized).sum())
        if by_year := hourly.by_year():
            held = {"held_by": sorted(set(hourly.held_by.values()))}
            constraints.append(_entry(parts, group, by_year) | held | hourly.pictures())
    for standings in by_outage.values():
        hourly = Hourly(days, years)
        if not any(each["outage"] == standings[0].figures for each in constraints):
            hourly.add_collapse(standings)
        if by_year := hourly.by_year():
            named = {"kind": "collapse", "place": "the network", "outage": standings[0].figures}
            constraints.append(named | {"first_year": by_year[0]["year"], "years": by_year})
    constraints.sort(
        key=lambda c: (
            c["first_year"],
            -max(np.nan_to_num(y["peak_kw"], nan=np.inf) for y in c["years"]),
        )
    )
    notices = [remarks.guessed(guessed)] * bool(guessed)
    if read_off:
        notices.append(
            "The yearly peaks are sized by AC power flow. In some lesser hours the need is read "
            "off from the sized hours with the nearest excess."
        )
    warnings = [each for standings in by_outage.values() for each in _collapse(standings)]
    return {
        "years": list(years),
        "constraints": constraints,
        "existing": criteria.existing_figures,
        "not_secured": criteria.not_secured,
        "notices": notices,
        "warnings": [*dict.fromkeys(criteria.supply_problems()), *warnings, *days.gap_warnings()],
    }


def _periods(
    study: Study, settings: Settings, years: Sequence[int], investments: Sequence[Any]
) -> Iterator[Built]:
    measures = list(dict.fromkeys(each.measure for each in investments))
    for count, run in groupby(years, lambda year: sum(each.year <= year for each in investments)):
        units = np.zeros(len(measures))
        for each in sorted(investments, key=lambda each: each.year)[:count]:
            units[measures.index(each.measure)] += each.units
        yield Built(Task(study, settings, list(run), measures), units)


def _repeats(violation: Violation, intact: dict[tuple[str, int], float]) -> bool:
    if (known := intact.get((violation.place, violation.side))) is None:
        return False
    return (violation.value - known) * (violation.side if violation.is_voltage else 1) < _WORSE


def _entry(parts: Sequence[Part], group: Group, by_year: list[dict[str, Any]]) -> dict[str, Any]:
    places = [each.place for each in group.violations]
    return {
        "kind": group.kind,
        "place": places[0],
        "places": places,
        "outage": parts[0].standing.figures,
        "relief_bus": group.bus,
        "direction": "inject" if group.sign > 0 else "absorb",
        "first_year": by_year[0]["year"],
        "years": by_year,
        "buses": list(
            dict.fromkeys(b for part in parts for each in places for b in part.buses(each))
        ),
    }


def _collapse(standings: Sequence[Standing]) -> Iterator[str]:
    years = [y for each in standings for y, most in each.strain.items() if most == np.inf]
    if years:
        out = f" with {standings[0].figures['name']}" if standings[0].figures else ""
        yield (
            f"From year {min(years)}{out}, the AC power flow has no solution in some hours: the "
            "network cannot carry that demand at all. Those hours count as violations, and the "
            "need of those years is not sized."
        )
