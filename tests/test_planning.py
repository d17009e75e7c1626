"""`plan` and `evaluate` as a whole: their input, their ways of stopping, and infeasible studies."""

import signal

import attrs
import numpy as np
import pandas as pd
import pytest

import gridstow
import support
from solve.cases import noise, plan_of, random_case
from solve.outside_terms import ImportCap

METHODS = pytest.mark.parametrize("method", ["decomposition", "direct"])


@pytest.fixture(scope="module")
def case():
    return random_case("feeders peak_shaving", 1, buses=4, places=2)


def check_stopped(case, result):
    own, best = case.oracle.value(plan_of(result)).high, case.oracle.best().low
    assert result.objective <= own + noise(own)
    assert result.bound is None or result.bound >= best - noise(best)


def test_quarter_hours_give_what_their_hourly_means_give(case):
    time = pd.date_range(case.frame.index[0], periods=4 * len(case.frame), freq="15min")
    ripple = np.tile([1.3, 0.6, 1.2, 0.9], len(case.frame))[:, None]
    quarters = pd.DataFrame(case.frame.to_numpy().repeat(4, 0) * ripple, time, case.frame.columns)
    hourly, finer = (gridstow.plan(c.study()) for c in (case, attrs.evolve(case, frame=quarters)))
    assert finer.sites == hourly.sites != ()
    assert finer.objective == pytest.approx(case.oracle.best().low, abs=1)
    assert finer.terms == pytest.approx(hourly.terms, abs=0.01)


@METHODS
def test_at_the_time_limit_there_is_a_plan_and_no_false_bound(case, method):
    result = gridstow.plan(case.study(method=method, time_limit_s=1e-9))
    assert (result.status, result.sites) == ("time_limit", ())
    check_stopped(case, result)


@pytest.mark.parametrize("dispatches", [0, 1, 2, 3])
def test_ctrl_c_gives_the_best_plan_so_far_with_a_true_bound(case, dispatches):
    before, told = signal.getsignal(signal.SIGINT), []

    def press_once(progress):
        if progress.dispatches >= dispatches and not told:
            told.append(progress)
            signal.raise_signal(signal.SIGINT)

    result = gridstow.plan(case.study(), progress=press_once)
    assert result.status == "interrupted"
    assert result.objective >= (told[0].objective or 0) - 0.01
    assert result.bound is not None
    check_stopped(case, result)
    assert signal.getsignal(signal.SIGINT) is before


def test_a_second_ctrl_c_aborts(case):
    before = signal.getsignal(signal.SIGINT)
    with pytest.raises(KeyboardInterrupt):
        gridstow.plan(case.study(), progress=lambda _: signal.raise_signal(signal.SIGINT))
    assert signal.getsignal(signal.SIGINT) is before


def capped(shaved_kw, method, **plugins):
    """The peak lasts two hours, so a battery module lowers it by 30 kW. It costs 10,000."""
    return support.study(
        support.feeder([500, 500]),
        support.days(load=np.where(np.isin(np.arange(24), [17, 18]), 1, 0.5)),
        plugins={"import_cap": ImportCap(shaved_kw), "wear": {}, **plugins},
        storage={"cost_per_kwh": 100},
        solver={"method": method},
    )


@METHODS
@pytest.mark.parametrize(("shaved_kw", "cost"), [(59, 20_500), (61, 31_000), (119, 41_000)])
def test_a_constraint_may_force_a_plan_that_loses_money(method, shaved_kw, cost):
    result = gridstow.plan(capped(shaved_kw, method))
    assert (result.status, result.objective) == ("optimal", pytest.approx(-cost))


@METHODS
@pytest.mark.parametrize(
    ("shaved_kw", "plugins"),
    [(121, {}), (31, {"budget": {"max_initial_cost": 20_000}})],
    ids=["beyond the largest plan", "only with whole modules"],
)
def test_an_infeasible_study_names_its_constraint(method, shaved_kw, plugins):
    with pytest.raises(gridstow.InfeasibleError, match="import_cap"):
        gridstow.plan(capped(shaved_kw, method, **plugins))


@METHODS
def test_an_infeasible_plan_names_its_constraint(method):
    with pytest.raises(gridstow.InfeasibleError, match="import_cap"):
        gridstow.evaluate(capped(31, method), [(1, 100, 100)])


@METHODS
def test_a_plan_that_the_study_could_not_choose_is_valued_as_given(method):
    study = support.study(
        support.feeder([100, 100]),
        plugins={"arbitrage": {}},
        storage={"candidates": [1]},
        solver={"method": method},
    )
    result = gridstow.evaluate(study, [(1, 150, 35), (2, 500, 300)])
    by_hand = 6.5 * 365 * (60 * 0.3 - 75 / 0.9 * 0.1) - 10 * 650 - 5 * 335
    assert result.objective == pytest.approx(by_hand)
    assert sum("valued as given" in notice for notice in result.notices) == 2
