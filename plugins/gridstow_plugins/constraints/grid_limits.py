"""Voltages and loadings within their limits, confirmed by AC power flow."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Literal, Self

import attrs
import numpy as np
import pyomo.environ as pyo

from gridstow import (
    Evaluation,
    GridstowError,
    InfeasibleError,
    InputError,
    Option,
    Plan,
    PlanningModel,
    SecurityConstraint,
    Study,
    setting,
)
from gridstow_plugins.construction.periods import Construction
from gridstow_plugins.criteria import remarks
from gridstow_plugins.criteria.criteria import Criteria
from gridstow_plugins.criteria.outages import Bounds, BranchOutage
from gridstow_plugins.criteria.rules import Rule
from gridstow_plugins.holding import findings
from gridstow_plugins.holding.deciding import deciding
from gridstow_plugins.holding.misses import first_miss, what_is_left
from gridstow_plugins.holding.security import SecurityRows
from gridstow_plugins.holding.standing import Task
from gridstow_plugins.holding.writing import write_rows
from gridstow_plugins.needs.survey import survey
from gridstow_plugins.stress.clock import telling

_NO_OUTAGE = (
    "No outage was checked, because the loss of any branch cuts something off. Give the outages of "
    'grid_limits restore = "auto", or the close_lines or close_switches that restore the supply.'
)


@attrs.frozen(kw_only=True)
class GridLimits(SecurityConstraint):
    """The plan must be able to keep every bus and branch within its limits in the years named.

    On stress days storage is dispatched afresh, with a row for each bus and branch near its limit.
    Days and rows are added until the AC power flow confirms a dispatch for every recorded day of
    those years, on the network as it then stands, and with each outage or spare site. On the
    typical days, the everyday schedule may neither violate a limit nor add to an excess.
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
    rules: tuple[Rule, ...] = setting(
        (), doc="Other limits for some voltage levels, places or months. A later rule wins."
    )
    existing: Literal["mend", "no_worse", "waive"] = setting(
        "mend",
        doc="For a limit that is violated in year 0 with nothing built: the plan must hold it; it "
        "moves to that place's worst value; or it is not watched.",
    )
    outages: tuple[BranchOutage, ...] | Literal["all"] = setting(
        (), doc='Branches that may be out, one at a time. "all": each whose loss cuts nothing off.'
    )
    spare_sites: int = setting(
        0, doc="The limits also hold with any so many storage sites out.", minimum=0
    )

    @property
    def limits(self) -> Bounds:
        return self.min_voltage_pu, self.max_voltage_pu, self.max_loading

    def check(self, study: Study) -> None:
        problems = Criteria.of(study, self).problems()
        said, last = "year is" if self.years is None else "years has", study.horizon.years - 1
        for year in self._years(study):
            if not 0 <= year <= last:
                problems.append(f"{said} {year}; the horizon's years count from 0 to {last}")
        if self.years is not None and self.year:
            problems.append("year is given as well as years; remove it, and list it in years")
        if not self._years(study):
            problems.append('years is empty; list years, or write "all"')
        if problems:
            raise InputError(*problems)

    def doubts(self, study: Study, tell: Callable[[str], None]) -> list[str]:
        criteria = Criteria.of(study, self)
        with telling(tell):
            self._refuse_the_hopeless(study)
            existing = criteria.existing_figures
        rows = study.network.limits
        primary_kv = rows.nominal_kv[np.isin(rows.bus, study.network.default_candidates)].max()
        mended = existing if self.existing == "mend" else []
        return [
            *remarks.violated_today(mended, primary_kv),
            *self._unchecked(criteria),
        ]

    def need(
        self, study: Study, investments: Sequence[Any], tell: Callable[[str], None]
    ) -> dict[str, Any]:
        is_default = not any(each is self for each in study.plugins.values())
        years = range(study.horizon.years) if is_default else self._years(study)
        with telling(tell):
            found = survey(study, self, years, investments)
        return found | {
            "warnings": [*self._unchecked(Criteria.of(study, self)), *found["warnings"]]
        }

    def _unchecked(self, criteria: Criteria) -> list[str]:
        """Warnings of the outages that were asked for and are left out."""
        is_idle = bool(self.outages) and not any(each.outage for each in criteria.contingencies)
        left_out = [*remarks.not_secured(criteria.not_secured)] or [_NO_OUTAGE] * is_idle
        return [*left_out, *remarks.lost_whole(criteria.lost_whole)]

    def propose(self, models: Sequence[PlanningModel]) -> Iterator[Any]:
        study = models[0].study
        every = [each for _, each in sorted(study.plugins.items()) if isinstance(each, GridLimits)]
        if every[0] is not self:  # the first constructs for all
            return
        with telling(models[0].tell):
            for each in every:
                each._refuse_the_hopeless(study)
            tasks = [
                [(task, e._spares(study)) for e in every if (task := e._task(m))] for m in models
            ]
        construction = Construction(models, tasks)
        plans, has_answer = construction.plans(), False
        while True:
            try:
                with telling(models[0].tell):
                    found = next(plans, None)
            except GridstowError:
                raise
            except Exception:  # the run's time is up
                if not has_answer and (left := construction.left_so_far()):
                    yield left
                raise
            if found is None:
                return
            has_answer = True
            if isinstance(found, str):
                if nearest := construction.nearest():
                    model, stock = nearest
                    model.state["nearest"] = stock.sites(model), stock.units
                yield found
            else:
                yield [(each.sites(m), each.units) for each, m in zip(found, models, strict=True)]

    def build(self, block: pyo.Block, model: PlanningModel) -> None:
        state = model.state
        with telling(model.tell):
            if "held" not in state and (task := self._task(model)):
                self._refuse_the_hopeless(model.study)
                state["held"] = SecurityRows(model, task, self._spares(model.study))
            if "held" not in state:
                return
            held = state["held"]
            if model.given is not None:
                self._judge(model, held)
            elif not held.is_guessed:
                held.guess(model, state.get("nearest"))
            state["meaning"] = write_rows(block, model, held)
        if state["meaning"]:
            model.mark_linearised()

    def refine(self, block: pyo.Block, model: PlanningModel, plan: Plan) -> Self | None:
        with telling(model.tell):
            return self if model.state and model.state["held"].correct(model, plan) else None

    def explain(self, row: Any, shortfall: float, model: PlanningModel) -> str:
        held, meaning = model.state["held"], model.state["meaning"]
        if row not in meaning:
            year = held.task.years[-1]
            if row.parent_component().local_name == "split":  # a tie, a switch or a refused plan
                return f"by year {year} each plan that comes near fails by AC power flow"
            return f"in year {year} the sites cannot store all the energy that they must take"
        return first_miss(model, held, meaning, row, self._years(model.study))

    def report(self, block: pyo.Block, model: PlanningModel, plan: Plan) -> Evaluation | None:
        if not model.state:
            return None
        task = model.state["held"].task
        with telling(model.tell):
            report = findings.of_period(model.state["held"], model, plan)
        warnings = dict.fromkeys([*report.warnings, *self._unchecked(task.criteria)])
        report = attrs.evolve(report, warnings=list(warnings))
        is_whole = len(model.years) == model.study.horizon.years
        return self._decided(model.study, plan, report) if is_whole else report

    def join_reports(
        self, study: Study, plan: Plan, reports: Mapping[range, Evaluation]
    ) -> Evaluation:
        return self._decided(study, plan, findings.of_periods(list(reports.values())))

    def _decided(self, study: Study, plan: Plan, report: Evaluation) -> Evaluation:
        """The report on the whole horizon, with the outage that decides each purchase."""
        figures = report.figures
        if not (figures["confirmed"] and (self.outages or self.spare_sites)):
            return report
        decided_by = deciding(study, self, plan, figures["stress_days"])
        return findings.worded({**figures, "decided_by": decided_by}, report.warnings)

    def _years(self, study: Study) -> Sequence[int]:
        if self.years == "all":
            return range(study.horizon.years)
        return [self.year] if self.years is None else sorted(set(self.years))

    def _spares(self, study: Study) -> int:
        return self.spare_sites if study.technologies else 0

    def _task(self, model: PlanningModel) -> Task | None:
        years = [year for year in self._years(model.study) if year in model.years]
        return Task(model.study, self, years, model.measures) if years else None

    def _judge(self, model: PlanningModel, held: SecurityRows) -> None:
        """What is given needs no rows for the hard days: the AC flow says whether it holds."""
        assert model.given is not None
        if left := what_is_left(held.check(model, model.given[0])):
            label = next(k for k, each in model.study.plugins.items() if each is self)
            raise InfeasibleError(f"This plan does not meet the constraints.\n  {label}: {left}")

    def _refuse_the_hopeless(self, study: Study) -> None:
        criteria = Criteria.of(study, self)
        for problem in criteria.supply_problems():
            raise InfeasibleError(f"The grid limits cannot be held. {problem}")
        if self.years is None and not any(isinstance(p, Option) for p in study.plugins.values()):
            for season in criteria.contingencies[: len(criteria.seasons)]:
                state = criteria.state(season, (), (), [self.year])
                for day in np.flatnonzero((state.rough_excess()[0] == np.inf).any(axis=1)):
                    raise InputError(
                        f"year is {self.year}, in which the AC power flow without storage does not "
                        f"converge on {state.names[day]}; choose an earlier year or check the loads"
                    )
