"""The loss that a plan's schedules avoid."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridstow import AcFlow, AcState, Plan, Study
from gridstow_plugins.losses.years import discount_in, in_each_year

_CHUNK_VALUES = 2**18  # nodes × hours held at once


def saving_kw(
    study: Study,
    plan: Plan,
    flow: AcFlow,
    values: NDArray[Any],
    segments: NDArray[Any],
    untouched: dict[Any, AcState] | None = None,
) -> NDArray[np.float64]:
    """(the plan's years, days, 24) by AC, when the days of `values` follow these segments.

    NaN where the flow has no solution, with the plan or without it. `untouched` keeps the states
    without the plan for the next call on these days.
    """
    hours, schedule_kva = _by_hour(plan, values, segments)
    built, switched = plan.flow(flow), _switched(study, plan, segments)

    def saved_kw(year: int, cases: NDArray[np.intp]) -> NDArray[np.float64]:
        parts = []
        for part in _chunks(study, cases):
            demand_kva = study.demand.net_kva(hours[part], year)
            storage_kva = plan.at_nodes(study, schedule_kva[:, part])
            known = {} if untouched is None else untouched
            without = known.get(key := (year, part.tobytes())) or flow.replay(demand_kva)
            known[key] = without
            called_kva, shunt_kvar = switched(part)
            net_kva = demand_kva - storage_kva - called_kva
            with_plan = built.replay(net_kva, shunt_kvar, start=[(1, without)])
            parts.append(without.loss_kw - with_plan.loss_kw)
        return np.concatenate(parts)

    return in_each_year(study, plan.years, hours, saved_kw).reshape(len(plan.years), -1, 24)


def mean_saving_kw(
    study: Study, plan: Plan, flow: AcFlow, values: NDArray[Any], segments: NDArray[Any]
) -> NDArray[np.float64]:
    """(days, 24): the discounted mean over the plan's years, with zero for an unsolved hour."""
    by_year = np.nan_to_num(saving_kw(study, plan, flow, values, segments))
    return np.asarray(np.average(by_year, 0, study.horizon.discount[plan.years]))


def mean_linear_saving_kw(
    study: Study, plan: Plan, flow: AcFlow, values: NDArray[Any], segments: NDArray[Any]
) -> NDArray[np.float64]:
    """The same by the linear flow. It is linear in the demand, so the mean year stands for all."""
    (hours, schedule_kva), parts = _by_hour(plan, values, segments), []
    built, switched = plan.flow(flow), _switched(study, plan, segments)
    for part in _chunks(study, np.arange(len(hours))):
        demand_kva = study.demand.mean_net_kva(hours[part], discount_in(study, plan.years))
        storage_kva = plan.at_nodes(study, schedule_kva[:, part])
        called_kva, shunt_kvar = switched(part)
        storage_kva += called_kva + (
            0 if shunt_kvar is None else at_no_load(flow.linear, shunt_kvar)
        )
        parts.append(
            flow.linear.loss_kw(demand_kva) - built.linear.loss_kw(demand_kva - storage_kva)
        )
    return np.concatenate(parts).reshape(-1, 24)


def at_no_load(linear: Any, shunt_kvar: NDArray[Any]) -> NDArray[Any]:
    """(nodes, cases): what capacitors inject in the linear flow."""
    return np.asarray(1j * shunt_kvar * np.abs(linear.no_load_pu[:, None]) ** 2)


def _by_hour(
    plan: Plan, values: NDArray[Any], segments: NDArray[Any]
) -> tuple[NDArray[Any], NDArray[Any]]:
    schedule_kva = (plan.active_kw + 1j * plan.reactive_kvar)[:, segments]
    return np.concatenate(values), schedule_kva.reshape(len(plan.sites), 24 * len(values))


def _switched(
    study: Study, plan: Plan, segments: NDArray[Any]
) -> Callable[[NDArray[np.intp]], tuple[Any, Any]]:
    """From some hours of these days to what is on call then: an injection, and any shunts."""
    if not plan.switched_on:
        return lambda _: (0, None)
    slots, (kva, kvar) = (24 * segments[:, None] + np.arange(24)).ravel(), plan.switched(study)
    return lambda hours: (kva[:, slots[hours]], kvar[:, slots[hours]])


def _chunks(study: Study, cases: NDArray[np.intp]) -> list[NDArray[np.intp]]:
    return np.array_split(cases, 1 + len(cases) * study.network.nodes // _CHUNK_VALUES)
