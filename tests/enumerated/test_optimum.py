"""Wires, banks and storage together, against enumeration of every plan on the AC flow."""

import numpy as np
import pytest

import gridstow
from enumerated import families, feeders

# Each with its seeds for every run, and how many there are in the long one.
FAMILIES = {
    families.Balanced: ([18, 48], 40),
    families.Stages: ([1, 7], 25),
    families.Switched: ([26, 8], 40),
    families.Ring: ([57, 3], 40),
    families.Losses: ([10, 88], 25),
    families.RadialLosses: ([0, 1], 25),
    families.Storage: ([5, 11], 20),
    families.TwoSites: ([0, 1], 15),
    families.Outages: ([0, 1], 25),
    feeders.Unbalanced: ([103, 111], 15),
    feeders.Regulator: ([0, 11], 4),
}
CASES = [
    pytest.param(family, seed, id=f"{family.__name__}-{seed}", marks=[pytest.mark.long] * is_long)
    for family, (seeds, count) in FAMILIES.items()
    for is_long, each in enumerate([seeds, range(200, 200 + count)])
    for seed in each
]


@pytest.mark.parametrize(("family", "seed"), CASES)
def test_the_plan_is_the_best_of_all(family, seed, tmp_path):
    case = family(seed)
    study = case.study(tmp_path)
    tight, loose = case.net_benefits()
    if loose == -np.inf:
        with pytest.raises(gridstow.InfeasibleError):
            gridstow.plan(study)
        return
    result, slack = gridstow.plan(study), 1 + 0.01 * abs(loose) * bool(case.hours)
    assert result.confirmed
    assert result.status == "optimal"
    assert tight - slack <= result.net_benefit <= loose + slack
    assert result.bound >= tight - slack


@pytest.mark.parametrize(
    ("family", "seed"),
    [
        pytest.param(family, seed, marks=[pytest.mark.long] * (seed >= 200))
        for family in (families.Balanced, families.Switched, families.Ring, families.Storage)
        for seed in (FAMILIES[family][0][0], *range(200, 205))
    ],
)
def test_a_budget_just_above_the_optimum_is_enough(family, seed, tmp_path):
    case = family(seed)
    tight, loose = case.net_benefits()
    result = gridstow.plan(case.study(tmp_path, budget={"max_initial_cost": 1 - tight}))
    assert result.confirmed
    assert tight - 1 <= result.net_benefit <= loose + 1


@pytest.mark.parametrize("family", [families.Balanced, families.Switched])
def test_a_budget_just_below_it_names_a_limit(family, tmp_path):
    case = family(FAMILIES[family][0][0])
    study = case.study(tmp_path, budget={"max_initial_cost": -1 - case.net_benefits()[1]})
    with pytest.raises(
        gridstow.InfeasibleError, match=r"(?s)No plan was found.*(budget|grid_limits): "
    ):
        gridstow.plan(study)
