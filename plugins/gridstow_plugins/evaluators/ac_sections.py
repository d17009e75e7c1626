"""The AC check's sections of the report."""

import calendar
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from gridstow import Chart, Plan, Section, Study, Table
from gridstow_plugins.evaluators.ac_replay import Replay
from gridstow_plugins.hours import Floats
from gridstow_plugins.words import money

_ERRORS = (
    ("ame_pu", "Voltage magnitude, mean over the buses (AME)", "{:.2e} pu", 1),
    ("mme_pu", "Voltage magnitude, worst bus (MME)", "{:.2e} pu", 1),
    ("aae_deg", "Voltage angle, mean over the buses (AAE)", "{:.2e}°", 1),
    ("mae_deg", "Voltage angle, worst bus (MAE)", "{:.2e}°", 1),
    ("nle", "Loss, as a share of the AC loss (NLE)", "{:.2f} %", 100),
)
_ENDS = {"Lowest": "min_voltage_pu", "Highest": "max_voltage_pu"}
_BY_CRITERIA = (
    " The limits are those of grid_limits in each month, and what it does not watch is left out."
)


def known(values: Floats) -> list[float | None]:
    return [None if np.isnan(value) else float(value) for value in values]


def months(found: Replay, seasons: Sequence[int]) -> str:
    """Words to follow a year; none for the whole of it."""
    every = found.in_force.seasons
    chosen = sorted(month for each in seasons for month in every[each])
    runs = np.split(chosen, np.flatnonzero(np.diff(chosen) > 1) + 1)
    names = ["–".join(calendar.month_abbr[m] for m in sorted({run[0], run[-1]})) for run in runs]
    return f" ({', '.join(names)})" if len(seasons) < len(every) else ""


def sections(study: Study, plan: Plan, found: Replay, figures: Mapping[str, Any]) -> list[Section]:
    cases = {"without": figures["without"]} | (
        {"with": figures["with"]} if not plan.builds_nothing else {}
    )
    return [
        _voltages(study, found, cases),
        _limits(found, figures, cases),
        *([_switching(study, found, cases)] if study.network.controls else []),
        _accuracy(study, plan, figures),
    ]


def _voltages(study: Study, found: Replay, cases: Mapping[str, Any]) -> Section:
    range_pu = found.with_plan.worst("max_voltage_pu") - found.with_plan.worst("min_voltage_pu")
    years = sorted({0, int(np.nan_to_num(range_pu).argmax()), study.horizon.years - 1})
    by_bus = [chart for year in years for chart in _by_bus(study, found, cases, year)]
    by_year = {
        f"{end}, {case} the plan": each[key]
        for end, key in _ENDS.items()
        for case, each in cases.items()
    }
    return Section(
        title="Voltages",
        text="By AC power flow, over the recorded hours grown to each year, before any curtailment "
        "and any upgrade that is not in the plan." + _BY_CRITERIA * found.in_force.are_criteria,
        charts=[*by_bus, _by_year("Voltage range by year", "pu", by_year)],
    )


def _by_bus(study: Study, found: Replay, cases: Mapping[str, Any], year: int) -> Iterator[Chart]:
    """A chart for each part of the year that has voltage limits of its own."""
    tallies, alike = {"without": found.without, "with": found.with_plan}, defaultdict(list)
    limits = np.stack([found.with_plan.limits[kind][year] for kind in _ENDS.values()], axis=1)
    for season, each in enumerate(limits):
        alike[each.tobytes()].append(season)
    for seasons in alike.values():
        series = {
            f"{end}, {case} the plan": tallies[case].watched(kind, seasons)[year]
            for end, kind in _ENDS.items()
            for case in cases
        } | dict(zip(("Lower limit", "Upper limit"), limits[seasons[0]], strict=True))
        if (is_watched := ~np.isnan(limits[seasons[0]]).all(axis=0)).any():
            yield Chart(
                title=f"Voltage range at each bus, year {year}{months(found, seasons)}",
                x=study.network.buses[is_watched].tolist(),
                series={name: known(each[is_watched]) for name, each in series.items()},
                x_label="Bus",
                y_label="pu",
            )


