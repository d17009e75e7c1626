"""A battery module costs 1000 and earns 3528. A site needs one inverter, which costs 500."""

import pytest

import gridstow
import support

EARNED = 365 * (60 * 0.3 - 75 / 0.9 * 0.1)


def study_of(storage=(), **budget):
    plugins = {"arbitrage": {}, "budget": budget}
    return support.study(support.feeder([100, 100]), plugins=plugins, storage=storage)


@pytest.mark.parametrize(
    ("budget", "batteries", "sites"),
    [
        ({"max_initial_cost": 5000}, 4, 2),
        ({"max_initial_cost": 4999}, 3, 2),
        ({"max_initial_cost": 3999}, 2, 1),
        ({"max_initial_cost": 1499}, 0, 0),
        ({"max_sites": 1}, 2, 1),
        ({"max_sites": 0}, 0, 0),
        ({"max_sites": 1, "max_initial_cost": 2000}, 1, 1),
    ],
)
def test_the_best_plan_within_the_caps(budget, batteries, sites):
    result = gridstow.plan(study_of(**budget))
    assert (result.status, len(result.sites)) == ("optimal", sites)
    assert result.objective == pytest.approx(batteries * (EARNED - 1000) - sites * 500, abs=0.01)


def test_upkeep_is_not_initial_cost():
    result = gridstow.plan(study_of({"upkeep_per_kva_year": 3}, max_initial_cost=1500))
    assert result.objective == pytest.approx(EARNED - 1500 - 300)


def test_two_technologies_at_one_bus_are_two_sites():
    storage = [{"name": "dear", "cost_per_kwh": 11}, {"name": "cheap"}]
    study = study_of([kind | {"candidates": [1]} for kind in storage], max_sites=1)
    assert gridstow.plan(study).sites == (gridstow.Site(1, 200, 100, "cheap"),)


def test_a_given_plan_over_the_budget_is_refused():
    with pytest.raises(gridstow.InfeasibleError, match="budget"):
        gridstow.evaluate(study_of(max_initial_cost=2499), [(1, 200, 100)])


def test_a_budget_without_a_cap_is_refused():
    with pytest.raises(gridstow.InputError, match="both missing"):
        study_of()
