"""Lower losses in lines and transformers."""

from collections.abc import Iterator
from typing import Any, Literal, Self

import attrs
import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray

from gridstow import (
    AcFlow,
    AcState,
    Evaluation,
    Gain,
    GainTerm,
    Measure,
    Plan,
    PlanningModel,
    Study,
    setting,
)
from gridstow_plugins.losses.curvature import ac_curvature, shunt_scale
from gridstow_plugins.losses.expansion import (
    Expansion,
    Trial,
    is_wire,
    unit_injections,
    value_per_kw,
)
from gridstow_plugins.losses.saving import mean_linear_saving_kw, mean_saving_kw, saving_kw
from gridstow_plugins.recorded import yearly_by_day
from gridstow_plugins.stress.rows import linear_sum
from gridstow_plugins.words import counted, money

# How far the term may be from the true gain. Each correction starts the search again, and the first
# guess is mostly within the larger share. With measures it is `solver.gap`, within these two.
_TOLERANCES = 0.001, 0.015
_MOST_FITS = 4  # with the same wires; plans that nearly tie could take turns for ever
_STEPS = 100_000  # in the range of what an expansion may overstate
_PARTS, _OF_PART = ("active", "reactive"), (np.real, np.imag)


@attrs.frozen(kw_only=True)
class Loss(GainTerm):
    """The value of the network losses that the plan avoids.

    In year y: Σ_t days_t · price_t · Σ_l R_l/V² · (|flow_lty|² − |flow_lty + change_lt|²).
    The parts `active` and `reactive` come from the flows in kW and in kvar, and `wires` from new
    lines and transformers. A negative price counts as zero, which keeps the gain concave. With
    model = "ac", or with wires, the term is expanded about the wires of the last plan, and its
    squares are scaled until it equals that plan's true gain.
    """

    name = "loss"

    model: Literal["linear", "ac"] = setting(
        "linear", doc="The power flow. `linear` understates the gain on a loaded feeder."
    )

    def build(self, block: pyo.Block, model: PlanningModel) -> Gain:
        amounts = self._expanded(block, model) if self._is_expanded(model) else _exact(model)
        discount, years = model.study.horizon.discount.tolist(), range(model.study.horizon.years)
        block.gain = pyo.Expression(
            expr=sum(discount[y] * each[y] for each in amounts.values() for y in model.years)
        )
        parts = {k: Gain.by_year(each.get(y, 0.0) for y in years) for k, each in amounts.items()}
        return Gain.of_parts(parts)

    def refine(self, block: pyo.Block, model: PlanningModel, plan: Plan) -> Self | None:
        if not self._is_expanded(model):
            return None
        state, is_ac, last = model.state, self.model == "ac", model.state["about"]
        if is_ac:
            gain, _ = state["by_ac"] = _by_ac(model, plan)
        else:
            gain = _by_linear_flow(model, plan)
        share = np.clip(model.study.solver.gap if model.measures else 1, *_TOLERANCES)
        if abs(pyo.value(block.gain) - gain) <= max(share * abs(gain), 0.01):
            return None
        trial, about, tried = Trial.of(model, plan, gain), last, state["tried"]
        is_moved = not np.array_equal(trial.wires, last.wires)
        is_new = is_moved or (trial.wires.any() and trial.key not in tried)
        state["fits"] = 1 if is_new else state["fits"] + 1
        if state["fits"] > _MOST_FITS * (3 if model.measures else 1):
            return None
        state["relief"] = np.maximum(state["relief"], trial.relief)
        if is_moved:
            about = Expansion.about(model, state["flow"], is_ac, trial.wires)
            about = about.after(last, model, state["relief"])
        state["about"] = about = about.fitted(model, trial)
        tried[trial.key] = about, trial
        return self if is_new or abs(about.scale - last.scale) > 1e-6 else None

    def report(self, block: pyo.Block, model: PlanningModel, plan: Plan) -> Evaluation | None:
        findings = list(self._mostly_reactive(model.study, plan))
        if self.model == "linear":
            return Evaluation(findings=findings) if findings else None
        term, (gain, unsolved), warnings = pyo.value(block.gain), model.state["by_ac"], []
        if abs(term - gain) > max(0.02 * abs(gain), 1):
            warnings.append(
                f"The loss term is {money(model.study, term)}, but {money(model.study, gain)} by "
                "AC power flow; add [plugins.backtest] for a checked net benefit."
            )
        if unsolved := max(unsolved, model.state["about"].unsolved):
            warnings.append(
                f"The loss gain leaves out {counted(unsolved, 'hour')} of the typical days, over "
                "all years, in which the AC power flow finds no solution."
            )
        return Evaluation(figures={"gain_by_ac": gain}, findings=findings, warnings=warnings)

    def by_recorded_day(self, study: Study, plan: Plan, flow: AcFlow) -> NDArray[np.float64]:
        days, segments = study.record.by_day(), plan.typical.segment_of_day
        whole = np.flatnonzero(np.isfinite(days).all(axis=(1, 2)))
        saved_kw = np.full(days.shape[:2], np.nan)
        if len(whole):
            saving = mean_saving_kw if self.model == "ac" else mean_linear_saving_kw
            saved_kw[whole] = saving(study, plan, flow, days[whole], segments[whole])
        return yearly_by_day(study.horizon.annuity * np.maximum(days[:, :, -1], 0) * saved_kw)

    def _is_expanded(self, model: PlanningModel) -> bool:
        return self.model == "ac" or bool(is_wire(model).any())

    def _expanded(self, block: pyo.Block, model: PlanningModel) -> dict[str, dict[int, Any]]:
        """By part and year."""
        model.mark_linearised()
        if not (state := model.state):
            flow, is_ac = AcFlow(model.study.network), self.model == "ac"
            about = Expansion.about(model, flow, is_ac, np.zeros(len(model.measures)))
            if is_ac:
                curvature, scale = ac_curvature(model, flow, about), shunt_scale(model, flow)
                about = attrs.evolve(about, curvature=curvature, scale=scale)
            state.update(flow=flow, about=about, tried={}, fits=0, relief=0.0)
        about, nodes = state["about"], model.study.network.nodes_of(model.site_bus)
        if model.given is None:
            about = about.relaxed(each for each, _ in state["tried"].values())
        weights = about.weights(model)
        amounts, in_use = dict[str, dict[int, Any]](), model.in_use()
        for k, (part, of) in enumerate(zip(_PARTS, _OF_PART, strict=True)):
            family = (model.active_kw, model.reactive_kvar)[k]
            squares = model.weighted_squares(
                (model.flow_change_kw, model.flow_change_kvar)[k], weights[k]
            )
            own = [each for each in in_use if _is_reactive(model.measures[each[0]]) == k]
            amounts[part] = {
                year: model.weighted_sum(family, of(slope[nodes]))
                + linear_sum(0.0, [(saved[m] @ slots, units) for m, units, slots in own])
                - squares
                for year, slope, saved in zip(model.years, about.slope, about.saved, strict=True)
            }
        if len(wires := np.flatnonzero(is_wire(model)).tolist()):
            overstated = _overstated(block, model, about)
            amounts["wires"] = {
                year: linear_sum(
                    float(built - saved @ about.wires), [(saved[m], model.units[m]) for m in wires]
                )
                - overstated
                for year, built, saved in zip(
                    model.years, about.by_wires, about.saved.sum(axis=2), strict=True
                )
            }
        return amounts

    def _mostly_reactive(self, study: Study, plan: Plan) -> Iterator[str]:
        if any(plugin.name == "capacitors" for plugin in study.plugins.values()):
            return
        label = next(label for label, plugin in study.plugins.items() if plugin is self)
        reactive = plan.gains[label].parts["reactive"].present_value
        earned = sum(max(gain.present_value, 0) for gain in plan.gains.values())
        if reactive > max(earned / 2, 1):
            yield (
                f"Most of the optimised gain, {money(study, reactive)}, is loss avoided by "
                "reactive power, which capacitors may give for far less. To compare them, add "
                "[plugins.capacitors] with module_kvar, max_kvar_per_site and cost_per_kvar."
            )


