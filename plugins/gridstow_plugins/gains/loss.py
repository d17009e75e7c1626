"""Lower losses in lines and transformers."""

from collections.abc import Iterator
from typing import Any, Literal, Self

import attrs
import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray

from gridstow import AcFlow, Evaluation, Gain, GainTerm, Plan, PlanningModel, Study, setting
from gridstow_plugins.losses.measures import MeasureSavings, first_scale
from gridstow_plugins.losses.saving import mean_linear_saving_kw, mean_saving_kw, saving_kw
from gridstow_plugins.losses.tangent import tangent
from gridstow_plugins.recorded import yearly_by_day
from gridstow_plugins.words import counted, money

# How far the term may be from the AC gain. Each correction starts the search again, and the first
# guess is mostly within this.
_TOLERANCE = 0.015
_LINEAR_TOLERANCE = 0.002  # for what new wires leave of the gain of what is injected
_MOST_CORRECTIONS = 4  # plans that nearly tie could take turns for ever
_PARTS, _OF_PART = ("active", "reactive"), (np.real, np.imag)
_SCALES = (0.25, 4.0)  # the least and the most that corrections make of the curvature


@attrs.frozen(kw_only=True)
class Loss(GainTerm):
    """The value of the network losses that the plan avoids.

    In year y: Σ_t days_t · price_t · Σ_l R_l/V² · (|flow_lty|² − |flow_lty + change_lt|²).
    The parts `active` and `reactive` come from the flows in kW and in kvar, and `wires` from new
    lines and transformers. A negative price
    counts as zero, which keeps the gain concave. With model = "ac", the part that is linear in the
    change is the gradient of the AC loss, and the squares are scaled until the term equals the AC
    gain of the plan.
    """

    name = "loss"

    model: Literal["linear", "ac"] = setting(
        "linear", doc="The power flow. `linear` understates the gain on a loaded feeder."
    )

    def build(self, block: pyo.Block, model: PlanningModel) -> Gain:
        value_per_kw, state, is_ac = _value_per_kw(model), model.state, self.model == "ac"
        if not state:
            flow = AcFlow(model.study.network) if is_ac else None
            state.update(flow=flow, measures=MeasureSavings.of(model, value_per_kw, flow))
            state["tangent"] = flow and tangent(model, flow, value_per_kw)
            state["scales"] = [first_scale(model, flow) if flow else 1.0]
        if is_ac:
            model.mark_linearised()
        changes, measures = (model.flow_change_kw, model.flow_change_kvar), state["measures"]
        weights, factor = _weights(model), measures.resistance_factor[:, None]
        squares = [
            model.weighted_squares(change, state["scales"][-1] * factor * weight)
            for change, weight in zip(changes, weights, strict=True)
        ]
        block.squares = pyo.Expression(expr=sum(squares))
        nodes = model.study.network.nodes_of(model.site_bus)
        # By AC the sites' own slopes hold the flows' part, as far as no wire has changed it.
        on_flows = factor - is_ac
        amounts = {part: list[Any]([0.0]) * model.study.horizon.years for part in _PARTS}
        for year in model.years:
            flow_kva = model.flow_kva(year) if on_flows.any() else None
            for k, (part, of) in enumerate(zip(_PARTS, _OF_PART, strict=True)):
                amount = -squares[k]
                if flow_kva is not None:
                    amount += model.weighted_sum(
                        changes[k], -2 * on_flows * weights[k] * of(flow_kva)
                    )
                if is_ac:
                    slope = of(state["tangent"].slope[year - model.years.start, nodes])
                    family = (model.active_kw, model.reactive_kvar)[k]
                    amount += model.weighted_sum(family, slope * value_per_kw)
                    amount += measures.by_injections(model, year, part == "reactive")
                amounts[part][year] = amount
        years = range(model.study.horizon.years)
        by_wires = [measures.by_wires(model, y) if y in model.years else 0.0 for y in years]
        if measures.wires:
            amounts["wires"] = by_wires
        discount = model.study.horizon.discount.tolist()
        block.wires = pyo.Expression(expr=sum(discount[y] * by_wires[y] for y in model.years))
        total = sum(discount[y] * each[y] for each in amounts.values() for y in model.years)
        block.gain = pyo.Expression(expr=total)
        return Gain.of_parts({part: Gain.by_year(each) for part, each in amounts.items()})

    def refine(self, block: pyo.Block, model: PlanningModel, plan: Plan) -> Self | None:
        state, term, measures = model.state, pyo.value(block.gain), model.state["measures"]
        if self.model == "linear" and not measures.wires:
            return None
        scales, discount = state["scales"], model.study.horizon.discount[model.years]
        factor, added, squares = measures.refit(model, plan, _weights(model))
        added += discount.sum() * pyo.value(block.squares)  # the term is then without its squares
        if self.model == "linear":
            is_same = np.array_equal(factor, measures.resistance_factor)
            size = max(abs(term), sum(cost.present_value for cost in plan.costs.values()) / 4)
            if is_same or abs(added - squares) <= max(_LINEAR_TOLERANCE * size, 0.01):
                return None
            measures.resistance_factor = factor
            return self
        gain, _ = state["by_ac"] = _by_ac(model, plan)
        is_tired = len(scales) > _MOST_CORRECTIONS * (3 if model.measures else 1)
        if is_tired or abs(term - gain) <= max(_TOLERANCE * abs(gain), 0.01):
            return None
        before = measures.scale, scales[-1]
        if wires := pyo.value(block.wires):
            fitted = measures.scale * _by_ac(model, plan, wires_only=True)[0] / wires
            measures.scale = float(np.clip(fitted, *_SCALES))
            added += wires * (measures.scale / before[0] - 1)
        fitted = (term + added - gain) / squares if squares > 0 else scales[-1]
        scales.append(float(np.clip(fitted, *_SCALES)))
        is_same = np.array_equal(factor, measures.resistance_factor)
        if is_same and np.allclose(before, (measures.scale, scales[-1]), rtol=1e-6):
            return None
        measures.resistance_factor = factor
        return self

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
        if unsolved := max(unsolved, model.state["tangent"].unsolved):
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


