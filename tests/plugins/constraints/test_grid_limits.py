import re

import numpy as np
import pandapower as pp
import pytest

import gridstow
import support
from gridstow import InfeasibleError, InputError
from gridstow_plugins.constraints.grid_limits import GridLimits

HORIZON = {"years": 4, "load_growth": 0.05}
LARGE = {"max_kwh_per_site": 1000, "max_kva_per_site": 600}


def peak(hours, height=1.0, base=0.4, start=16):
    return np.where((np.arange(24) >= start) & (np.arange(24) < start + hours), height, base)


def study_of(net, frame, limits, storage=LARGE, **plugins):
    plugins = {"grid_limits": GridLimits(**limits), **plugins}
    return support.study(net, frame, plugins=plugins, horizon=HORIZON, storage=storage)


def by_pandapower(net, values, year, injections):
    """The lowest and highest voltage and the worst loading of one hour."""
    net.load["scaling"] = values["load"] * 1.05**year
    net.sgen["scaling"] = values["sun"]
    for bus, p_kw, q_kvar in injections:
        net.storage.loc[bus, ["p_mw", "q_mvar"]] = -p_kw / 1000, -q_kvar / 1000
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    voltage = net.res_bus.vm_pu[1:]
    return voltage.min(), voltage.max(), net.res_line.loading_percent.max() / 100


def test_the_stress_days_are_within_the_limits_by_pandapower():
    net = support.feeder([300 + 100j, 600 + 200j, 100], [0, 1, 0], 4.0, 3.0, max_i_ka=0.06)
    pp.create_sgen(net, 3, p_mw=1.15, profile="sun")
    load = np.concatenate([peak(3), peak(3, 0.5)])
    frame = support.days(load=load, sun=np.concatenate([np.zeros(24), peak(2, 1, 0, 11)]))
    limits = {"year": 2, "min_voltage_pu": 0.94, "max_voltage_pu": 1.035, "max_loading": 0.95}
    study = study_of(net, frame, limits)
    pp.create_storages(net, [1, 2, 3], p_mw=0.0, max_e_mwh=1.0, q_mvar=0.0, index=[1, 2, 3])
    low, _, loading = by_pandapower(net, frame.iloc[17], 2, [])
    assert low < 0.94
    assert loading > 0.95
    assert by_pandapower(net, frame.iloc[24 + 11], 2, [])[1] > 1.035

    result = gridstow.plan(study)
    figures = result.evaluations["grid_limits"]
    assert (result.status, figures["confirmed"]) == ("optimal", True)
    assert [day["date"] for day in figures["stress_days"]] == ["2021-01-01", "2021-01-02"]
    for day in figures["stress_days"]:
        found = []
        for hour in range(24):
            injections = [(s["bus"], s["p_kw"][hour], s["q_kvar"][hour]) for s in day["dispatch"]]
            found.append(by_pandapower(net, frame.loc[day["date"]].iloc[hour], 2, injections))
        lowest, (_, highest, loading) = np.min(found, axis=0)[0], np.max(found, axis=0)
        assert lowest >= 0.94 - 1e-7
        assert highest <= 1.035 + 1e-7
        assert loading <= 0.95 + 1e-6
        reported = [each["value"] for each in day["margins"].values()]
        assert reported == pytest.approx([lowest, highest, loading], abs=1e-6)
        for site, run in zip(result.sites, day["dispatch"], strict=True):
            p_kw, stored = np.array(run["p_kw"]), np.array(run["stored_kwh"])
            assert np.hypot(p_kw, run["q_kvar"]).max() <= site.power_kva + 1e-4
            assert 0 <= stored.min() <= stored.max() <= 0.75 * site.energy_kwh + 1e-4
            gained = np.where(p_kw < 0, -0.9 * p_kw, -p_kw / 0.8)
            assert stored - np.roll(stored, 1) == pytest.approx(gained, abs=1e-4)


def thin_line(load_kw):
    """A lossless line that is rated 1000 kVA."""
    return support.feeder([load_kw], r_ohm=1e-4, x_ohm=1e-4, max_i_ka=0.1 / np.sqrt(3))


def sizes(result):
    return [(site.bus, site.energy_kwh, site.power_kva) for site in result.sites]


