"""Keeping the everyday schedule within the limits of the intact network."""

from collections.abc import Iterator

import attrs
import numpy as np

from gridstow import Plan, PlanningModel
from gridstow_plugins.holding.standing import Standing
from gridstow_plugins.holding.tangents import LinearLimit, Tangents, watched
from gridstow_plugins.stress.batteries import Batteries
from gridstow_plugins.stress.clock import tick
from gridstow_plugins.stress.limits import NEAR, excess

# The everyday schedule aims this far inside, because it is kept as the optimiser returns it.
_MARGIN = 0.005


def everyday_limits(
    model: PlanningModel, standing: Standing, plan: Plan
) -> Iterator[tuple[int, LinearLimit]]:
    """Years and rows for where the schedule causes or deepens a violation on a typical day."""
    fleet, limits, flow = Batteries.of(model.study, plan.sites), standing.limits, standing.flow
    in_use = np.repeat(standing.units[:, None], len(model.slots), axis=1)
    for m in standing.on_call:
        in_use[m] = plan.switched_on.get(model.measures[m], 0)
    is_on = in_use[standing.on_call] / standing.units[standing.on_call, None]
    is_member = np.bincount(
        model.typical.segment_of_day[standing.days.recorded],
        standing.days.in_season,
        len(model.typical.values),
    )
    in_season = is_member[model.slot_segment] > 0
    margin = _MARGIN / (5 if model.measures else 1)
    for year in standing.task.turning if len(fleet) or is_on.any() else ():
        tick("checking the everyday schedule")
        demand = model.demand_kva(year)
        dispatch = (plan.active_kw + 1j * plan.reactive_kvar).reshape(len(fleet), demand.shape[1])
        if excess(limits.read(flow.solve_with(fleet.net_kva(demand, dispatch), is_on))).max() <= 0:
            continue
        without = limits.read(flow.solve_with(demand, 0 * is_on))
        for _ in range(30):
            state = flow.solve_with(fleet.net_kva(demand, dispatch), is_on)
            readings = limits.read(state)
            if not (unsolved := np.isinf(excess(readings)) & np.isfinite(excess(without))).any():
                break
            dispatch[:, unsolved] *= 0.7
        is_opposite = limits.is_real[:, None] & (without.real * readings.real < 0)
        radius = np.maximum(np.abs(without) * ~is_opposite, 1 - margin)
        size = np.where(in_season, np.nan_to_num(np.abs(readings) - radius, nan=-1.0), -1.0)
        if not (passed := size > margin).any():
            continue
        tangents = Tangents(model, standing, state, (fleet, dispatch), in_use)
        for limit in watched(limits, passed * (1 + size) + 0j).tolist():
            for row in tangents.of(limit, size[limit] > -NEAR):
                # No row may rule out a fleet that stands still.
                still = row.tangent.base - (row.by_measure * in_use)[standing.on_call].sum(axis=0)
                along = (still * np.sign(row.readings)).real if row.tangent.is_real else abs(still)
                row = attrs.evolve(row, radius=np.maximum(radius[limit], along))
                yield year, row.relaxed_in(standing.task.branch >= 0)
