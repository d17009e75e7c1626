"""The options' measures in the loss term."""

from typing import Any

import attrs
import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray

from gridstow import AcFlow, NewLine, NewTrafo, Plan, PlanningModel
from gridstow_plugins.losses.years import roughly_in_each_year, some_slots


@attrs.define(kw_only=True, eq=False)
class MeasureSavings:
    """A wire saves what it would by itself. What is injected meets the resistances of one plan.

    Together that is exact for the wires of that plan, whatever is injected.
    """

    saved: NDArray[np.float64]  # (model.years, measures, slots): the money that a unit saves
    wires: list[int]
    resistance_factor: NDArray[np.float64]  # (branches,)
    scale: float = 1.0  # of the wires' savings, for how they take from each other by AC

    @classmethod
    def of(
        cls, model: PlanningModel, value_per_kw: NDArray[Any], flow: AcFlow | None
    ) -> "MeasureSavings":
        """By the linear flow, if there is no other."""
        values = model.typical.values.reshape(len(model.slots), -1)

        def added_kw(year: int, slots: NDArray[np.intp]) -> NDArray[Any]:
            model.tell("building the model")
            demand_kva = model.study.demand.net_kva(values[slots], year)
            return model.effects(flow.replay(demand_kva) if flow else demand_kva).on_loss_kw()

        saved = np.zeros((len(model.years), 0, len(values)))
        if model.measures:
            saved = -np.nan_to_num(roughly_in_each_year(model.study, model.years, values, added_kw))
        effects = [each.effect for each in model.measures]
        return cls(
            saved=saved * value_per_kw,
            wires=[m for m, each in enumerate(effects) if isinstance(each, NewLine | NewTrafo)],
            resistance_factor=np.ones(len(model.linear.loss_kw_per_kva2)),
        )

    def by_wires(self, model: PlanningModel, year: int) -> Any:
        saved = (self.scale * self.saved[year - model.years.start].sum(axis=1)).tolist()
        standing = [m for m in self.wires if model.given is None or model.given[1][m]]
        return pyo.quicksum(saved[m] * model.units[m] for m in standing)

    def by_injections(self, model: PlanningModel, year: int, reactive: bool) -> Any:
        """The part that is linear in what is injected. A measure counts by its larger part."""
        saved, terms = self.saved[year - model.years.start], []
        for m, units, slots in model.in_use():
            kva = getattr(model.measures[m].effect, "kva", 1j)
            if (abs(kva.imag) > abs(kva.real)) == reactive:
                terms.append(float(saved[m] @ slots) * units)
        return pyo.quicksum(terms)

    def refit(
        self, model: PlanningModel, plan: Plan, weights: NDArray[Any]
    ) -> tuple[NDArray[Any], float, float]:
        """A plan's resistance factors; what they add to the linear part; and the squares with them.

        `weights` are those of the squares, (2, branches, slots).
        """
        factor = model.resistance_factor([each.value for each in model.units])
        network, discount = model.study.network, model.study.horizon.discount[model.years]
        schedule_kva = (plan.active_kw + 1j * plan.reactive_kvar).reshape(-1, len(model.slots))
        injection_kva = plan.at_nodes(model.study, schedule_kva)
        for m, units, slots in (each for each in model.in_use() if each[1].value):
            effect: Any = model.measures[m].effect
            nodes = network.nodes_of([effect.bus])
            squared_pu = np.abs(model.linear.no_load_pu[nodes, None]) ** 2
            kva = effect.kva if hasattr(effect, "kva") else 1j * effect.kvar
            kva = kva * (squared_pu if getattr(effect, "is_shunt", True) else 1)
            injection_kva[nodes] += units.value * kva * slots
        change = model.linear.flow_change_kva(injection_kva)
        flow = np.tensordot(discount, [model.flow_kva(year) for year in model.years], 1)
        change, flow = (np.array([each.real, each.imag]) for each in (change, flow))
        linear, squares = (
            (weights * change * each).sum(axis=(0, 2)) for each in (2 * flow, change)
        )
        added = float((self.resistance_factor - factor) @ linear)
        return factor, added, float(discount.sum() * factor @ squares)


def first_scale(model: PlanningModel, flow: AcFlow) -> float:
    """Of the squares. They take a capacitor at no load, and under load it gives less."""
    injecting = (each.effect for each in model.measures if hasattr(each.effect, "bus"))
    if not any(getattr(each, "is_shunt", True) for each in injecting):
        return 1.0
    year, nodes = model.years[len(model.years) // 2], model.study.network.branches.to_node
    slots = some_slots(model.study, model.typical.values.reshape(len(model.slots), -1))
    voltage_pu = flow.solve(model.demand_kva(year)[:, slots]).voltage_pu[nodes]
    sag = np.nan_to_num(np.abs(voltage_pu / flow.linear.no_load_pu[nodes, None]), nan=1.0)
    lost = flow.linear.loss_kw_per_kva2[:, None] * model.flow_kva(year)[:, slots].imag ** 2
    return float(np.average(sag**4, weights=lost + 1e-300)) if sag.size else 1.0
