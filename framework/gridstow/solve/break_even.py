"""When nothing pays: how far the costs would have to fall, and what would pay first."""

import math
import time
from collections.abc import Callable, Iterator
from typing import Self

import attrs
import pyomo.environ as pyo

from gridstow.errors import GridstowError
from gridstow.extension.base import Constraint, Option
from gridstow.fields import settings_of
from gridstow.model.view import PlanningModel
from gridstow.progress import Progress
from gridstow.results.outcome import Outcome
from gridstow.solve.optimise import optimise
from gridstow.study.measures import Measure
from gridstow.study.plan import Plan
from gridstow.study.settings import Storage
from gridstow.study.study import Study

_PRECISION = 0.01  # the search ends once nothing pays at this much above the best factor found
_LEAST_FACTOR = 1e-3  # below it, nothing is said to pay even if it were free
_STEP_GAP = 0.3  # a step needs a plan that pays well, not the best one
_SHARE_OF_TIME = 0.25  # of the time limit: proving the last per cent can take all there is
_START = "break-even start"  # a label that no study file has a reason to use


@attrs.frozen
class _OneInverter(Constraint):
    name = "one_inverter"

    one_battery: bool

    def build(self, block: pyo.Block, model: PlanningModel) -> None:
        kinds = list(enumerate(model.site_technology))
        inverters = sum(model.power_kva[n] / kind.module_kva for n, kind in kinds)
        block.inverters = pyo.Constraint(expr=inverters <= 1)
        if self.one_battery:
            batteries = sum(model.energy_kwh[n] / kind.module_kwh for n, kind in kinds)
            block.batteries = pyo.Constraint(expr=batteries <= 1)


@attrs.frozen
class _CheaperOption(Option):
    name = "cheaper_option"

    option: Option
    factor: float

    def measures(self, study: Study) -> Iterator[Measure]:
        for each in self.option.measures(study):
            yield attrs.evolve(
                each,
                price=self.factor * each.price,
                price_to_open=self.factor * each.price_to_open,
                upkeep_per_year=self.factor * each.upkeep_per_year,
            )

    def build(self, block: pyo.Block, model: PlanningModel) -> None:
        self.option.build(block, model)

    def refine(self, block: pyo.Block, model: PlanningModel, plan: Plan) -> Self | None:
        corrected = self.option.refine(block, model, plan)
        return None if corrected is None else attrs.evolve(self, option=corrected)


def with_break_even(
    study: Study, outcome: Outcome, progress: Callable[[Progress], None] | None = None
) -> Outcome:
    """If the best plan is nothing, add the largest ratio of terms to costs that any plan has.

    This is Dinkelbach's method: a plan that pays with the costs scaled by one ratio has a higher
    one. Gains are mostly concave, so it starts among plans of one inverter, which are quick.
    """
    if not outcome.plan.builds_nothing or outcome.status != "optimal":
        return outcome
    spent_s = outcome.solver["seconds"] + outcome.solver["build_seconds"]
    start, limit_s = time.perf_counter() - spent_s, study.solver.time_limit_s
    end = start + min(limit_s, spent_s + _SHARE_OF_TIME * limit_s)

    def tell(state: Progress) -> None:
        if progress:
            seconds = time.perf_counter() - start
            quiet = attrs.evolve(state, objective=None, bound=None, gap=None, seconds=seconds)
            progress(attrs.evolve(quiet, phase="finding the break-even cost"))

    factor, first, is_proven = 0.0, outcome.plan, False
    limits = [_OneInverter(True), _OneInverter(False), None] if study.technologies else [None]
    while limits and (left_s := end - time.perf_counter()) > 0:
        tried, limit = max(factor * (1 + _PRECISION), _LEAST_FACTOR), limits[0]
        try:
            found = optimise(_cheaper(study, tried, left_s, limit), None, tell)
        except GridstowError:
            break
        # A plan that pays at full cost was ruled out by a limit on spending, which scaling lifts.
        if (ratio := _ratio(found.plan, tried)) > 1 + _PRECISION:
            return outcome
        if is_better := ratio > factor * (1 + _PRECISION / 2):
            factor, first = min(ratio, 1.0), found.plan
        if found.status == "interrupted":
            break
        if not is_better or (limit and limit.one_battery):
            limits.pop(0)
            is_proven = limit is None and found.status == "optimal"
    cut_short = (
        "The search for the break-even cost ended early, so a plan may pay at a "
        "higher cost than is given; raise solver.time_limit_s."
    )
    return attrs.evolve(
        outcome,
        break_even_cost_factor=factor if factor or is_proven else None,
        break_even_sites=first.sites,
        notices=(*outcome.notices, *[cut_short] * (not is_proven)),
    )


def _cheaper(study: Study, factor: float, left_s: float, limit: Constraint | None) -> Study:
    prices = [f.name for f in settings_of(Storage) if f.metadata["unit"].startswith("money")]
    kinds = tuple(
        attrs.evolve(kind, **{price: factor * getattr(kind, price) for price in prices})
        for kind in study.technologies
    )
    solver = attrs.evolve(study.solver, time_limit_s=left_s, gap=_PRECISION if limit else _STEP_GAP)
    plugins = {
        label: _CheaperOption(plugin, factor) if isinstance(plugin, Option) else plugin
        for label, plugin in study.plugins.items()
    }
    packages = {**study.packages, _START: "gridstow"}
    if limit:
        plugins[_START] = limit
    return attrs.evolve(
        study, technologies=kinds, solver=solver, plugins=plugins, packages=packages
    )


def _ratio(plan: Plan, factor: float) -> float:
    """The plan's terms over its full costs."""
    scaled = sum(cost.present_value for cost in plan.costs.values())
    earned = plan.net_benefit + sum(plan.steering.values()) + scaled
    return earned * factor / scaled if scaled > 0 else -math.inf
