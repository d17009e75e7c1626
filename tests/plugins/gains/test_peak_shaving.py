"""A 100 kWh battery delivers 60 kWh from 16:00 to 20:00, and draws 75 / 0.9 in the other hours."""

import numpy as np
import pytest

import gridstow
import support


def evaluated(load, site=(1, 100, 100), horizon=(), others=(), **settings):
    plugins = {"peak_shaving": {"weight_per_kw": 7} | settings} | dict(others)
    net, frame = support.feeder([600, 400]), support.days(load=load)
    return gridstow.evaluate(support.study(net, frame, plugins=plugins, horizon=horizon), [site])


def evening(*values):
    load = np.full(24, 0.5)
    load[17 : 17 + len(values)] = values
    return load


def test_the_energy_levels_the_highest_hours_of_the_last_year():
    # Grown by half, the two hours are 1500 and 1470 kW. 45 + 15 kWh bring both to 1455.
    result = evaluated(
        evening(1.0, 0.98), horizon={"years": 2, "interest": 0.25, "load_growth": 0.5}
    )
    assert result.terms["peak_shaving"] == pytest.approx(7 * 45)
    assert (result.steering, result.gains) == (("peak_shaving",), {})


def test_the_inverter_limits_a_sharp_peak():
    assert evaluated(evening(1.0), (2, 200, 50)).terms["peak_shaving"] == pytest.approx(7 * 50)


@pytest.mark.parametrize(("hours", "shaved_kw"), [("peak", 60 / 4), ("all", -75 / 0.9 / 20)])
def test_on_a_flat_load_only_all_hours_see_the_peak_that_charging_makes(hours, shaved_kw):
    assert evaluated(1.0, hours=hours).terms["peak_shaving"] == pytest.approx(7 * shaved_kw)


def test_the_peak_window_ignores_a_higher_load_outside_it():
    load = evening(0.9)
    load[8] = 1.0
    assert evaluated(load, hours="peak").terms["peak_shaving"] == pytest.approx(7 * 60)
    assert evaluated(load, hours="all").terms["peak_shaving"] == pytest.approx(0, abs=1e-3)


def test_a_weight_of_zero_changes_nothing():
    result = evaluated(evening(1.0), weight_per_kw=0, others={"arbitrage": {}})
    arbitrage = 365 * (60 * 0.3 - 75 / 0.9 * 0.1)
    assert result.terms == pytest.approx({"arbitrage": arbitrage, "peak_shaving": 0})
    assert result.status == "optimal"


def test_watching_the_peak_window_needs_one():
    with pytest.raises(gridstow.InputError, match=r"needs tariff\.peak"):
        support.study(
            support.feeder([100]),
            support.days(load=1.0, price=0.1),
            plugins={"peak_shaving": {"weight_per_kw": 1, "hours": "peak"}},
            tariff={"prices": "price"},
            storage={"cycle": "free"},
        )
