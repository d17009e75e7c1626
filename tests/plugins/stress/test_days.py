from unittest import mock

import clarabel
import numpy as np
import pandapower as pp
import pytest

import support
from gridstow import AcFlow, GridstowError, Site
from gridstow_plugins.stress.assets import Asset
from gridstow_plugins.stress.batteries import Batteries
from gridstow_plugins.stress.days import Days
from gridstow_plugins.stress.replay import Replay, hold

SUPPLY = Asset(name="supply", limit_kw=1000, cost=1)


@pytest.mark.parametrize("load_kw", [1000, 4500])  # the voltage collapses in some hours of the last
@pytest.mark.parametrize("whole_network", [False, True])
def test_screening_leaves_out_no_hour_that_is_near_a_limit(load_kw, whole_network):
    rng = np.random.default_rng(0)
    net = support.feeder([100, load_kw + 300j], r_ohm=3.0, x_ohm=2.0)
    pp.create_sgen(net, 2, p_mw=1.5, profile="sun")
    frame = support.days(load=rng.beta(2, 3, 24 * 500), sun=rng.beta(0.5, 2, 24 * 500))
    study = support.study(net, frame, plugins={})
    limits = SUPPLY.limits(study.network)
    if whole_network:
        limits = support.limits_of(study.network)
    days = Days(study, AcFlow(study.network))
    (exact,), screened = days.excess_with([limits], np.arange(500), 0), days.excess(limits, 0)
    is_near = np.maximum(exact, screened) > -0.02
    assert 0 < is_near.sum() < is_near.size
    assert screened[is_near] == pytest.approx(exact[is_near], abs=1e-6)
    if load_kw == 1000:
        assert not np.allclose(screened, exact, atol=1e-5)


@pytest.mark.parametrize(("confidence", "due"), [(0.6, 0), (0.5, 1)])
def test_confidence_counts_days_by_their_weight(confidence, due):
    study = support.study(
        support.feeder([1200]), support.days(load=[1.0] * 24 + [0.5] * 72), plugins={}
    )
    days = Days(study, AcFlow(study.network))
    days.weights = np.array([3.0, 1, 1, 1])  # the one day that fails is half of all
    replay = Replay(days, SUPPLY.limits(study.network), Batteries.of(study, ()), confidence)
    assert replay.due_without(range(1)) == due


def test_a_dispatch_that_is_called_solved_needs_duals_that_prove_it():
    study = support.study(support.feeder([1050]), support.days(load=[1.0] + [0.5] * 23), plugins={})
    days, fleet = Days(study, AcFlow(study.network)), Batteries.of(study, [Site(1, 300, 100)])
    case = days.flow, SUPPLY.limits(study.network), fleet, days.demand_kva([0], 0)
    assert hold(*case).holds
    settings = clarabel.DefaultSettings

    def careless():
        found = settings()
        found.tol_gap_abs = found.tol_gap_rel = found.tol_feas = 0.5
        return found

    with (
        mock.patch.object(clarabel, "DefaultSettings", careless),
        pytest.raises(GridstowError, match="stress day failed: Solved"),
    ):
        hold(*case)
