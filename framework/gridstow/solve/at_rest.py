"""Checking that each gain is zero without storage."""

import math

import numpy as np
import pyomo.environ as pyo

from gridstow.extension.calling import blame, fault
from gridstow.model.build import Model
from gridstow.model.values import load_operation
from gridstow.solve.direct import solve_block
from gridstow.solve.watch import Watch

_TOLERANCE = 0.5  # money
_SECONDS = 20


def check_gains_at_rest(model: Model) -> None:
    """Raise a `PluginError` for a gain that pays or costs without storage, or has no limit."""
    sites = len(model.view.site_bus)
    load_operation(model, np.zeros((3, sites)), np.zeros((4, sites, model.slot_count)))
    core = list(model.root.core.component_data_objects(pyo.Var))
    for variable in core:
        variable.fixed = True
    try:
        for label in model.gains:
            with blame(model.study, label, "build"):
                _check(model, label)
    finally:
        for variable in core:
            variable.fixed = False


def _check(model: Model, label: str) -> None:
    block = model.blocks[label]
    gain = pyo.quicksum(weight * each for weight, each in model.terms(label))
    if isinstance(gain, float | int) or gain.is_fixed():
        value = pyo.value(gain)
    else:
        block.gridstow_at_rest = pyo.Objective(expr=gain, sense=pyo.maximize)
        try:
            answer = solve_block(block, 0.0, Watch(_SECONDS), 1.0)
        finally:
            block.del_component("gridstow_at_rest")
        if answer.status in ("unbounded", "inforunbd") or answer.value > 1e15:
            raise fault(
                model.study,
                label,
                "its gain is unbounded; give each of its variables a bound, or a row that ties "
                "it to the storage",
            )
        if answer.status == "infeasible":
            raise fault(
                model.study,
                label,
                "its rows cannot be met without storage; move such a demand into a Constraint plugin",
            )
        # Out of time, only what is proven counts against the plugin.
        value = answer.value if answer.value > _TOLERANCE else min(answer.bound, 0.0)
    if not math.isfinite(value) or abs(value) > _TOLERANCE:
        raise fault(
            model.study,
            label,
            f"its gain is {value:,.6g} without storage, and must be zero; "
            "subtract what the same expression gives with no storage",
        )
