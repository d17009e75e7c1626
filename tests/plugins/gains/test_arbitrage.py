"""A 100 kWh battery holds 75 kWh: it draws 75 / 0.9 to fill, and delivers 75 × 0.8 = 60."""

import numpy as np
import pytest

import gridstow
import support

SITE = [(1, 100, 100)]
FREE = {"cycle": "free"}


def at_prices(prices, sites=SITE, storage=FREE):
    study = support.study(
        support.feeder([100]),
        support.days(load=1.0, price=prices),
        plugins={"arbitrage": {}},
        tariff={"prices": "price", "peak": "16:00-20:00"},
        storage=storage,
    )
    return gridstow.evaluate(study, sites)


def test_one_cycle_a_day_over_three_discounted_years():
    horizon = {"years": 3, "interest": 0.25}
    study = support.study(support.feeder([100]), plugins={"arbitrage": {}}, horizon=horizon)
    by_hand = (1 + 0.8 + 0.64) * 365 * (60 * 0.3 - 75 / 0.9 * 0.1)
    assert gridstow.evaluate(study, SITE).terms == pytest.approx({"arbitrage": by_hand})


def test_the_daily_cycle_takes_the_best_hours_of_each_half():
    prices = np.full(24, 0.2)
    prices[[3, 10, 17, 18]] = 0.05, 0.9, 0.5, 0.4
    # The 0.9 is off-peak, and 50 kVA is too little to do either half in one hour.
    bought, sold = 50 * 0.05 + (75 / 0.9 - 50) * 0.2, 50 * 0.5 + 10 * 0.4
    result = at_prices(prices, [(1, 100, 50)], storage={})
    assert result.terms["arbitrage"] == pytest.approx(365 * (sold - bought))


def test_the_free_cycle_runs_twice_on_two_spreads():
    prices = np.repeat([0.1, 0.3, 0.05, 0.4], 6)
    by_hand = 365 * (60 * (0.3 + 0.4) - 75 / 0.9 * (0.1 + 0.05))
    assert at_prices(prices).terms["arbitrage"] == pytest.approx(by_hand)


def test_the_free_cycle_carries_energy_over_midnight():
    prices = np.repeat([0.4, 0.11, 0.1], 8)
    result = at_prices(prices)
    assert result.terms["arbitrage"] == pytest.approx(365 * (60 * 0.4 - 75 / 0.9 * 0.1))
    assert result.schedule.stored_kwh.iloc[23] == pytest.approx(75, abs=1e-3)


def test_a_spread_thinner_than_the_round_trip_loss_leaves_the_battery_idle():
    # 0.1 / (0.9 × 0.8) = 0.1389 breaks even.
    prices = np.where(np.isin(np.arange(24), range(16, 20)), 0.138, 0.1)
    assert at_prices(prices).schedule.p_kw.abs().max() < 1e-3
    forced = at_prices(prices, storage={}).terms["arbitrage"]
    assert forced == pytest.approx(365 * (60 * 0.138 - 75 / 0.9 * 0.1), abs=0.01)


def test_a_negative_price_pays_for_filling_the_store_and_not_for_burning():
    prices = np.full(24, 0.1)
    prices[12] = -0.5
    result = at_prices(prices, [(1, 100, 200)])
    assert result.terms["arbitrage"] == pytest.approx(365 * (75 / 0.9 * 0.5 + 60 * 0.1))
    assert result.schedule.p_kw.iloc[12] == pytest.approx(-75 / 0.9, abs=1e-3)
