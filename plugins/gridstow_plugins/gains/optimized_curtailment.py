"""Avoided curtailment as money that the optimiser sees."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Self, cast

import attrs
import numpy as np
import pyomo.environ as pyo

from gridstow import AcFlow, Evaluation, Gain, GainTerm, Plan, PlanningModel, Section, Study, Table
from gridstow_plugins.curtailing.bottlenecks import Survey, survey
from gridstow_plugins.curtailing.saving import Saving
from gridstow_plugins.curtailing.settings import PART, Curtailing, allowed_generators
from gridstow_plugins.hours import Bools, Complexes, Floats, Hours, Operation, alike_years
from gridstow_plugins.stress.rows import linear_sum

# The term follows the replay to within `solver.gap`, kept to this range: rows grow as it shrinks.
_FINEST, _COARSEST = 1e-3, 1e-2
_REPLAY_NOISE = 1e-4  # of the curtailment's value: the precision of the least curtailment
_REPLAYED_VALUES = 2e6  # nodes × hours, a second or two of work; beyond it the years share the days
_NODES_PER_GENERATOR = 5  # as much work as one that may be curtailed
_UNDERSTATED = 3  # times that tolerance: chords fall short by design, and it is the safe side
_NEGLIGIBLE = 1e-5  # a site's effect on a row, beside the largest


@attrs.frozen(kw_only=True)
class OptimizedCurtailment(Curtailing, GainTerm):
    """Chooses storage and the options' measures for the curtailment that they avoid.

    For each limit and slot: Σ over the slot's recorded hours of weight · price · min(the kW
    curtailed for that limit, the plan's relief). Each plan is replayed by AC power flow, and the
    term is corrected until the two agree. A negative price counts as zero.
    """

    name = "optimized_curtailment"

    _saving: Saving | None = attrs.field(default=None, eq=False, repr=False)

    def build(self, block: pyo.Block, model: PlanningModel) -> Gain:
        if not len(model.sites):
            return Gain.of_parts({PART: Gain.yearly(0.0)})
        model.mark_linearised()
        saving = self._saving or self._first_guess(model)
        block.relief_kw, block.saved_by_limit = pyo.VarList(), pyo.VarList()
        block.rows, by_slot = pyo.ConstraintList(), defaultdict(list)
        module_kva = min(kind.module_kva for kind in model.site_technology)
        for (row, slot), bottleneck in saving.without.bottlenecks.items():
            relief_kw, saved = block.relief_kw.add(), block.saved_by_limit.add()
            block.rows.add(relief_kw == _injected(model, slot, saving.relief(row, slot)))
            intercepts, slopes = bottleneck.lines(module_kva, _tolerance(model))
            for intercept, slope in zip(intercepts.tolist(), slopes.tolist(), strict=True):
                block.rows.add(saved <= intercept + slope * relief_kw)
            by_slot[slot].append(saved)
        block.saved = pyo.Var(sorted({*by_slot, *(each.slot for each in saving.tangents)}))
        for slot, saved in block.saved.items():
            block.rows.add(saved <= sum(by_slot[slot]))
        for each in saving.tangents:
            change = _injected(model, each.slot, each.slope)
            block.rows.add(block.saved[each.slot] <= each.intercept + change)
        return Gain.of_parts({PART: Gain.yearly(pyo.quicksum(block.saved.values()))})

    def refine(self, block: pyo.Block, model: PlanningModel, plan: Plan) -> Self | None:
        if plan.builds_nothing:
            return None
        saving, replay = self._saving or self._first_guess(model), self._survey(model, plan)
        injection_kva, claimed = _injection_kva(model, plan), _claimed(block, model)
        by_slot, cost = saving.without.cost - replay.cost, saving.without.cost.sum()
        saved = by_slot.sum()
        allowed = _tolerance(model) * np.abs(by_slot).sum() + _REPLAY_NOISE * cost + 0.01
        raised = saving.raised(replay, injection_kva)
        if claimed.sum() - saved > allowed:
            return attrs.evolve(self, saving=raised.lowered(replay, injection_kva, claimed))
        recovered = raised.total(injection_kva) - saving.total(injection_kva)
        if min(saved - claimed.sum(), recovered) > _UNDERSTATED * allowed:
            return attrs.evolve(self, saving=raised)
        return None

    def report(self, block: pyo.Block, model: PlanningModel, plan: Plan) -> Evaluation:
        if not len(model.sites):
            return _joined([])
        study, saving = model.study, self._saving or self._first_guess(model)
        before, after = saving.without, self._survey(model, plan)
        annuity = float(study.horizon.discount[list(model.years)].sum())
        replayed = annuity * float((before.cost - after.cost).sum())
        kva = _injection_kva(model, plan)
        reactive = annuity * (saving.total(kva) - saving.total(kva.real + 0j))
        without, with_plan = (each.cost_by_row for each in (before, after))
        names = plan.flow(model.state["flow"]).network.limits.name
        limits = [
            {
                "name": names[row],
                "cost_without": annuity * without[row],
                "cost_with": annuity * with_plan[row],
            }
            for row in sorted({*without, *with_plan})
        ]
        return _joined([{"replayed_gain": replayed, "reactive_gain": reactive, "limits": limits}])

    def join_reports(
        self, study: Study, plan: Plan, reports: Mapping[range, Evaluation]
    ) -> Evaluation:
        return _joined([each.figures for each in reports.values()])

    def _first_guess(self, model: PlanningModel) -> Saving:
        study, without = model.study, self._survey(model)
        per_kvar = np.zeros(without.slopes.shape)
        if without.bottlenecks and any(each.name == "loss" for each in study.plugins.values()):
            values = model.typical.values.reshape(len(model.slot_days), -1)
            solved = model.state["flow"].solve(study.demand.mean_net_kva(values, _shares(model)))
            loss_kw = solved.sensitivity("loss_kw").imag[study.network.nodes_of(model.site_bus)]
            per_kvar[: len(loss_kw)] = (
                -loss_kw * model.slot_days * np.maximum(model.price_per_kwh, 0)
            )
        return Saving.first_guess(without, per_kvar)

    def _survey(self, model: PlanningModel, plan: Plan | None = None) -> Survey:
        """With nothing built, or with a plan. The last of each is kept."""
        state, study = model.state, model.study
        if "survey" not in state:
            allowed, hours = allowed_generators(study, self), self._hours_by_year(model)
            state["survey"] = partial(survey, allowed=allowed, hours_by_year=hours)
            state["flow"] = AcFlow(study.network)
            state["without"] = state["survey"](model, Operation(state["flow"], model.years))
        if not plan or plan.builds_nothing:
            return cast(Survey, state["without"])
        if state.get("plan") is not plan:
            (operation,) = Operation.by_period(study, plan, state["flow"])
            state["with"], state["plan"] = state["survey"](model, operation), plan
        return cast(Survey, state["with"])

    def _hours_by_year(self, model: PlanningModel) -> dict[int, Hours]:
        """The hours to replay in each year, weighted to make one mean year of the period."""
        study, hours = model.study, Hours.complete(model.study, model.typical)
        share = _shares(model)
        if self.samples is not None:
            # Not the evaluator's draw, or the plan would be checked on the hours that chose it.
            generator = np.random.default_rng([self.seed, 1, model.years[0]])
            return {y: hours.drawn(self.samples, generator).times(share[y]) for y in model.years}
        groups = alike_years(study, model.years)
        years = [int(each[0]) for each in groups]
        share = np.array([share[each].sum() for each in groups])
        size = study.network.nodes + _NODES_PER_GENERATOR * len(allowed_generators(study, self))
        work = size * len(hours) * len(years)
        turns = int(min(np.ceil(work / _REPLAYED_VALUES), len(years)))
        turn_of_year, turn = np.arange(len(years)) % turns, study.record.day[hours.row] % turns
        share /= np.bincount(turn_of_year, share)[turn_of_year]
        return {
            year: hours[np.flatnonzero(turn == own)].times(weight)
            for year, own, weight in zip(years, turn_of_year, share, strict=True)
        }


def _joined(periods: Sequence[Mapping[str, Any]]) -> Evaluation:
    """From the figures of one period, or of several."""
    replayed, reactive = (
        sum(p[key] for p in periods) for key in ("replayed_gain", "reactive_gain")
    )
    costs: dict[str, Floats] = defaultdict(lambda: np.zeros(2))
    for each in (limit for period in periods for limit in period["limits"]):
        costs[each["name"]] += [each["cost_without"], each["cost_with"]]
    rows = [(name, float(both[0]), float(both[1])) for name, both in costs.items()]
    rows.sort(key=lambda row: -row[1])
    table = Table(
        columns=["Limit", "Curtailed without the plan", "With it"],
        rows=[[name, round(without), round(with_plan)] for name, without, with_plan in rows[:10]],
    )
    section = Section(
        title="Where curtailment comes from",
        text="The present value of what is curtailed, for each limit that a plan can relieve.",
        tables=[table],
    )
    finding = (
        "Most of the curtailment is avoided by reactive power, which voltage control at the "
        "generators may give for less."
    )
    limits = [dict(zip(("name", "cost_without", "cost_with"), row, strict=True)) for row in rows]
    return Evaluation(
        figures={"replayed_gain": replayed, "reactive_gain": reactive, "limits": limits},
        findings=[finding] if reactive > replayed / 2 > 1 else [],
        sections=[section] if rows else [],
    )


def _tolerance(model: PlanningModel) -> float:
    return min(max(model.study.solver.gap, _FINEST), _COARSEST)


def _shares(model: PlanningModel) -> Floats:
    """(years,): each one's share of the period's annuity."""
    discount = model.study.horizon.discount
    share = np.where(np.isin(np.arange(len(discount)), model.years), discount, 0)
    return np.asarray(share / share.sum())


def _injected(model: PlanningModel, slot: int, slope: Complexes) -> Any:
    """Σ slope · injection over the levers."""
    of_sites, of_measures = np.split(slope, [len(model.site_bus)])
    families = (of_sites.real, model.active_kw), (of_sites.imag, model.reactive_kvar)
    by_sites = pyo.quicksum(
        float(part[n]) * family[n, slot]
        for part, family in families
        for n in np.flatnonzero(np.abs(part) > _NEGLIGIBLE * np.abs(of_sites).max()).tolist()
    )
    least = _NEGLIGIBLE * np.abs(of_measures).max(initial=0)
    factors = np.where(np.abs(of_measures) > least, of_measures.real, 0)
    terms = [(factors[m], units) for m, units, slots in _in_use(model) if slots[slot]]
    return by_sites + linear_sum(0.0, terms)


def _in_use(model: PlanningModel) -> list[tuple[int, Any, Bools]]:
    """As `model.in_use`, with the wires."""
    always = np.ones(len(model.slots), bool)
    wires = (m for m, each in enumerate(model.measures) if not each.injection)
    return [*model.in_use(), *((m, model.units[m], always) for m in wires)]


def _injection_kva(model: PlanningModel, plan: Plan) -> Complexes:
    """(levers, slots). The technologies at a bus share its injection equally."""
    sites = len(model.site_bus)
    injection_kva = np.zeros((sites + len(model.measures), len(model.slot_days)), complex)
    for site, active, reactive in zip(plan.sites, plan.active_kw, plan.reactive_kvar, strict=True):
        at_bus = model.sites_at(site.bus)
        injection_kva[at_bus] += (active + 1j * reactive).ravel() / len(at_bus)
    for m, units, slots in _in_use(model):
        injection_kva[sites + m] += (units.value or 0) * slots
    return injection_kva


def _claimed(block: pyo.Block, model: PlanningModel) -> Floats:
    return np.array([block.saved[t].value if t in block.saved else 0.0 for t in model.slots])
