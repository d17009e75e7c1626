"""A line of 1 Ω at 10 kV loses 1e-5 × (P² + Q²) kW."""

import numpy as np
import pandapower as pp
import pytest

import gridstow
import support

LOSS = {"loss": {}}
PRICE_A_DAY = 20 * 0.1 + 4 * 0.3


def test_an_inverter_relieves_only_the_lines_above_it():
    study = support.study(support.feeder([100j, 300j, 200j], [0, 1, 1]), plugins=LOSS)
    saved_kw = 1e-5 * (600**2 - 500**2 + 300**2 - 200**2)
    result = gridstow.evaluate(study, [(2, 0, 100)])
    parts = {"active": 0, "reactive": 365 * PRICE_A_DAY * saved_kw}
    assert result.parts["loss"] == pytest.approx(parts, abs=0.01)


def test_a_large_inverter_stops_where_the_loss_is_least():
    # The lines carry 100 − q and 20 − q.
    study = support.study(support.feeder([80j, 20j]), plugins=LOSS)
    result = gridstow.evaluate(study, [(2, 0, 200)])
    saved_kw = 1e-5 * (100**2 + 20**2 - 2 * 40**2)
    assert result.terms["loss"] == pytest.approx(365 * PRICE_A_DAY * saved_kw)
    assert result.schedule.q_kvar.to_numpy() == pytest.approx(60, abs=0.01)


def test_a_battery_spreads_its_cycle_evenly_on_a_constant_load():
    study = support.study(support.feeder([500]), plugins=LOSS)
    charging_kw = 75 / 0.9 / 20
    a_day = 4 * 0.3 * (500**2 - 485**2) + 20 * 0.1 * (500**2 - (500 + charging_kw) ** 2)
    parts = {"active": 365 * 1e-5 * a_day, "reactive": 0}
    result = gridstow.evaluate(study, [(1, 100, 100)])
    assert result.parts["loss"] == pytest.approx(parts, abs=1e-3)


def test_load_and_generation_grow_apart_and_each_year_is_discounted():
    net = support.feeder([400j])
    pp.create_sgen(net, 1, p_mw=0, q_mvar=0.1, profile="load")
    horizon = {"years": 2, "interest": 0.25, "load_growth": 0.5, "generation_growth": 0.2}
    result = gridstow.evaluate(support.study(net, plugins=LOSS, horizon=horizon), [(1, 0, 100)])
    saved_kw = 1e-5 * (300**2 - 200**2 + 0.8 * (480**2 - 380**2))
    assert result.terms["loss"] == pytest.approx(365 * PRICE_A_DAY * saved_kw)


def test_a_negative_price_counts_as_zero():
    frame = support.days(load=1.0, price=np.repeat([-0.3, 0.2], 12))
    tariff = {"prices": "price", "peak": "16:00-20:00"}
    study = support.study(support.feeder([300j]), frame, plugins=LOSS, tariff=tariff)
    by_hand = 365 * 12 * 0.2 * 1e-5 * (300**2 - 200**2)
    assert gridstow.evaluate(study, [(1, 0, 100)]).terms["loss"] == pytest.approx(by_hand)