def test_a_day_that_fails_in_ac_is_added():
    # The first day has the most excess, 2 × 4 h × 40 kW, but can recharge in between. The second
    # has the highest, 150 kW. The third needs 3 h × 90 kW at once: five modules at 60 kWh.
    twice = np.maximum(peak(4, 1.04, start=2), peak(4, 1.04))
    load = np.concatenate([twice, peak(1, 1.15), peak(3, 1.09), peak(1, 1.01)])
    result = gridstow.plan(study_of(thin_line(1000), support.days(load=load), {}))
    assert sizes(result) == [(1, 500, 200)]
    days = result.evaluations["grid_limits"]["stress_days"]
    assert [day["date"] for day in days] == ["2021-01-01", "2021-01-02", "2021-01-03"]


def test_export_is_stored_and_not_burnt():
    # 4 h × 30 kW × 0.9 = 108 kWh, which takes two modules at 75 kWh. Inverters are free.
    net = thin_line(0)
    pp.create_sgen(net, 1, p_mw=1.03, profile="sun")
    frame = support.days(load=1.0, sun=np.concatenate([peak(4, 1, 0, 10), np.zeros(24)]))
    result = gridstow.plan(study_of(net, frame, {}, LARGE | {"cost_per_kva": 0.01}))
    assert sizes(result) == [(1, 200, 100)]


def test_limits_that_hold_anyway_change_nothing():
    result = gridstow.plan(study_of(thin_line(500), support.days(load=peak(4)), {}))
    (day,) = result.evaluations["grid_limits"]["stress_days"]
    assert result.sites == ()
    assert day["margins"]["max_loading"]["margin"] == pytest.approx(0.5, abs=1e-4)


def test_the_everyday_schedule_stays_within_the_limits():
    # Arbitrage pays for any size, but 4 h at 1000 + 200 kW deliver 4,800 kWh, from 8,000 kWh.
    large = {"module_kwh": 500, "max_kwh_per_site": 20_000, "max_kva_per_site": 5000}
    study = study_of(thin_line(200), None, {}, large, arbitrage={})
    assert sizes(gridstow.plan(study.with_plugins(grid_limits=None))) == [(1, 20_000, 3000)]
    result = gridstow.plan(study)
    assert sizes(result) == [(1, 7500, 1200)]
    assert (200 - result.schedule.p_kw).abs().max() <= 1000


def test_a_loading_that_no_plan_meets_is_explained():
    # 1300 kW in year 0 is 1365 kW in year 1, and the largest inverter gives 200.
    frame = support.days(load=peak(1, 1.3))
    storage = {"max_kwh_per_site": 1000, "max_kva_per_site": 200}
    with pytest.raises(InfeasibleError) as raised:
        gridstow.plan(study_of(thin_line(1000), frame, {"year": 1}, storage))
    assert (
        "in year 1, on 2021-01-01 at 16:00, the loading of line 0 is about 116.5 %, "
        "16.5 points above its limit of 100 %"
    ) in str(raised.value)


def test_a_voltage_that_no_plan_meets_is_explained():
    net, frame = support.feeder([1500], r_ohm=5.0, x_ohm=1e-3), support.days(load=peak(1))
    storage = {"max_kwh_per_site": 1000, "max_kva_per_site": 200}
    with pytest.raises(InfeasibleError) as raised:
        gridstow.plan(study_of(net, frame, {}, storage))
    said = re.search(
        r"16:00, the voltage at bus 1 is about ([\d.]+) pu, .* below", str(raised.value)
    )
    # With 1300 kW left, v² − v + 0.065 = 0.
    assert float(said[1]) == pytest.approx(0.5 + np.sqrt(0.25 - 0.065), abs=3e-4)


def test_a_plan_of_ones_own_that_is_too_small_is_explained():
    study = study_of(thin_line(1000), support.days(load=peak(1, 1.15)), {})
    with pytest.raises(InfeasibleError, match=r"line 0 is about 105\.0 %"):
        gridstow.evaluate(study, [(1, 500, 100)])


def test_a_supply_outside_the_limits_is_explained():
    with pytest.raises(InfeasibleError, match=r"holds bus 0 at 1\.0000 pu, 0\.01 pu above"):
        gridstow.plan(study_of(thin_line(100), None, {"max_voltage_pu": 0.99}))


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"year": 4}, "years count from 0 to 3"),
        ({"min_voltage_pu": 1.06}, "set the first below the second"),
        ({"max_loading": 80}, "did you mean 0.8"),
    ],
)
def test_a_wrong_setting_is_named(limits, message):
    with pytest.raises(InputError, match=message):
        study_of(thin_line(100), None, limits)


def test_a_year_without_a_power_flow_is_refused():
    with pytest.raises(InputError, match="does not converge on 2021-01-01"):
        gridstow.plan(study_of(support.feeder([20_000]), None, {"year": 1}))
