"""The need in words and tables, for the terminal, the notebook and the pages."""

import re
from collections import Counter
from collections.abc import Sequence

from gridstow.needs.asking import Entry, Findings
from gridstow.report.cells import Grid, value_text
from gridstow.report.words import count, listed, significant

_KINDS = {
    "loading": "overload",
    "min_voltage": "low voltage",
    "max_voltage": "high voltage",
    "collapse": "voltage collapse",
}
_TREATMENTS = {"mend": "to be mended", "no_worse": "to get no worse", "waive": "waived"}
_WITHOUT_TIES = re.compile(r" out and .* closed$")  # a table has no room for them
_REGULATED = (
    "Active power does not relieve a voltage that a regulator holds: that is a matter for the "
    "regulator's settings."
)
_EXISTING_LISTED = 5  # of each group


def headline(found: Findings) -> str:
    built = count(len(found.investments), "investment")
    opening = f"With the plan's {built}," if found.investments else "If nothing is built,"
    if found.constraints:
        return f"{opening} the network violates a limit from year {found.first_year}."
    is_set_aside = any(each["treatment"] != "mend" for each in found.existing)
    return f"{opening} no {'further ' * is_set_aside}limit is violated in {years_checked(found)}."


def lead(found: Findings) -> str:
    """How many constraints there are, and the first."""
    if not found.constraints:
        return ""
    first, number = found.constraints[0], len(found.constraints)
    said = f"{'an ' * (first['kind'] == 'loading')}{kind_name(first)} {where(first)}{during(first)}"
    if number == 1:
        return f"The one constraint is {said}."
    in_outages = sum(bool(each["outage"]) for each in found.constraints)
    share = "all" if in_outages == number else f"{in_outages:,}"
    some = f", {share} of them during an outage" * bool(in_outages)
    return f"There are {number:,} constraints{some}. The first is {said}."


def remarks(found: Findings) -> list[str]:
    said = []
    if found.constraints:
        said.append(f"The check covers {years_checked(found)}.")
    if held := [str(n) for n, each in enumerate(found.constraints, 1) if each["held_by"]]:
        which = f"No. {held[0]}" + f" and {len(held) - 1:,} more" * (len(held) > 1)
        said.append(f"{_REGULATED} This concerns {which}.")
    if found.by_default:
        said.append("The study sets no limits, so the defaults apply here, and no plan holds them.")
    if found.existing:
        counts = Counter(treatment(each) for each in found.existing)
        parts = [name if len(counts) == 1 else f"{n:,} {name}" for name, n in counts.items()]
        limits = count(len(found.existing), "limit")
        said.append(f"The untouched network already violates {limits} in year 0 ({listed(parts)}).")
    if found.not_secured:
        branches = count(len(found.not_secured), "branch is", "branches are")
        said.append(f"{branches} not secured: no tie restores the supply after such a loss.")
    return said


def years_checked(found: Findings) -> str:
    return f"year{'s' * (len(found.years) != 1)} {value_text(found.years)}"


def kind_name(entry: Entry) -> str:
    return _KINDS.get(entry["kind"], str(entry["kind"]).replace("_", " "))


def treatment(entry: Entry) -> str:
    return _TREATMENTS.get(entry["treatment"], str(entry["treatment"]))


def where(constraint: Entry) -> str:
    return f"{'at' if 'voltage' in str(constraint['kind']) else 'of'} {constraint['place']}"


def outage_name(constraint: Entry) -> str:
    return str(constraint["outage"]["name"]) if constraint["outage"] else ""


def during(constraint: Entry) -> str:
    return f", with {outage_name(constraint)}" if constraint["outage"] else ""


def title(constraint: Entry) -> str:
    return f"{kind_name(constraint).capitalize()} {where(constraint)}{during(constraint)}"


def worst_year(constraint: Entry) -> Entry:
    """The figures of the year that the constraint's charts show, else of its highest need."""
    shown = (constraint["by_month_and_hour"] or {}).get("year")
    worst: Entry = max(
        constraint["years"], key=lambda y: (y["year"] == shown, y["peak_kw"] or 0, y["year"])
    )
    return worst


