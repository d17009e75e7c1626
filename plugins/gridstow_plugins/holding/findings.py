"""What the AC flow found of a plan, in figures and in words."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice, product
from typing import Any

import numpy as np

from gridstow import Evaluation, Plan, PlanningModel, Section, Table
from gridstow_plugins.criteria import remarks
from gridstow_plugins.holding import deciding
from gridstow_plugins.holding.checking import Case, Check, hardest_day
from gridstow_plugins.holding.security import SecurityRows
from gridstow_plugins.stress.relief import stored_kwh
from gridstow_plugins.words import counted

_TITLES = {
    "min_voltage_pu": "Lowest voltage, pu",
    "max_voltage_pu": "Highest voltage, pu",
    "max_loading": "Loading, fraction of the rating",
}
_SPARES_SHOWN = 12  # choices of sites that are out, the largest first


def of_period(held: SecurityRows, model: PlanningModel, plan: Plan) -> Evaluation:
    """A plan that is refused gets only its failures, since many are, and few are shown."""
    check, task, shown = held.check(model, plan.sites), held.task, {*held.failed}
    intact, outages, days_outside = [check.built[season] for season in task.intact], [], 0
    problems = [f"The plan violates the grid limits: {check.in_words(c)}." for c in held.failed]
    problems += [
        f"In year {year} the everyday schedule violates the grid limits."
        for year in held.everyday_years
    ]
    if not problems:
        shown.update(filter(check.can_happen, [*held.stress, *held.hardest_untouched]))
        shown.update(check.tightest_dispatched())
        for season, year in product(task.intact, task.years):
            shown.add(Case(*hardest_day(intact[season], [year]), season))
            days_outside += len(check.replay(Case(0, 0, season)).over(year))
        outages = list(filter(check.built.can_happen, task.outages))
        shown.update(_hardest_with_something_out(check, outages))
    figures = {
        "years": list(task.years),
        "confirmed": not problems,
        "recorded_days": len(intact[0].days),
        "days_outside_without_storage": days_outside,
        "spare_sites": held.spare_sites,
        "outages": _once(
            {**(check.standing(k).figures or {}), "screened_out": not check.built.is_at_risk(k)}
            for k in outages
        ),
        "not_secured": task.criteria.not_secured,
        "existing": task.criteria.existing_figures,
        "guessed_hours": sum(
            check.standing(k).days.guessed_hours for k in [*task.intact, *outages]
        ),
        "stress_days": [_day(check, case) for case in sorted(shown)],
    }
    return worded(figures, [*problems, *intact[0].days.gap_warnings()])


def _once(outages: Iterable[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """An outage is screened out only if it is in every season and period."""
    each = list(outages)
    binding = {outage["name"] for outage in each if not outage["screened_out"]}
    return list({o["name"]: {**o, "screened_out": o["name"] not in binding} for o in each}.values())


def of_periods(reports: Sequence[Evaluation]) -> Evaluation:
    each = [report.figures for report in reports]
    figures = {
        **{
            key: each[0][key] for key in ("recorded_days", "spare_sites", "not_secured", "existing")
        },
        "years": [year for figures in each for year in figures["years"]],
        "confirmed": all(figures["confirmed"] for figures in each),
        "days_outside_without_storage": sum(f["days_outside_without_storage"] for f in each),
        "outages": _once(outage for figures in each for outage in figures["outages"]),
        "guessed_hours": sum(figures["guessed_hours"] for figures in each),
        "stress_days": [day for figures in each for day in figures["stress_days"]],
    }
    return worded(figures, list(dict.fromkeys(w for report in reports for w in report.warnings)))


def worded(figures: Mapping[str, Any], warnings: Sequence[str]) -> Evaluation:
    years, needing = figures["years"], figures["days_outside_without_storage"]
    named = f"year {years[0]}" if len(years) == 1 else f"years {', '.join(map(str, years))}"
    if len(years) > 2 and years[-1] - years[0] < len(years):
        named = f"years {years[0]} to {years[-1]}"
    held = (
        f"By AC power flow, the plan can hold the grid limits on all {figures['recorded_days']} "
        f"recorded days of {named}"
    )
    if len(years) == 1:
        held += f"; {needing} of them violate a limit without storage"
    elif needing:
        held += f"; on {needing:,} days in all that takes its storage"
    text = (
        f"The hardest recorded days, grown to {named}. On such days storage and what is on call "
        "leave their everyday schedule; result.json has their dispatch. No other year is checked."
    )
    tables = [deciding.table(figures["decided_by"])] if figures.get("decided_by") else []
    tables.append(_margins(figures["stress_days"]))
    if existing := figures["existing"]:
        tables.append(remarks.existing_table(existing))
    if figures["guessed_hours"]:
        text += f" {remarks.guessed(figures['guessed_hours'])}"
    warnings = list(dict.fromkeys([*warnings, *remarks.not_secured(figures["not_secured"])]))
    findings = [f"{held}.{_also_held(figures)}", *remarks.excused(existing)]
    return Evaluation(
        figures={"year": years[-1], **figures, "headroom": _headroom(figures["stress_days"])},
        findings=findings if figures["confirmed"] else [],
        warnings=warnings,
        sections=[Section(title="Grid limits", text=text, tables=tables)],
    )


def _headroom(days: Sequence[Mapping[str, Any]]) -> list[dict[str, float]]:
    """Each year's least margins."""
    by_year: dict[int, dict[str, float]] = {}
    for day in days:
        least = by_year.setdefault(day["year"], {"year": day["year"]})
        for kind, each in day["margins"].items():
            key = "loading" if kind == "max_loading" else "voltage_pu"
            least[key] = min(each["margin"], least.get(key, np.inf))
    return list(by_year.values())