def _exact(model: PlanningModel) -> dict[str, dict[int, Any]]:
    """By part and year, by the linear flow of the untouched network."""
    weights, amounts = np.outer(model.linear.loss_kw_per_kva2, value_per_kw(model)), {}
    flow_kva = {year: model.flow_kva(year) for year in model.years}
    changes = model.flow_change_kw, model.flow_change_kvar
    for part, of, change in zip(_PARTS, _OF_PART, changes, strict=True):
        squares = model.weighted_squares(change, weights)
        amounts[part] = {
            year: model.weighted_sum(change, -2 * weights * of(each)) - squares
            for year, each in flow_kva.items()
        }
    return amounts


def _is_reactive(measure: Measure) -> bool:
    """A measure counts by its larger part."""
    kva = complex(measure.injection.kva if measure.injection else 0)
    return abs(kva.imag) > abs(kva.real)


def _overstated(block: pyo.Block, model: PlanningModel, about: Expansion) -> Any:
    """A year's share of what the expansion gives above those that fit the plans tried."""
    tried = model.state["tried"].values()
    others = [(each, trial) for each, trial in tried if each is not about]
    if not others or model.given is not None:
        return 0.0
    discount = model.study.horizon.discount[model.years]
    most = 2 * float(discount @ np.abs(about.saved[:, is_wire(model)].sum(axis=2)).sum(axis=1))
    # In whole steps, so that the master chooses it with the wires.
    block.overstated, step = pyo.Var(within=pyo.Integers, bounds=(0, _STEPS)), most / _STEPS
    block.tried = pyo.ConstraintList()
    for other, trial in others:
        excess = about.above(other, model, trial)
        # One that a plan has shown to be too low speaks of its own wires only.
        if any(other.value(model, t) < t.gain - _TOLERANCES[0] * abs(t.gain) for _, t in tried):
            changes = zip(is_wire(model) * (1 - 2 * trial.wires), model.units, strict=True)
            excess -= most * linear_sum(float(trial.wires.sum()), list(changes))
        block.tried.add(block.overstated + 0.5 >= excess / step)
    return step * block.overstated / discount.sum()


