"""One feeder takes 300 kvar and another gives some back. A line loses 1e-5 × Q² kW."""

import pytest

import gridstow
import support

PRICE_A_YEAR = 365 * (20 * 0.1 + 4 * 0.3)


def evaluated(given_kvar, sites, **horizon):
    net = support.feeder([300j, -1j * given_kvar], [0, 0])
    plugins = {"loss": {}, "no_reverse_reactive": {}}
    return gridstow.evaluate(support.study(net, plugins=plugins, horizon=horizon), sites)


@pytest.mark.parametrize(("given_kvar", "injected"), [(100, 100), (260, 40), (350, 0)])
def test_the_fleet_injects_no_more_than_the_network_takes(given_kvar, injected):
    by_hand = PRICE_A_YEAR * 1e-5 * (300**2 - (300 - injected) ** 2)
    result = evaluated(given_kvar, [(1, 0, 100)])
    assert result.terms["loss"] == pytest.approx(by_hand, abs=0.01)


@pytest.mark.parametrize(("growth", "injected"), [(0.5, 40), (-0.25, 30)])
def test_the_year_of_least_demand_sets_the_limit(growth, injected):
    result = evaluated(260, [(1, 0, 100)], years=2, load_growth=growth)
    assert result.schedule.q_kvar.to_numpy() == pytest.approx(injected, abs=0.01)


def test_what_one_site_absorbs_another_may_inject():
    result = evaluated(350, [(1, 0, 200), (2, 0, 100)])
    by_hand = PRICE_A_YEAR * 1e-5 * (300**2 - 200**2 + 350**2 - 250**2)
    assert result.terms["loss"] == pytest.approx(by_hand)
