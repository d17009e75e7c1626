"""The need on lines of pure resistance, where each figure follows from Ohm's law.

At 10 kV a line of 1 Ω that carries s kVA at nominal voltage drops s / 100,000 pu.
"""

import json
import math

import numpy as np
import pandapower as pp
import pytest

import gridstow
import support

RATED_KA = 1000 / (math.sqrt(3) * 10_000)  # 1,000 kVA
PEAK = np.where((np.arange(24) >= 17) & (np.arange(24) < 21), 1.0, 0.5)


def line(loads_kw, parents=None, r_ohm=1.0, max_i_ka=RATED_KA):
    return support.feeder(loads_kw, parents, r_ohm=r_ohm, x_ohm=1e-9, max_i_ka=max_i_ka)


def need_of(net, load=PEAK, years=4, growth=0.1, investments=(), plugins=(), **limits):
    study = support.study(
        net,
        support.days(load=load, sun=np.roll(PEAK - 0.5, -6) * 2),
        horizon={"years": years, "load_growth": growth, "build_years": "all"},
        plugins={"grid_limits": {"years": "all", **limits}, **dict(plugins)},
    )
    return gridstow.need(study, investments=investments)


def test_two_buses():
    # At its rating the line drops 0.01 pu, and so delivers 990 kW. The peak is 935 kW in year 1.
    (found,) = (need := need_of(line([850]))).constraints
    assert need.first_year == 2
    assert (found["kind"], found["place"], found["places"]) == ("loading", "line 0", ["line 0"])
    assert (found["outage"], found["relief_bus"], found["direction"]) == (None, 1, "inject")
    assert [each["year"] for each in found["years"]] == [2, 3]
    for each in found["years"]:
        load_kw = 850 * 1.1 ** each["year"]
        kw, current = load_kw - 990, 50_000 * (1 - math.sqrt(1 - load_kw / 25_000))
        expected = {"worst": current / 1000, "hours": 1460, "days": 365, "longest_hours": 4}
        expected |= {"peak_kw": kw, "worst_day_kwh": 4 * kw, "energy_kwh": 1460 * kw}
        assert {key: each[key] for key in expected} == pytest.approx(expected, rel=2e-5)


def test_sections_in_series_are_one_constraint_and_two_feeders_are_two():
    # With line 0 at its rating, bus 1 is at 0.99 pu, and passes on 1000 − 100 / 0.99 kVA.
    one, other = need_of(line([100, 1100, 1050], [0, 1, 0]), years=1).constraints
    beyond_kva = 1000 - 100 / 0.99
    assert (one["places"], one["relief_bus"]) == (["line 0", "line 1"], 2)
    kw = 1100 - beyond_kva * (0.99 - beyond_kva / 100_000)
    assert one["years"][0]["peak_kw"] == pytest.approx(kw, rel=2e-5)
    assert (other["places"], other["relief_bus"]) == (["line 2"], 3)
    assert other["years"][0]["peak_kw"] == pytest.approx(1050 - 990, rel=2e-5)


def test_the_low_end_of_a_feeder():
    # 0.05 pu over three lines of 1 Ω is 5,000 / 3 kVA, which arrive at 0.95 pu.
    (found,) = need_of(line([0, 0, 2500], max_i_ka=1), years=1).constraints
    assert (found["kind"], found["places"], found["relief_bus"]) == (
        "min_voltage",
        ["bus 3", "bus 2"],
        3,
    )
    (year,) = found["years"]
    assert year["peak_kw"] == pytest.approx(2500 - 0.95 * 5000 / 3, rel=2e-5)
    assert year["worst"] == pytest.approx((1 + math.sqrt(1 - 4 * 0.075)) / 2, rel=1e-6)


def test_a_line_can_need_power_at_night_and_room_at_noon():
    net = line([1100])
    pp.create_sgen(net, 1, p_mw=1.7, profile="sun")
    found = {each["direction"]: each["years"][0] for each in need_of(net, years=1).constraints}
    # Export at the rating lifts the bus to 1.01 pu.
    assert found["absorb"]["peak_kw"] == pytest.approx(1700 - 550 - 1010, rel=2e-5)
    assert found["inject"]["peak_kw"] == pytest.approx(1100 - 990, rel=2e-5)
    assert found["absorb"]["hours"] == found["inject"]["hours"] == pytest.approx(1460)


def test_no_active_power_mends_too_much_reactive_current():
    (found,) = need_of(line([100 + 1200j]), years=1).constraints
    (year,) = found["years"]
    assert (year["peak_kw"], year["energy_kwh"], year["hours"]) == (None, None, pytest.approx(1460))


def test_a_winter_rating_and_the_days_weights():
    # January has its 31 days and February its 28, and only February keeps the plain rating.
    winter = {"lines": "all", "months": [12, 1], "max_loading": 1.3}
    (found,) = need_of(line([1100]), np.tile(PEAK, 59), years=1, rules=[winter]).constraints
    (year,) = found["years"]
    assert year["days"] == pytest.approx(365 * 28 / 59)
    assert year["energy_kwh"] == pytest.approx(365 * 28 / 59 * 4 * 110, rel=2e-5)
    assert year["date"][:7] == "2021-02"


def test_a_plans_line_counts_from_its_year():
    kind = {"name": "new", "r_ohm_per_km": 1.0, "x_ohm_per_km": 0, "max_i_ka": 1.2 * RATED_KA}
    wires = {"reinforcement": {"lines": [kind | {"cost_per_km": 1}]}}
    built = [{"kind": "line", "index": 0, "type": "new", "action": "replace", "year": 1}]
    (found,) = need_of(line([1000]), plugins=wires, investments=built).constraints
    expected = {0: 1000 - 990, 2: 1210 - 1200 * 0.988, 3: 1331 - 1200 * 0.988}
    assert {e["year"]: e["peak_kw"] for e in found["years"]} == pytest.approx(expected, rel=1e-4)


def test_without_grid_limits_the_default_limits_hold_in_all_years():
    horizon = {"years": 4, "load_growth": 0.1}
    study = support.study(line([850]), support.days(load=PEAK), horizon=horizon, plugins={})
    assert gridstow.need(study).first_year == 2
    assert gridstow.need(study.with_plugins(grid_limits={})).first_year is None  # year 0 alone


def test_hours_without_a_power_flow_are_a_need():
    # One line of 1 Ω can deliver 25,000 kW at most.
    (found,) = need_of(line([30_000], max_i_ka=99), 2 * PEAK - 1, years=1).constraints
    assert (found["kind"], found["years"][0]["hours"]) == ("collapse", pytest.approx(1460))


def test_outages_that_are_not_checked_are_a_warning(tmp_path):
    def warnings(outages):
        year = support.days(load=np.ones(8760))
        study = support.study(line([100]), year, plugins={"grid_limits": {"outages": outages}})
        gridstow.need(study).write(tmp_path)
        of_need = json.loads((tmp_path / "need.json").read_text())["warnings"]
        assert of_need == study.plugins["grid_limits"].doubts(study, lambda _: None)
        return " ".join(of_need)

    assert warnings([]) == ""
    assert warnings("all").startswith("No outage was checked")
    assert warnings([{"line": "all", "restore": "auto"}]).endswith("after their loss: line 0.")
