"""What the optimiser hands on, and the result that it makes together with the appraisal."""

import functools
import math
from collections.abc import Mapping
from importlib import metadata
from platform import python_version
from typing import Any

import attrs
import numpy as np
import pandas as pd

from gridstow.extension.evaluation import Evaluation
from gridstow.fields import unstructure
from gridstow.progress import relative_gap
from gridstow.results.appraisal import Appraisal, with_gains
from gridstow.results.context import describe
from gridstow.results.result import BoundKind, ResultData, Status
from gridstow.study.plan import Plan, Site
from gridstow.study.study import Study

_LIBRARIES = (
    "gridstow",
    "pyomo",
    "pyscipopt",
    "clarabel",
    "pandapower",
    "numpy",
    "scipy",
    "pandas",
)
_SCHEDULE = ["bus", "segment", "hour", "p_kw", "q_kvar", "stored_kwh", "technology"]


@attrs.frozen(kw_only=True, eq=False)
class Outcome:
    """A plan and its proof."""

    plan: Plan
    status: Status
    bound: float  # infinite if there is none
    bound_kind: BoundKind = "proven"
    solver: Mapping[str, Any]
    reports: Mapping[str, Evaluation]  # of gain terms and constraints, by label
    notices: tuple[str, ...]
    warnings: tuple[str, ...]
    is_confirmed: bool = True  # no plugin refuses the plan
    left: tuple[str, ...] = ()  # if one does: what no constructed plan could mend
    waiting_saves: float | None = None
    break_even_cost_factor: float | None = None
    break_even_sites: tuple[Site, ...] = ()


def result_of(study: Study, outcome: Outcome, appraisal: Appraisal) -> ResultData:
    plan = outcome.plan
    valued = with_gains(study, plan, appraisal.evaluations)
    terms = {label: gain.present_value for label, gain in plan.gains.items()} | dict(plan.steering)
    objective = plan.net_benefit + sum(plan.steering.values())
    bound = max(outcome.bound, objective) if math.isfinite(outcome.bound) else None
    found = _in_order(study, {**outcome.reports, **appraisal.evaluations})
    return ResultData(
        **_about(study),
        status=outcome.status,
        objective=objective,
        bound=bound,
        bound_kind=outcome.bound_kind,
        confirmed=outcome.is_confirmed,
        gap=None if bound is None or not outcome.is_confirmed else relative_gap(objective, bound),
        sites=plan.sites,
        purchases=plan.purchases,
        investments=tuple(unstructure(each.figures) for each in plan.investments),
        waiting_saves=outcome.waiting_saves,
        terms=_in_order(study, terms),
        steering=tuple(_in_order(study, plan.steering)),
        costs={name: cost.present_value for name, cost in plan.costs.items()},
        gains=_in_order(study, {k: gain.present_value for k, gain in valued.gains.items()}),
        parts={
            label: {name: part.present_value for name, part in gain.parts.items()}
            for label, gain in valued.gains.items()
            if gain.parts
        },
        net_benefit=valued.net_benefit,
        break_even_cost_factor=outcome.break_even_cost_factor,
        break_even_sites=outcome.break_even_sites,
        evaluations={label: evaluation.figures for label, evaluation in found.items()},
        failures=appraisal.failures,
        findings=tuple(each for evaluation in found.values() for each in evaluation.findings),
        warnings=(
            *study.warnings,
            *_money_warnings(
                valued, appraisal, objective <= -1 and not outcome.solver.get("plan_given")
            ),
            *outcome.warnings,
            *(each for evaluation in found.values() for each in evaluation.warnings),
        ),
        notices=(*study.notices, *outcome.notices),
        solver=outcome.solver,
        sections=tuple(each for evaluation in found.values() for each in evaluation.sections),
        schedule=_schedule(plan),
        context=describe(study, plan),
    )


def infeasible_result(study: Study, reason: str, is_proven: bool = False) -> ResultData:
    """The record of a study that no plan satisfies. Its amounts are NaN."""
    return ResultData(
        **_about(study),
        status="infeasible",
        objective=math.nan,
        bound=None,
        bound_kind="proven" if is_proven else "estimated",
        confirmed=False,
        gap=None,
        sites=(),
        terms={},
        steering=(),
        costs={},
        gains={},
        parts={},
        net_benefit=math.nan,
        evaluations={},
        failures={},
        findings=(),
        warnings=(reason, *study.warnings),
        notices=study.notices,
        solver={},
        sections=(),
        schedule=pd.DataFrame(columns=_SCHEDULE),
    )


@functools.cache
def library_versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in _LIBRARIES}


def _about(study: Study) -> dict[str, Any]:
    versions = {"python": python_version()} | library_versions()
    for package in study.packages.values():
        name, _, version = package.rpartition(" ")
        if name and version[:1].isdigit():
            versions[name] = version
    return {
        "name": study.name,
        "currency": study.currency,
        "settings": study.settings,
        "versions": versions,
        "inputs": study.inputs,
    }


def _in_order(study: Study, by_label: Mapping[str, Any]) -> dict[str, Any]:
    return {label: by_label[label] for label in study.plugins if label in by_label}


def _money_warnings(plan: Plan, appraisal: Appraisal, is_forced: bool) -> list[str]:
    """A plan that the constraints force is a cost to be borne, not a loss to be warned of."""
    warnings = []
    if plan.net_benefit <= -1 and appraisal.failures:
        warnings.append(f"On the gains that were valued, this plan loses {-plan.net_benefit:,.0f}.")
    elif plan.net_benefit <= -1 and not is_forced:
        aside = " once the steering terms are taken out" if plan.steering else ""
        warnings.append(
            f"This plan loses money{aside}: its net benefit is {plan.net_benefit:,.0f}."
        )
    if appraisal.failures:
        failed = ", ".join(appraisal.failures)
        warnings.append(
            f"No figures came from {failed}; the net benefit lacks any gain from there."
        )
    return warnings


def _schedule(plan: Plan) -> Any:
    if not plan.earlier:
        return _period_schedule(plan)
    periods = [_period_schedule(each).assign(from_year=each.years.start) for each in plan.periods]
    return pd.concat([each for each in periods if len(each)] or periods[:1], ignore_index=True)


def _period_schedule(plan: Plan) -> Any:
    site, segment, hour = (index.ravel() for index in np.indices(plan.active_kw.shape))
    columns = [
        np.array([each.bus for each in plan.sites], None if plan.sites else int)[site],
        segment,
        hour,
        plan.active_kw.ravel(),
        plan.reactive_kvar.ravel(),
        plan.stored_kwh.ravel(),
        np.array([each.technology for each in plan.sites], object)[site],
    ]
    return pd.DataFrame(dict(zip(_SCHEDULE, columns, strict=True)))
