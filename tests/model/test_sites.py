"""The rules of a site. A 100 kWh battery holds 75 kWh, draws 75 / 0.9 and delivers 60."""

import numpy as np
import pytest

import gridstow
import support
from gridstow import Site

EARNED = 365 * (60 * 0.3 - 75 / 0.9 * 0.1)
METHODS = pytest.mark.parametrize("method", ["decomposition", "direct"])


@METHODS
def test_a_peak_window_may_wrap_midnight(method):
    study = support.study(
        support.feeder([100]),
        plugins={"arbitrage": {}, "resilience": {"interruption_cost_per_kwh": 24, "saifi": 1}},
        tariff=support.TARIFF | {"peak": "22:00-02:00"},
        solver={"method": method},
    )
    result = gridstow.evaluate(study, [(1, 100, 50)])
    # Resilience makes it charge as early as it can, from 02:00, and discharge as late.
    p_kw = [10, 50, -50, 50 - 75 / 0.9] + [0] * 20
    assert result.schedule.p_kw.to_numpy() == pytest.approx(p_kw, abs=0.01)
    stored_kwh = [62.5, 0, 45] + [75] * 21
    assert result.schedule.stored_kwh.to_numpy() == pytest.approx(stored_kwh, abs=0.01)
    assert result.terms["arbitrage"] == pytest.approx(EARNED)


def test_active_and_reactive_power_share_the_rating():
    tariff = support.TARIFF | {"peak": "18:00-19:00"}
    study = support.study(support.feeder([500j]), plugins={"loss": {}}, tariff=tariff)
    at_peak = gridstow.evaluate(study, [(1, 100, 100)]).schedule.iloc[18]
    assert (at_peak.p_kw, at_peak.q_kvar) == pytest.approx((60, 80), abs=0.01)


@METHODS
@pytest.mark.parametrize("peak", ["18:00-19:00", "01:00-24:00"])
def test_the_inverter_must_be_able_to_fill_and_empty_the_battery(method, peak):
    # One hour takes 120 kW to empty 200 kWh, and 167 kW to fill it.
    study = support.study(
        support.feeder([100]),
        plugins={"arbitrage": {}},
        tariff=support.TARIFF | {"peak": peak},
        solver={"method": method},
    )
    assert gridstow.plan(study).sites == (Site(1, 200, 200, "storage"),)
    with pytest.raises(gridstow.InputError, match="cannot fill and empty"):
        gridstow.evaluate(study, [(1, 200, 100)])


@METHODS
@pytest.mark.parametrize(("allowed", "sites"), [(True, [Site(1, 0, 200, "storage")]), (False, [])])
def test_an_inverter_stands_alone_only_where_that_is_allowed(method, allowed, sites):
    storage = {"inverter_only": allowed, "cost_per_kwh": 100}
    study = support.study(
        support.feeder([500j]), plugins={"loss": {}}, storage=storage, solver={"method": method}
    )
    result = gridstow.plan(study)
    by_hand = 365 * 3.2 * 1e-5 * (500**2 - 300**2) - 5 * 200
    assert list(result.sites) == sites
    assert result.objective == pytest.approx(by_hand * allowed, abs=0.1)


def test_each_technology_keeps_its_own_modules_efficiency_and_place():
    ideal = {"charge_efficiency": 1, "discharge_efficiency": 1, "depth_of_discharge": 1}
    storage = [
        {"name": "usual", "candidates": [1]},
        {"name": "ideal", "candidates": [2], "module_kwh": 70, "module_kva": 30, **ideal},
    ]
    study = support.study(support.feeder([100, 100]), plugins={"arbitrage": {}}, storage=storage)
    result = gridstow.plan(study)
    # 140 kWh in the four peak hours takes 35 kW.
    assert result.sites == (Site(1, 200, 100, "usual"), Site(2, 140, 60, "ideal"))
    by_hand = 2 * EARNED - 2500 + 365 * 140 * 0.2 - 1400 - 300
    assert result.objective == pytest.approx(by_hand)
    assert np.ptp(result.schedule.query("bus == 2").stored_kwh) == pytest.approx(140, abs=1e-3)
