"""The generation that storage saves from being curtailed."""

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from gridstow import (
    AcFlow,
    Chart,
    Evaluation,
    Evaluator,
    Plan,
    Section,
    Study,
    Table,
)
from gridstow_plugins.curtailing.least_curtailment import SeasonalCurtailer
from gridstow_plugins.curtailing.settings import PART, Curtailing, allowed_generators, checked_terms
from gridstow_plugins.hours import (
    HOURS_A_YEAR,
    Bools,
    Floats,
    Hours,
    Ints,
    Operation,
    alike_years,
    gap_hours,
)
from gridstow_plugins.words import money

_CASES = ("without", "with")


@attrs.frozen(kw_only=True)
class Curtailment(Curtailing, Evaluator):
    """The value of the curtailment that the plan avoids; negative if it causes more.

    In each hour where generation pushes a voltage or a current past its limit, the least
    curtailment that clears it by AC power flow is valued at the hour's price. Storage follows its
    schedule, except that its reactive power may be cut back.
    """

    name = "curtailment"
    staged = True

    def evaluate(self, study: Study, plan: Plan, flow: AcFlow) -> Evaluation:
        names, allowed = study.network.generators.name, allowed_generators(study, self)
        hours, discount = Hours.complete(study, plan.typical), study.horizon.discount
        totals, generator = _Totals(study, len(allowed)), np.random.default_rng(self.seed)
        untouched = SeasonalCurtailer(study, Operation(flow, range(len(discount))), allowed)
        saved, variance = np.zeros(len(hours)), 0.0
        for operation in Operation.by_period(study, plan, flow):
            cases = (
                [untouched, SeasonalCurtailer(study, operation, allowed)]
                if operation.period
                else [untouched]
            )
            if self.samples is None:
                groups = alike_years(study, operation.years)
                for years, by_hour in zip(groups, totals.add(cases, hours, groups), strict=True):
                    saved += discount[years].sum() * by_hour
            for year in operation.years if self.samples else ():
                drawn = hours.drawn(self.samples or 0, generator)
                (by_hour,) = totals.add(cases, drawn, [np.array([year])])
                variance += (HOURS_A_YEAR * discount[year]) ** 2 * by_hour.var(ddof=1) / len(drawn)

        gain_by_year = totals.value[0] - totals.value[1]
        figures = totals.figures([names[each] for each in allowed]) | {
            "replayed_hours": self.samples or len(hours),
            "gap_hours": gap_hours(study),
            "standard_error": None if self.samples is None else float(np.sqrt(variance)),
        }
        finding = _finding(study, plan, figures, float(discount @ gain_by_year))
        return Evaluation(
            figures=figures,
            gain_by_year=gain_by_year,
            gain_by_day=None if self.samples else _by_day(hours, saved),
            replaces=[(label, PART) for label in checked_terms(study, self)],
            findings=[finding],
            warnings=list(_warnings(figures)),
            sections=[_section(figures, finding, gain_by_year)],
        )


class _Totals:
    """Arrays are (without and with the plan, years), and scaled to a year unless `recorded`."""

    def __init__(self, study: Study, generators: int) -> None:
        shape = (2, study.horizon.years)
        self.kwh = np.zeros((*shape, generators))
        self.value, self.hours = np.zeros(shape), np.zeros(shape)
        self.recorded_uncleared, self.recorded_not_converged = np.zeros((2, *shape), int)

    def add(
        self, cases: list[SeasonalCurtailer], hours: Hours, groups: list[Ints]
    ) -> Iterator[Floats]:
        """Replay each group of like years, and yield the money that the plan saves in each hour.

        `cases` are without and with the plan, or one for both.
        """
        first_years = [int(years[0]) for years in groups]
        suspects = [case.suspects(hours, first_years) for case in cases]
        for number, years in enumerate(groups):
            lost = np.zeros((2, len(hours)))
            for place, counts_for in enumerate([[0], [1]] if len(cases) == 2 else [[0, 1]]):
                at = np.ix_(np.array(counts_for), years)
                lost[counts_for] = self._replay(cases[place], hours, suspects[place][number], at)
            self.value[:, years] = (lost @ hours.weight_h)[:, None]
            yield lost[0] - lost[1]

    def _replay(self, case: SeasonalCurtailer, hours: Hours, suspects: Bools, at: Any) -> Floats:
        """Add to the totals `at` some cases and years. Returns the money lost in each hour."""
        lost = np.zeros(len(hours))
        for part, chunk, found in case.solve(hours, suspects, int(at[1].min())):
            total_kw = found.generator_kw.sum(axis=1)
            lost[part] = total_kw * chunk.price_per_kwh
            self.kwh[at] += chunk.weight_h @ found.generator_kw
            self.hours[at] += chunk.weight_h @ (total_kw > 0)
            self.recorded_uncleared[at] += found.uncleared.sum()
            self.recorded_not_converged[at] += found.not_converged.sum()
        return lost

    def figures(self, names: list[str]) -> dict[str, Any]:
        by_case = {
            "kwh": self.kwh.sum(axis=2),
            "hours": self.hours,
            "uncleared_hours": self.recorded_uncleared,
            "not_converged_hours": self.recorded_not_converged,
        }
        figures: dict[str, Any] = {
            f"{key}_{case}": each
            for key, both in by_case.items()
            for case, each in zip(_CASES, both, strict=True)
        }
        figures["generators"] = [
            {"name": name, "kwh_without": without, "kwh_with": with_plan}
            for name, without, with_plan in zip(names, *self.kwh.sum(axis=1), strict=True)
            if without or with_plan
        ]
        return figures


