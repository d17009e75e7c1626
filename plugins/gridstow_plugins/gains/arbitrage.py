"""Buying energy when it is cheap and selling it when it is dear."""

import attrs
import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray

from gridstow import AcFlow, Gain, GainTerm, Plan, PlanningModel, Study
from gridstow_plugins.recorded import yearly_by_day


@attrs.frozen(kw_only=True)
class Arbitrage(GainTerm):
    """Energy sold less energy bought.

    Each year: Σ_t days_t · price_t · Σ_n active_kw[n, t].
    """

    name = "arbitrage"

    def build(self, block: pyo.Block, model: PlanningModel) -> Gain:
        value_per_kw = model.slot_days * model.price_per_kwh
        return Gain.yearly(model.weighted_sum(model.active_kw, value_per_kw))

    def by_recorded_day(self, study: Study, plan: Plan, flow: AcFlow) -> NDArray[np.float64]:
        fleet_kw = plan.active_kw.sum(axis=0)[plan.typical.segment_of_day]
        price_per_kwh = study.record.by_day()[:, :, -1]
        return yearly_by_day(study.horizon.annuity * price_per_kwh * fleet_kw)
