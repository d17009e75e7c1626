"""A cycle of a 100 kWh battery delivers 60 kWh. The day has two spreads, a wide and a thin one."""

import numpy as np
import pytest

import gridstow
import support

WIDE, THIN = 60 * 0.5 - 75 / 0.9 * 0.09, 60 * 0.2 - 75 / 0.9 * 0.09  # 22.5 and 4.5


def terms(sites=((1, 100, 100),), storage=(("cycle", "free"),), **settings):
    study = support.study(
        support.feeder([100]),
        support.days(load=1.0, price=np.repeat([0.09, 0.2, 0.09, 0.5], 6)),
        plugins={"arbitrage": {}, "wear": settings},
        tariff={"prices": "price", "peak": "18:00-24:00"},
        storage=storage,
    )
    return gridstow.evaluate(study, sites).terms


@pytest.mark.parametrize(("cost", "cycles"), [(0.07, [WIDE, THIN]), (0.08, [WIDE]), (0.4, [])])
def test_a_cycle_is_made_only_if_it_pays_for_its_wear(cost, cycles):
    by_hand = {"arbitrage": 365 * sum(cycles), "wear": -365 * 60 * cost * len(cycles)}
    assert terms(cost_per_kwh=cost) == pytest.approx(by_hand, abs=0.01)


def test_the_daily_cycle_wears_whatever_it_costs():
    by_hand = {"arbitrage": 365 * WIDE, "wear": -365 * 60 * 0.4}
    assert terms(storage={}, cost_per_kwh=0.4) == pytest.approx(by_hand)


@pytest.mark.parametrize(("limit", "gain"), [(100, 100 * WIDE), (400, 365 * WIDE + 35 * THIN)])
def test_limited_cycles_go_to_the_widest_spread(limit, gain):
    assert terms(max_cycles_per_year=limit) == pytest.approx({"arbitrage": gain, "wear": 0})


def test_it_spares_the_other_technology():
    storage = [{"name": name, "cycle": "free"} for name in ("lead", "flow")]
    sites = [(1, 100, 100, "lead"), (1, 200, 200, "flow")]
    found = terms(sites, storage, technology="lead", cost_per_kwh=0.01, max_cycles_per_year=100)
    by_hand = {"arbitrage": 100 * WIDE + 2 * 365 * (WIDE + THIN), "wear": -100 * 60 * 0.01}
    assert found == pytest.approx(by_hand, abs=0.01)


@pytest.mark.parametrize(
    ("settings", "words"),
    [({"max_cycles_per_year": 300}, "makes 365"), ({"technology": "lead"}, "choose from storage")],
)
def test_settings_that_do_not_fit_the_storage_are_refused(settings, words):
    with pytest.raises(gridstow.InputError, match=words):
        terms(storage={}, **settings)