def _limits(found: Replay, figures: Mapping[str, Any], cases: Mapping[str, Any]) -> Section:
    def paired(title: str, key: str, scale: float, digits: int | None) -> dict[str, list[Any]]:
        return {
            f"{title}, {case}": [
                None if value is None else round(scale * value, digits)
                for value in {**each, **each["hours_per_year"]}[key]
            ]
            for case, each in cases.items()
        }

    loading = paired("Worst loading (%)", "max_loading", 100, 1)
    hours = paired("Hours outside voltage limits", "outside_voltage", 1, None)
    hours |= paired("Hours overloaded", "overloaded", 1, None)
    if any(each["recorded_hours"]["not_converged"].any() for each in cases.values()):
        hours |= paired("Hours not converged", "not_converged", 1, None)
    columns = paired("Lowest voltage (pu)", "min_voltage_pu", 1, 3) | loading | hours
    rows = [[year, *row] for year, row in enumerate(zip(*columns.values(), strict=True))]
    stored = {f"{name} the plan": values for name, values in hours.items()}
    return Section(
        title="Loading and hours outside limits",
        text=f"{figures['replayed_hours']:,} recorded hours are replayed in each year"
        + (f", and {figures['gap_hours']:,} with gaps are not" if figures["gap_hours"] else "")
        + ". Hours are scaled to a year of 365 days."
        + _BY_CRITERIA * found.in_force.are_criteria,
        charts=[
            _by_year(
                "Worst loading of any line or transformer",
                "% of rating",
                dict(zip((f"{c.title()} the plan" for c in cases), loading.values(), strict=True)),
            ),
            _by_year("Hours outside limits", "hours a year", stored),
        ],
        tables=[Table(title="Without and with the plan", columns=["Year", *columns], rows=rows)],
    )


def _switching(study: Study, found: Replay, cases: Mapping[str, Any]) -> Section:
    moves = {"without": found.without.moves, "with": found.with_plan.moves}
    years = dict.fromkeys([0, study.horizon.years - 1])
    columns = {f"Year {y}, {case} the plan": moves[case][y] for y in years for case in cases}
    kinds = {"tap_operations": "Tap changers", "capacitor_operations": "Capacitors"}
    by_year = {
        f"{kind}, {case} the plan": each[key]
        for key, kind in kinds.items()
        for case, each in cases.items()
        if key in each
    }
    rows = [
        [control.name, *(round(each[number]) for each in columns.values())]
        for number, control in enumerate(study.network.controls)
    ]
    return Section(
        title="Tap and capacitor operations",
        text="Steps a year, from one hour to the next. Moves within an hour are not counted.",
        charts=[_by_year("Operations by year", "steps a year", by_year)],
        tables=[Table(title="Operations by control", columns=["Control", *columns], rows=rows)],
    )


def _accuracy(study: Study, plan: Plan, figures: Mapping[str, Any]) -> Section:
    errors = Table(
        title="The linear model's error in a mean hour of year 0, without the plan",
        columns=["Quantity", "Error"],
        rows=[
            [title, None if figures[key] is None else form.format(scale * figures[key])]
            for key, title, form, scale in _ERRORS
        ],
    )
    title, text = "Linear model against AC", "Plans are chosen on a linear power flow."
    if plan.builds_nothing:
        return Section(title=title, text=text, tables=[errors])
    gains = {"AC": figures["loss_gain_ac_by_year"], "Linear": figures["loss_gain_linear_by_year"]}
    return Section(
        title=title,
        text=f"{text} It values this plan's effect on losses at "
        f"{money(study, figures['loss_gain_linear'])}, and the AC flow at "
        f"{money(study, figures['loss_gain_ac'])}. Both are present values, over the recorded "
        "hours that converge with and without the plan.",
        tables=[errors],
        charts=[_by_year("Loss gain by year", f"{study.currency} in year-0 money".strip(), gains)],
    )


def _by_year(title: str, unit: str, series: Mapping[str, Sequence[float | None]]) -> Chart:
    years = list(range(len(next(iter(series.values())))))
    return Chart(title=title, x=years, series=series, x_label="Year", y_label=unit)
