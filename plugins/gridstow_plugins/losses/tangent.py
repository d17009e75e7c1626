"""The AC loss about the operating point without the plan."""

from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from gridstow import AcFlow, PlanningModel
from gridstow_plugins.losses.years import roughly_in_each_year, some_slots

# The first guess of the curvature is exact for a fleet that serves this share of the far loads.
_PROBE = 0.5


@attrs.frozen(kw_only=True, eq=False)
class Tangent:
    """saving ≈ Σ_nodes (slope.real · kW + slope.imag · kvar) − Σ_branches curvature · |change|²."""

    slope: NDArray[np.complex128]  # (model.years, nodes, slots); 0 where the flow has no solution
    curvature: NDArray[Any]  # (2, branches), in kW per kW² and per kvar²
    unsolved: int  # slots without an AC solution, over all years


def tangent(model: PlanningModel, flow: AcFlow, value_per_kw: NDArray[Any]) -> Tangent:
    study, linear = model.study, flow.linear
    values = model.typical.values.reshape(len(model.slots), -1)

    def saved_per_kva(year: int, slots: NDArray[np.intp]) -> NDArray[Any]:
        model.tell("building the model")
        return -flow.replay(study.demand.net_kva(values[slots], year)).sensitivity("loss_kw")

    slope = roughly_in_each_year(study, model.years, values, saved_per_kva)
    unsolved = int(np.isnan(slope).any(axis=1).sum())
    slope = np.nan_to_num(slope)

    # One weight for each branch keeps the solver's squares of rank one. It is the middle year's.
    discount = study.horizon.discount[model.years]
    middle = round(float(np.average(np.arange(len(discount)), weights=discount)))
    year = model.years[middle]
    slots = some_slots(study, values)
    demand_kva, load_kva = model.demand_kva(year)[:, slots], model.load_kva(year)[:, slots]
    at_middle = slope[middle][:, slots]
    before = flow.replay(demand_kva)
    weights = value_per_kw[slots] * before.converged
    curvature = np.array([linear.loss_kw_per_kva2] * 2)
    if weights.any():
        idle_kva, nodes = np.zeros((len(demand_kva), 1), complex), study.network.branches.to_node
        sag = np.abs(linear.voltage_pu(idle_kva)[nodes]) / np.abs(before.voltage_pu[nodes])
        curvature *= (np.nan_to_num(sag**2) @ weights) / weights.sum()
        # Storage goes where it saves most, so that is where the probe serves the load.
        worth = np.abs(at_middle) @ weights
        size = _PROBE * (worth / (worth.max() or 1))[:, None] ** 2 * np.abs(load_kva)
        for own, probe_kva in zip(curvature, (size + 0j, 1j * size), strict=True):
            after = flow.solve(demand_kva - probe_kva, positions=before.positions)
            saved_kw = before.loss_kw - after.loss_kw
            short_kw = (at_middle.conj() * probe_kva).real.sum(axis=0) - saved_kw
            solved = weights * np.isfinite(short_kw)
            squares = solved @ (own @ np.abs(linear.flow_change_kva(probe_kva)) ** 2)
            if squares > 0:
                own *= np.clip(solved @ np.nan_to_num(short_kw) / squares, 0.5, 3)
    return Tangent(slope=slope, curvature=curvature, unsolved=unsolved)