def _by_linear_flow(model: PlanningModel, plan: Plan) -> float:
    """The present value of the plan's gain."""
    study, flow = model.study, model.state["flow"]
    wires = [each for each in plan.investments if each.measure.injection is None]
    built = attrs.evolve(plan, investments=tuple(wires)).flow(flow).linear
    schedule_kva = (plan.active_kw + 1j * plan.reactive_kvar).reshape(-1, len(model.slots))
    injection_kva, by_year = plan.at_nodes(study, schedule_kva), []
    nodes, kva = unit_injections(model)
    for m, units, slots in model.in_use():
        injection_kva[nodes[m]] += (units.value or 0) * kva[m] * slots
    for demand in map(model.demand_kva, model.years):
        before, after = (AcState.linearised(each, demand).loss_kw for each in (flow.linear, built))
        by_year.append(
            before - after + built.loss_kw(demand) - built.loss_kw(demand - injection_kva)
        )
    return float(study.horizon.discount[model.years] @ by_year @ value_per_kw(model))


def _by_ac(model: PlanningModel, plan: Plan) -> tuple[float, int]:
    """The present value of the AC loss gain on the typical days, and the slots that it lacks."""
    if plan.builds_nothing:
        return 0.0, 0
    study, values = model.study, model.typical.values
    # A correction of the scales mostly brings the same plan back.
    running = [plan.active_kw, plan.reactive_kvar, *plan.switched_on.values()]
    key = plan.sites, plan.changes, *plan.switched_on, *(each.tobytes() for each in running)
    if key not in (known := model.state.setdefault("saved_kw", {})):
        model.tell("checking the losses")
        flow, without = model.state["flow"], model.state.setdefault("without", {})
        known[key] = saving_kw(study, plan, flow, values, np.arange(len(values)), without)
    saved_kw = known[key]
    by_year = np.nan_to_num(saved_kw).reshape(len(model.years), -1) @ value_per_kw(model)
    return float(study.horizon.discount[model.years] @ by_year), int(np.isnan(saved_kw).sum())
