"""A first guess of how the AC loss curves with what is injected."""

import numpy as np

from gridstow import AcFlow, PlanningModel
from gridstow_plugins.losses.expansion import Expansion, value_per_kw
from gridstow_plugins.losses.years import some_slots
from gridstow_plugins.stress.arrays import Floats

_PROBE = 0.5  # the guess is exact for a fleet that serves this share of the far loads


def ac_curvature(model: PlanningModel, flow: AcFlow, untouched: Expansion) -> Floats:
    """(2, branches), in kW per kW² and per kvar².

    One weight for each branch keeps the solver's squares of rank one. It is the middle year's.
    """
    study, linear, value = model.study, flow.linear, value_per_kw(model)
    discount = study.horizon.discount[model.years]
    middle = round(float(np.average(np.arange(len(discount)), weights=discount)))
    year = model.years[middle]
    slots = some_slots(study, model.typical.values.reshape(len(model.slots), -1))
    demand_kva, load_kva = model.demand_kva(year)[:, slots], model.load_kva(year)[:, slots]
    slope = untouched.slope[middle][:, slots] / np.where(value > 0, value, 1)[slots]
    before = flow.replay(demand_kva)
    weights = value[slots] * before.converged
    curvature = np.array([linear.loss_kw_per_kva2] * 2)
    if weights.any():
        idle_kva, nodes = np.zeros((len(demand_kva), 1), complex), study.network.branches.to_node
        sag = np.abs(linear.voltage_pu(idle_kva)[nodes]) / np.abs(before.voltage_pu[nodes])
        curvature *= (np.nan_to_num(sag**2) @ weights) / weights.sum()
        # Storage goes where it saves most, so that is where the probe serves the load.
        worth = np.abs(slope) @ weights
        size = _PROBE * (worth / (worth.max() or 1))[:, None] ** 2 * np.abs(load_kva)
        for own, probe_kva in zip(curvature, (size + 0j, 1j * size), strict=True):
            after = flow.solve(demand_kva - probe_kva, positions=before.positions)
            saved_kw = before.loss_kw - after.loss_kw
            short_kw = (slope.conj() * probe_kva).real.sum(axis=0) - saved_kw
            solved = weights * np.isfinite(short_kw)
            squares = solved @ (own @ np.abs(linear.flow_change_kva(probe_kva)) ** 2)
            if squares > 0:
                own *= np.clip(solved @ np.nan_to_num(short_kw) / squares, 0.5, 3)
    return curvature


def shunt_scale(model: PlanningModel, flow: AcFlow) -> float:
    """Of the squares. They take a capacitor at no load, and under load it gives less."""
    if not any(each.injection and each.injection.is_shunt for each in model.measures):
        return 1.0
    year, nodes = model.years[len(model.years) // 2], model.study.network.branches.to_node
    slots = some_slots(model.study, model.typical.values.reshape(len(model.slots), -1))
    voltage_pu = flow.solve(model.demand_kva(year)[:, slots]).voltage_pu[nodes]
    sag = np.nan_to_num(np.abs(voltage_pu / flow.linear.no_load_pu[nodes, None]), nan=1.0)
    lost = flow.linear.loss_kw_per_kva2[:, None] * model.flow_kva(year)[:, slots].imag ** 2
    return float(np.average(sag**4, weights=lost + 1e-300)) if sag.size else 1.0