def _also_held(figures: Mapping[str, Any]) -> str:
    outages, spares, states = figures["outages"], figures["spare_sites"], []
    if len(outages) == 1:
        states.append(f"with {outages[0]['name']}")
    elif outages:
        states.append(f"in each of {len(outages):,} outages")
    if spares:
        states.append(f"with any {counted(spares, 'storage site')} out")
    return f" So it can {', or '.join(states)}." if states else ""


def _margins(days: Sequence[Mapping[str, Any]]) -> Table:
    """Of the days with something out, only the tightest for each outage and kind of limit."""
    margins = [(day, kind, each) for day in days for kind, each in day["margins"].items()]
    least: dict[tuple[str, str], Any] = {}
    for day, kind, each in sorted(margins, key=lambda margin: margin[2]["margin"]):
        least.setdefault((day["out"], kind), each)
    has_out = any(day["out"] for day in days)
    rows = [
        [day["year"], day["date"], *[day["out"] or "nothing out"] * has_out, _TITLES[kind]]
        + [each["place"], f"{each['hour']:02}:00"]
        + [f"{each[key]:.4f}" for key in ("value", "limit", "margin")]
        for day, kind, each in sorted(margins, key=lambda margin: bool(margin[0]["out"]))
        if not day["out"] or each is least[day["out"], kind]
    ]
    columns = ["Year", "Stress day", *["With"] * has_out, "Limit", "Where", "When"]
    columns += ["By AC flow", "Allowed", "Margin"]
    return Table(title="Stress days" * has_out, columns=columns, rows=rows)


def _hardest_with_something_out(check: Check, outages: Sequence[int]) -> Iterator[Case]:
    """Each year's day for each named outage. For the others: each one's, and each year's worst."""
    task, standing = check.task, check.standing
    for outage in outages:
        if task.contingencies[outage].is_named:
            yield from (Case(*hardest_day(standing(outage), [y]), outage) for y in task.years)
        elif years := standing(outage).days.years_at_risk():
            yield Case(*hardest_day(standing(outage), years), outage)
    for year in task.years if outages else ():
        worst = max(outages, key=lambda outage: standing(outage).strain[year])
        yield Case(*hardest_day(standing(worst), [year]), worst)
    for season in task.intact:
        for sites_out in islice(check.spares(), _SPARES_SHOWN):
            yield Case(*hardest_day(standing(season), task.turning), season, sites_out)


def _day(check: Check, case: Case) -> dict[str, Any]:
    standing, fleet = check.standing(case.outage), check.replay(case).fleet
    attempt, idle = check.attempt(case), np.zeros(24)
    runs = zip(attempt.dispatch_kva, stored_kwh(fleet, attempt.dispatch_kva), strict=True)
    run_of = dict(zip(check.in_service(case), runs, strict=True))
    figures = {
        "year": case.year,
        "date": standing.days.names[case.day],
        "out": check.what_is_out(case),
        **check.figures(case),
        "holds": attempt.holds,
        "margins": standing.network_limits.margins(attempt.readings)
        if np.isfinite(attempt.excess)
        else {},
        "dispatch": [
            {
                "bus": site.bus,
                "technology": site.technology,
                "p_kw": injection.real,
                "q_kvar": injection.imag,
                "stored_kwh": energy,
            }
            for site in check.sites
            for injection, energy in [run_of.get(site, (idle, idle))]
        ],
    }
    if standing.on_call:
        demand = standing.days.demand_kva([case.day], case.year)
        is_on = standing.flow.switched_on(fleet.net_kva(demand, attempt.dispatch_kva))
        measures = [check.task.measures[m] for m in standing.on_call]
        figures["on_call"] = [
            {"kind": each.kind, **each.place, "is_on": hours}
            for each, hours in zip(measures, is_on, strict=True)
        ]
    return figures
