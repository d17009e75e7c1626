"""Across 1 + j2 Ω at 10 kV, the voltage falls by 1e-5 × (P + 2Q) pu."""

import pandapower as pp
import pytest

import gridstow
import support

PLUGINS = {"voltage_regularizer": {"weight": 5000}}


def test_the_years_are_averaged_and_not_discounted():
    net = support.feeder([400, 600 + 100j], x_ohm=2.0)
    horizon = {"years": 2, "interest": 0.25, "load_growth": 0.5}
    result = gridstow.evaluate(support.study(net, plugins=PLUGINS, horizon=horizon), [(1, 0, 100)])
    # The buses lie 0.012 and 0.020 low, then 0.018 and 0.030. The inverter lifts both by 0.002.
    flattened = sum(low**2 - (low - 0.002) ** 2 for low in (0.012, 0.020, 0.018, 0.030)) / 2
    assert result.terms["voltage_regularizer"] == pytest.approx(5000 * 8760 * flattened)
    assert result.steering == ("voltage_regularizer",)
    assert result.net_benefit == pytest.approx(-5 * 100)


def test_a_high_voltage_is_pulled_down_to_one_and_no_further():
    net = support.feeder([100], x_ohm=2.0)
    pp.create_sgen(net, 1, p_mw=0.3, profile="load")
    result = gridstow.evaluate(support.study(net, plugins=PLUGINS), [(1, 0, 200)])
    assert result.terms["voltage_regularizer"] == pytest.approx(5000 * 8760 * 0.002**2)
    assert result.schedule.q_kvar.to_numpy() == pytest.approx(-100, abs=0.01)


def test_fused_buses_count_once():
    net = support.feeder([1000], x_ohm=2.0)
    pp.create_switch(net, 1, pp.create_bus(net, 10.0), "b")
    result = gridstow.evaluate(support.study(net, plugins=PLUGINS), [(2, 0, 100)])
    by_hand = 5000 * 8760 * (0.01**2 - 0.008**2)
    assert result.terms["voltage_regularizer"] == pytest.approx(by_hand)