def _value_per_kw(model: PlanningModel) -> NDArray[np.float64]:
    return np.asarray(model.slot_days * np.maximum(model.price_per_kwh, 0), float)


def _weights(model: PlanningModel) -> NDArray[np.float64]:
    """(2, branches, slots): of the squares of the flows in kW and in kvar, before any new wire."""
    state, curvature = model.state, np.array([model.linear.loss_kw_per_kva2] * 2)
    if state["tangent"]:
        curvature = state["tangent"].curvature
    return np.asarray(curvature[:, :, None] * _value_per_kw(model))


def _by_ac(model: PlanningModel, plan: Plan, wires_only: bool = False) -> tuple[float, int]:
    """The present value of the AC loss gain on the typical days, and the slots that it lacks."""
    if plan.builds_nothing:
        return 0.0, 0
    if wires_only:
        wires = [each for each in plan.investments if hasattr(each.measure.effect, "parallel")]
        idle = dict.fromkeys(["active_kw", "reactive_kvar"], 0 * plan.active_kw)
        plan = attrs.evolve(plan, **idle, investments=tuple(wires), switched_on={})  # type: ignore[arg-type]
    study, values = model.study, model.typical.values
    # A correction of the scales mostly brings the same plan back.
    running = [plan.active_kw, plan.reactive_kvar, *plan.switched_on.values()]
    key = plan.sites, plan.changes, *plan.switched_on, *(each.tobytes() for each in running)
    if key not in (known := model.state.setdefault("saved_kw", {})):
        model.tell("checking the losses")
        flow, without = model.state["flow"], model.state.setdefault("without", {})
        known[key] = saving_kw(study, plan, flow, values, np.arange(len(values)), without)
    saved_kw = known[key]
    by_year = np.nan_to_num(saved_kw).reshape(len(model.years), -1) @ _value_per_kw(model)
    return float(study.horizon.discount[model.years] @ by_year), int(np.isnan(saved_kw).sum())
