"""No row of the grid limits rules out a plan that holds by AC power flow."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

import gridstow
from enumerated import families
from gridstow_plugins.constraints.grid_limits import GridLimits

_TIGHTEST = 12


@pytest.mark.parametrize(
    ("family", "seed"),
    [
        pytest.param(
            family, seed, marks=[pytest.mark.long] * (seed > 0 or family is families.Outages)
        )
        for family in (families.Balanced, families.Switched, families.Ring, families.Outages)
        for seed in range(6)
    ],
)
def test_the_plans_that_barely_hold_meet_all_rows(family, seed, monkeypatch):
    case, built, build = family(seed), [], GridLimits.build

    def kept(self, block, model):
        build(self, block, model)
        built.append((block, model))

    monkeypatch.setattr(GridLimits, "build", kept)
    gridstow.plan(case.study(None))
    block, model = next(each for each in reversed(built) if each[1].given is None)
    assert len(block.within)

    # For each choice of wires, the banks with which it has least room.
    barely = []
    for wires in itertools.product(range(3), repeat=len(case.km)):
        excess = case.judged(wires, 1)[0]
        excess = np.where(excess <= -families.HAIR, excess, -np.inf)
        barely.append((excess.max(), wires, np.unravel_index(excess.argmax(), excess.shape)))
    barely = [each for each in sorted(barely)[-_TIGHTEST:] if each[0] > -np.inf]
    assert barely

    for variable in model.units[0].parent_block().component_data_objects(pyo.Var):
        variable.fix(0)  # storage, of which there is none
    block.nothing_to_gain = pyo.Objective(expr=block.nothing)
    for _, wires, modules in barely:
        for each, units, is_built in zip(model.measures, model.units, model.is_built, strict=True):
            if each.kind == "line":
                units.fix(int(wires[each.place["index"]] == families.ACTIONS[each.place["action"]]))
            else:
                units.fix(int(modules[each.place["bus"] - 1]))
            is_built.fix(min(units.value, 1))
        answer = pyo.SolverFactory("highs").solve(block.model(), load_solutions=False)
        assert pyo.check_optimal_termination(answer), (wires, modules)
