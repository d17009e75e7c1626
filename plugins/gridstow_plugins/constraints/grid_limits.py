"""Voltages and loadings within their limits, confirmed by AC power flow."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, Self

import attrs
import numpy as np
import pyomo.environ as pyo

from gridstow import Constraint, Evaluation, InputError, Plan, PlanningModel, Study, setting
from gridstow_plugins.holding import findings
from gridstow_plugins.holding.contingencies import BranchOutage, Contingency, contingencies
from gridstow_plugins.holding.deciding import deciding
from gridstow_plugins.holding.held_period import HeldPeriod
from gridstow_plugins.holding.misses import first_miss
from gridstow_plugins.holding.standing import Task
from gridstow_plugins.holding.writing import write_rows
from gridstow_plugins.stress.network_limits import check_supply, voltage_problems

_NO_OUTAGE = (
    "No outage was checked, because the loss of any branch cuts something off. List the outages of "
    "grid_limits, each with the close_lines or close_switches that restore the supply."
)


@attrs.frozen(kw_only=True)
class GridLimits(Constraint):
    """The plan must be able to keep every bus and branch within its limits in the years named.

    On stress days storage is dispatched afresh, with a row for each bus and branch near its limit.
    Days and rows are added until the AC power flow confirms a dispatch for every recorded day of
    those years, on the network as it then stands, and with each outage or spare site. On the
    typical days, the everyday schedule may neither pass a limit nor add to an excess.
    """

    name = "grid_limits"

    years: tuple[int, ...] | Literal["all"] | None = setting(
        None, doc="The years whose loads must be held; the first is 0. By default, `year`."
    )
    year: int = setting(0, doc="A single year whose loads must be held.", minimum=0)
    min_voltage_pu: float | None = setting(
        None, doc="By default the network's own limit, else 0.95.", unit="pu", above=0, maximum=2
    )
    max_voltage_pu: float | None = setting(
        None, doc="By default the network's own limit, else 1.05.", unit="pu", above=0, maximum=2
    )
    max_loading: float | None = setting(
        None,
        doc="The most current over the rating. By default the network's own limit, else 1.",
        unit="fraction",
        above=0,
        maximum=3,
    )
    outages: tuple[BranchOutage, ...] | Literal["all"] = setting(
        (), doc='Branches that may be out, one at a time. "all": each whose loss cuts nothing off.'
    )
    spare_sites: int = setting(
        0, doc="The limits also hold with any so many storage sites out.", minimum=0
    )

    def check(self, study: Study) -> None:
        problems = voltage_problems(study.network, self.min_voltage_pu, self.max_voltage_pu)
        said, last = "year is" if self.years is None else "years has", study.horizon.years - 1
        for year in self._years(study):
            if not 0 <= year <= last:
                problems.append(f"{said} {year}; the horizon's years count from 0 to {last}")
        if self.years is not None and self.year:
            problems.append("year is given as well as years; remove it, and list it in years")
        if not self._years(study):
            problems.append('years is empty; list years, or write "all"')
        try:
            self._contingencies(study)
        except InputError as error:
            problems += error.problems
        if problems:
            raise InputError(*problems)

    def build(self, block: pyo.Block, model: PlanningModel) -> None:
        state = model.state
        if not state and (years := [y for y in self._years(model.study) if y in model.years]):
            state["held"] = self._first_guess(model, years)
        if state:
            state["meaning"] = write_rows(block, model, state["held"])
            if state["meaning"]:
                model.mark_linearised()

    def refine(self, block: pyo.Block, model: PlanningModel, plan: Plan) -> Self | None:
        if model.state:
            model.state["is_refused"] = model.state["held"].correct(model, plan)
        return self if model.state.get("is_refused") else None

    def explain(self, row: Any, shortfall: float, model: PlanningModel) -> str:
        held, meaning = model.state["held"], model.state["meaning"]
        if row not in meaning:
            year = held.task.years[-1]
            return f"in year {year} the sites cannot store all the energy that they must take"
        return first_miss(model, held, meaning, row, self._years(model.study))

    def report(self, block: pyo.Block, model: PlanningModel, plan: Plan) -> Evaluation | None:
        if not model.state:
            return None
        held = model.state["held"]
        report = findings.of_period(held, model, plan, model.state["is_refused"])
        if self.outages and len(held.task.contingencies) == 1:
            report = attrs.evolve(report, warnings=[*report.warnings, _NO_OUTAGE])
        is_whole = len(model.years) == model.study.horizon.years
        return self._decided(model.study, plan, report, held.task) if is_whole else report

    def join_reports(
        self, study: Study, plan: Plan, reports: Mapping[range, Evaluation]
    ) -> Evaluation:
        return self._decided(study, plan, findings.of_periods(list(reports.values())))

    def _decided(
        self, study: Study, plan: Plan, report: Evaluation, task: Task | None = None
    ) -> Evaluation:
        """The report on the whole horizon, with the outage that decides each purchase."""
        figures = report.figures
        if not (figures["confirmed"] and (self.outages or self.spare_sites)):
            return report
        states = task.contingencies if task else self._contingencies(study)
        decided_by = deciding(study, plan, states, figures["stress_days"])
        return findings.worded({**figures, "decided_by": decided_by}, report.warnings)

    def _contingencies(self, study: Study) -> list[Contingency]:
        normal = self.min_voltage_pu, self.max_voltage_pu, self.max_loading
        return contingencies(study.network, normal, self.outages)

    def _years(self, study: Study) -> Sequence[int]:
        if self.years == "all":
            return range(study.horizon.years)
        return [self.year] if self.years is None else sorted(set(self.years))

    def _first_guess(self, model: PlanningModel, years: list[int]) -> HeldPeriod:
        task = Task(model.study, self._contingencies(model.study), years, model.measures)
        for bounds in dict.fromkeys(each.bounds for each in task.contingencies):
            check_supply(model.study.network, *bounds[:2])
        held = HeldPeriod(model, task, self.spare_sites)
        if self.years is None and not model.measures:
            intact = held.untouched[0]
            for day in np.flatnonzero(np.isinf(intact.excess(self.year)).any(axis=1)):
                raise InputError(
                    f"year is {self.year}, in which the AC power flow without storage does not "
                    f"converge on {intact.days.names[day]}; choose an earlier year or check the "
                    "loads"
                )
        held.guess(model)
        return held