def level(kind: str, value: float | None) -> str:
    """A loading or a voltage."""
    if value is None:
        return "–"
    if kind == "loading":
        return f"{100 * value:,.1f} %"
    return f"{value:.3f} pu" if "voltage" in kind else significant(value, 4)


def amount(value: float | None) -> str:
    return "–" if value is None else significant(value, 2)


def story(constraint: Entry) -> str:
    """The worst year of a constraint."""
    year, kind = worst_year(constraint), constraint["kind"]
    first = constraint["first_year"]
    worst = (
        "which is also the worst"
        if year["year"] == first
        else f"and the worst is year {year['year']}"
    )
    said = f"It starts in year {first}, {worst}"
    if year["worst"] is not None:
        said += (
            f", with {level(kind, year['worst'])} against a limit of {level(kind, year['limit'])}"
        )
    said += "."
    if year["hours"] is not None:
        what = "The AC flow has no solution" if kind == "collapse" else "The limit is violated"
        said += (
            f" {what} in {_counted(year['hours'], 'hour')} on {_counted(year['days'], 'day')}, "
            f"for up to {_counted(year['longest_hours'], 'hour')} on end."
        )
    if year["peak_kw"] is not None:
        said += (
            f" To relieve it, {constraint['direction']} up to {amount(year['peak_kw'])} kW at bus "
            f"{constraint['relief_bus']}: {amount(year['worst_day_kwh'])} kWh on the day that "
            f"takes most, and {amount(year['energy_kwh'])} kWh in the year."
        )
    elif constraint["held_by"]:
        said += f" The voltage is held by {listed(constraint['held_by'])}. {_REGULATED}"
    elif kind != "collapse":
        said += (
            f" No active power at bus {constraint['relief_bus']} relieves it in all those hours."
        )
    return said


def _counted(number: float | None, noun: str) -> str:
    return f"{amount(number)} {noun}{'s' * (amount(number) != '1')}"


def table(constraints: Sequence[Entry], start: int = 1) -> Grid:
    """A row for each constraint, with the figures of its worst year."""
    has_outages = any(each["outage"] for each in constraints)
    words = ["No.", "Place", "Violation", *["Outage"] * has_outages, "Relief"]
    figures = ["From year", "Worst year", "Worst", "Peak kW", "Hours"]
    rows = []
    for number, each in enumerate(constraints, start):
        year, others = worst_year(each), len(each["places"]) - 1
        bus = each["relief_bus"]
        rows.append(
            [
                str(number),
                f"{each['place']}{f' and {others:,} more' * (others > 0)}",
                kind_name(each),
                *[_WITHOUT_TIES.sub(" out", outage_name(each)) or "none"] * has_outages,
                "–" if bus is None else f"{each['direction']} at {bus}",
                str(each["first_year"]),
                str(year["year"]),
                level(each["kind"], year["worst"]),
                "no relief" if year["peak_kw"] is None else amount(year["peak_kw"]),
                amount(year["hours"]),
            ]
        )
    numeric = [False] * len(words) + [True] * len(figures)
    return Grid(columns=words + figures, rows=rows, numeric=numeric)


def existing_tables(found: Findings) -> list[Grid]:
    """The worst few of each kind and treatment."""
    groups: dict[tuple[str, str], list[Entry]] = {}
    for each in found.existing:
        groups.setdefault((kind_name(each), treatment(each)), []).append(each)
    grids = []
    for (kind, treated), own in groups.items():
        own.sort(key=lambda each: -abs((each["worst"] or 0) - (each["limit"] or 0)))
        cut = f"; the worst {_EXISTING_LISTED}" * (len(own) > _EXISTING_LISTED)
        rows = [
            [str(each["place"]), *(level(each["kind"], each[key]) for key in ("worst", "limit"))]
            for each in own[:_EXISTING_LISTED]
        ]
        grids.append(
            Grid(
                title=f"{kind.capitalize()}, {treated}: {count(len(own), 'place')}{cut}",
                columns=["Place", "Worst", "Limit"],
                rows=rows,
                numeric=[False, True, True],
            )
        )
    return grids
