"""A search under other costs and bounds finds the best plan."""

import math

import numpy as np
import pytest

from gridstow.progress import Watch
from gridstow.solve.search.search import Search
from gridstow.solve.search.state import SearchState
from solve.cases import noise, random_case, seeded
from solve.internals import compiled


def changes(program, plans, rng):
    """Extra costs, from twice the cost to a payment for building; and bounds around two plans."""
    costs = program.objective.linear.decisions
    scale = np.abs(costs.modules).mean()
    extra = costs.like(rng.choice([-1.5, -0.2, 0, 0.2, 1], len(costs.vector)) * scale)
    if rng.random() < 0.3:
        extra = costs.copy()  # nothing costs anything
    pair = np.array([plans[k].vector for k in rng.integers(len(plans), size=2)])
    lowest, highest = costs.like(pair.min(axis=0)), costs.like(pair.max(axis=0))
    lowest.integers[:], highest.integers[:] = -math.inf, math.inf
    extra.integers[:] = 0
    return extra, *[(lowest, highest), (lowest, program.highest), (program.lowest, highest)][
        rng.integers(3)
    ]


@seeded(["site_charge feeders technologies", "import_cap", "backup"], long=3)
def test_each_branch_finds_the_best_plan_within_its_bounds(mix, seed):
    case, rng = random_case(mix, seed, buses=4, places=2), np.random.default_rng(seed)
    reader, program = compiled(case.study())
    plans = [reader.decisions(plan) for plan in case.oracle.plans()]
    values = [case.oracle.value(plan).low for plan in case.oracle.plans()]
    for _ in range(4):
        extra, lowest, highest = changes(program, plans, rng)
        changed = program.charged(extra).within(lowest, highest)
        search = Search(SearchState(changed, 1e-4, Watch(math.inf)))
        list(search.run([plans[-1]]))
        best = max(
            value - extra.dot(plan)
            for plan, value in zip(plans, values, strict=True)
            if ((lowest.sizes <= plan.sizes) & (plan.sizes <= highest.sizes)).all()
        )
        assert search.state.proven
        if best == -math.inf:
            assert not search.state.best
        else:
            assert search.state.value == pytest.approx(best, rel=1e-4, abs=1.5)
            assert search.state.bound >= best - noise(best)


def test_bounds_that_cross_leave_no_plan():
    _, program = compiled(random_case("feeders", 0, buses=3, places=2).study())
    lowest, highest = program.nothing(), program.highest.copy()
    lowest.batteries[0], highest.inverters[0] = 1, 0
    search = Search(SearchState(program.within(lowest, highest), 1e-4, Watch(math.inf)))
    list(search.run([]))
    assert (search.state.best, search.state.bound) == (None, -math.inf)