def _by_day(hours: Hours, by_hour: Floats) -> Floats:
    """(recorded days,): a year of days like each one; NaN for a day with a gap."""
    record = hours.study.record
    day, days = record.day[hours.row], len(record.dates)
    mean = np.bincount(day, by_hour, days) / np.maximum(np.bincount(day, minlength=days), 1)
    return np.where(np.isnan(record.by_day()).any(axis=(1, 2)), np.nan, HOURS_A_YEAR * mean)


def _energy(kwh: float) -> str:
    return f"{kwh / 1000:,.0f} MWh" if kwh >= 100_000 else f"{kwh:,.0f} kWh"


def _finding(study: Study, plan: Plan, figures: dict[str, Any], gain: float) -> str:
    without, with_plan = (float(figures[f"kwh_{case}"].sum()) for case in _CASES)
    error = figures["standard_error"]
    if not without and not with_plan:
        return "No generation is curtailed" + ("." if error is None else " in the sampled hours.")
    if plan.builds_nothing:
        return f"{_energy(without)} of generation is curtailed over the horizon."
    odd = (without - with_plan) * gain < 0 and abs(gain) >= 1
    return (
        f"Over the horizon, {_energy(with_plan)} of generation is curtailed with the plan and "
        f"{_energy(without)} without, {'but at the prices of those hours ' if odd else ''}"
        f"a {'gain' if gain > -0.5 else 'loss'} of "
        + money(study, abs(gain))
        + ("." if error is None else f" (sampled; standard error {money(study, error)}).")
    )


def _warnings(figures: dict[str, Any]) -> Iterator[str]:
    for key, what, so in (
        (
            "uncleared_hours",
            "Curtailing the allowed generators cannot clear the violation",
            "They count with as much curtailment as helps, and with none for a limit that is "
            "broken even without generation.",
        ),
        (
            "not_converged_hours",
            "The AC power flow does not confirm the curtailment, as it does not converge,",
            "They count with the linear model's figure.",
        ),
    ):
        without, with_plan = (figures[f"{key}_{case}"] for case in _CASES)
        if without.any() or with_plan.any():
            yield (
                f"{what} in {without.sum():,} of {figures['replayed_hours'] * len(without):,} "
                f"replayed hours without the plan and {with_plan.sum():,} with it, from year "
                f"{np.flatnonzero(without + with_plan)[0]}. {so}"
            )


def _section(figures: dict[str, Any], finding: str, gain_by_year: Floats) -> Section:
    titles = {"kwh": "Curtailed (kWh)", "hours": "Hours curtailed"}
    troubles = {"uncleared_hours": "not cleared", "not_converged_hours": "not converged"}
    for key, trouble in troubles.items():
        if any(figures[f"{key}_{case}"].any() for case in _CASES):
            titles[key] = f"Replayed hours {trouble}"
    columns = {
        f"{title}, {c}": figures[f"{key}_{c}"] for key, title in titles.items() for c in _CASES
    }
    if not any(each.any() for each in columns.values()):
        return Section(title="Curtailment", text=finding)
    columns["Gain, in year-0 money"] = gain_by_year
    years = list(range(len(gain_by_year)))
    generators = sorted(figures["generators"], key=lambda each: -each["kwh_without"])
    return Section(
        title="Curtailment",
        text=f"{finding} Storage keeps to its schedule, and does not chase the wind or the sun.",
        charts=[
            Chart(
                title="Curtailed energy by year",
                kind="bar",
                x=years,
                series={f"{case.title()} the plan": figures[f"kwh_{case}"] for case in _CASES},
                x_label="Year",
                y_label="kWh",
            )
        ],
        tables=[
            Table(
                title="Without and with the plan",
                columns=["Year", *columns],
                rows=[[year, *(round(each[year]) for each in columns.values())] for year in years],
            ),
            Table(
                title="The most curtailed generators, over the horizon",
                columns=["Generator", "Curtailed (kWh), without", "Curtailed (kWh), with"],
                rows=[
                    [each["name"], round(each["kwh_without"]), round(each["kwh_with"])]
                    for each in generators[:10]
                ],
            ),
        ],
    )
