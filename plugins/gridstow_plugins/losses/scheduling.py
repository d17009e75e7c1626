"""The loss term by which the backtest schedules storage."""

import attrs
import numpy as np
import pyomo.environ as pyo

from gridstow import Gain, GainTerm, Plan, PlanningModel
from gridstow_plugins.losses.saving import at_no_load
from gridstow_plugins.losses.years import discount_in


@attrs.frozen(eq=False)
class MeanYearLoss(GainTerm):
    """The linear loss of a period's mean year: the schedules of all its years, sooner built."""

    name = "mean_year_loss"

    period: Plan  # what is on call runs as on the typical days

    def build(self, block: pyo.Block, model: PlanningModel) -> Gain:
        study, days = model.study, model.typical
        values = days.values.reshape(len(model.slots), -1)
        demand_kva = study.demand.mean_net_kva(values, discount_in(study, model.years))
        if self.period.switched_on:
            planned_as = np.zeros(len(days.values), int)
            planned_as[days.segment_of_day] = self.period.typical.segment_of_day
            injection_kva, shunt_kvar = self.period.switched(study)
            slots = 24 * planned_as[model.slot_segment] + model.slot_hour
            demand_kva -= (injection_kva + at_no_load(model.linear, shunt_kvar))[:, slots]
        flow_kva = model.linear.flow_kva(demand_kva)
        value_per_kw = model.slot_days * np.maximum(model.price_per_kwh, 0)
        weight = np.outer(model.linear.loss_kw_per_kva2, value_per_kw)
        parts = ((model.flow_change_kw, flow_kva.real), (model.flow_change_kvar, flow_kva.imag))
        return Gain.yearly(
            sum(
                model.weighted_sum(change, -2 * weight * flow)
                - model.weighted_squares(change, weight)
                for change, flow in parts
            )
        )
