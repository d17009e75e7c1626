from itertools import product

import attrs
import numpy as np
import pandapower as pp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridstow
import support
from gridstow_plugins.curtailing.bottlenecks import Bottleneck
from gridstow_plugins.gains import optimized_curtailment

BOTH = {"optimized_curtailment": {}, "curtailment": {}}
MOST_KW = 1.05 * 0.05 / 1e-5  # the export over one ohm at 10 kV: v · (v − 1) / R
HOUR = np.arange(24)
NIGHT = HOUR < 4


def windy(excess_kw, plugins=BOTH, load=0, x_ohm=0.0, max_i_ka=1.0, price=None, **tables):
    """Two buses. `excess_kw` is whole days of the wind beyond `MOST_KW`; NaN is calm."""
    net = support.feeder([load], x_ohm=x_ohm, max_i_ka=max_i_ka)
    pp.create_sgen(net, 1, 0.001, name="wind", profile="wind")
    series = {"load": 1.0, "wind": np.nan_to_num(MOST_KW + np.array(excess_kw, float))}
    frame = support.days(**series | ({} if price is None else {"price": price}))
    return support.study(net, frame, plugins=plugins, **tables)


def nights(*excess_kw):
    return np.concatenate([np.where(NIGHT, each, np.nan) for each in excess_kw])


def test_a_windy_night_in_four_by_hand():
    # The mean night is far inside the limit. 100 kWh take 75 / 0.9 kWh, all in the windy hours.
    study = windy(nights(500, np.nan, np.nan, np.nan), horizon={"years": 2, "interest": 0.25})
    result = gridstow.evaluate(study, [(1, 100, 100)])
    gain = 1.8 * 365 / 4 * 75 / 0.9 * 0.1
    assert result.terms["optimized_curtailment"] == pytest.approx(gain, rel=1e-3)
    assert result.gains == {"curtailment": pytest.approx(gain, rel=2e-3)}
    assert result.schedule.p_kw[NIGHT].sum() == pytest.approx(-75 / 0.9, rel=1e-3)
    figures = result.evaluations["optimized_curtailment"]
    assert figures["replayed_gain"] == pytest.approx(gain, rel=2e-3)
    (limit,) = figures["limits"]
    assert limit["name"] == "bus 1"
    assert limit["cost_without"] == pytest.approx(1.8 * 365 * 500 * 0.1, rel=1e-3)
    assert not [each for each in result.warnings if "confirm" in each]


def test_an_hour_saves_no_more_than_it_curtails():
    # 200 kWh take 41.7 kW for four hours: all of that on one night, and 10 kW on the other.
    study = windy(nights(500, 10), {"optimized_curtailment": {}})
    result = gridstow.evaluate(study, [(1, 200, 100)])
    gain = 365 * 4 * 0.1 * (150 / 0.9 / 4 + 10) / 2
    assert result.gains == {"optimized_curtailment": pytest.approx(gain, rel=2e-3)}


def test_curtailment_that_only_storage_causes_is_charged():
    # The evening wind is 5 kW short of the limit, and 60 kWh must go out in those four hours.
    study = windy(np.where((HOUR >= 16) & (HOUR < 20), -5, np.nan))
    result = gridstow.evaluate(study, [(1, 100, 100)])
    loss = -365 * 0.3 * (60 - 4 * 5)
    assert result.terms["optimized_curtailment"] == pytest.approx(loss, rel=2e-3)
    assert result.gains["curtailment"] == pytest.approx(loss, rel=2e-3)


def test_a_negative_price_counts_as_zero():
    price = np.where(HOUR < 3, -0.5, 0.1)
    tariff = {"prices": "price", "peak": "16:00-20:00"}
    result = gridstow.evaluate(windy(nights(30), price=price, tariff=tariff), [(1, 100, 100)])
    assert result.terms["optimized_curtailment"] == pytest.approx(365 * 30 * 0.1, rel=2e-3)


@pytest.mark.parametrize(("days", "absorbs"), [(1, True), (12, False)])
def test_reactive_power_takes_the_side_that_pays(days, absorbs):
    # On a windy night 1 kvar absorbed saves 1.1 kW of wind. On any night 1 kvar injected saves
    # 0.07 kW of loss by the linear flow, and is cut back at no cost if the wind blows.
    excess_kw = nights(4500, *[np.nan] * (days - 1))
    study = windy(excess_kw, BOTH | {"loss": {}}, load=3500j, x_ohm=1.0)
    result = gridstow.evaluate(study, [(1, 100, 100)])
    assert ((result.schedule.q_kvar[NIGHT] < 0) == absorbs).all()
    gain = result.gains["curtailment"]
    assert result.terms["optimized_curtailment"] == pytest.approx(gain, rel=0.02)


def random_wind(seed, **tables):
    random = np.random.default_rng(seed)
    gusts = np.repeat(random.normal(0, 250, 6 * 4), 6) + random.normal(0, 40, 6 * 24)
    excess_kw = gusts + np.tile(np.where(HOUR < 12, 0, -350), 6)
    return windy(excess_kw, BOTH | {"arbitrage": {}}, **tables)


@pytest.mark.parametrize(
    ("seed", "tables", "sizes"),
    [
        (0, {"storage": {"cost_per_kwh": 18, "cost_per_kva": 5}}, (2, 2)),
        pytest.param(
            1,
            {"x_ohm": 0.3, "storage": {"cost_per_kwh": 20, "cost_per_kva": 35, "cycle": "free"}},
            (3, 3),
            marks=pytest.mark.long,
        ),
        pytest.param(
            2,
            {"max_i_ka": 0.29, "load": 600j, "storage": {"cost_per_kwh": 20, "cost_per_kva": 25}},
            (3, 3),
            marks=pytest.mark.long,
        ),
    ],
)
def test_two_buses_give_the_plan_of_enumeration_with_the_evaluator(seed, tables, sizes):
    modules = {"module_kwh": 800, "max_kwh_per_site": 800 * sizes[0]}
    storage = tables["storage"] | modules | {"max_kva_per_site": 200 * sizes[1], "module_kva": 200}
    study = random_wind(seed, **tables | {"storage": storage, "solver": {"gap": 1e-3}})
    checked = {(): 0.0}
    for kwh, kva in product(*(range(1, each + 1) for each in sizes)):
        try:
            result = gridstow.evaluate(study, [(1, 800 * kwh, 200 * kva)])
        except (gridstow.InputError, gridstow.InfeasibleError):  # the inverter cannot cycle it
            continue
        checked[result.sites] = result.net_benefit
    found = gridstow.plan(study)
    assert found.status == "optimal"
    assert found.sites == max(checked, key=checked.get) != ()
    assert found.objective == pytest.approx(
        found.net_benefit, abs=0.01 * abs(found.gains["curtailment"])
    )


def test_storage_goes_behind_the_overloaded_line():
    net = support.feeder([0, 0, 0], parents=[0, 1, 0], max_i_ka=[1.0, 0.05, 1.0], x_ohm=0.0)
    pp.create_sgen(net, 2, 1.5, name="wind", profile="wind")
    frame = support.days(load=1.0, wind=np.r_[NIGHT, 0 * NIGHT])
    result = gridstow.plan(support.study(net, frame, plugins=BOTH))
    assert result.sites == (gridstow.Site(2, 200, 100, "storage"),)
    assert result.gains["curtailment"] == pytest.approx(365 / 2 * 150 / 0.9 * 0.1, rel=3e-3)


def test_it_takes_the_generators_of_the_evaluator():
    net = support.feeder([0, 0], parents=[0, 0], x_ohm=0.0)
    for bus in (1, 2):
        pp.create_sgen(net, bus, 6.0, name=f"wind {bus}", profile="wind")
    plugins = BOTH | {"curtailment": {"generators": ["wind 2"]}}
    result = gridstow.plan(support.study(net, support.days(load=1.0, wind=NIGHT), plugins=plugins))
    assert [site.bus for site in result.sites] == [2]


def test_a_network_without_generators_gains_nothing():
    study = support.study(support.feeder([100]), plugins=BOTH | {"arbitrage": {}})
    result = gridstow.plan(study)
    assert result.sites
    assert result.terms["optimized_curtailment"] == result.gains["curtailment"] == 0


def test_an_unknown_generator_is_named():
    with pytest.raises(gridstow.InputError, match=r'optimized_curtailment.generators has "wnid"'):
        windy(nights(1), {"optimized_curtailment": {"generators": ["wnid"]}})


@pytest.mark.parametrize("samples", [None, 3000])
def test_shared_and_sampled_hours_stand_for_all_years(monkeypatch, samples):
    # The excess is 15 kW in year 0 and grows by 5.3 kW a year; the battery takes 20.8 kW.
    monkeypatch.setattr(optimized_curtailment, "_REPLAYED_VALUES", 700)
    plugins = {"optimized_curtailment": {"samples": samples} if samples else {}}
    horizon = {"years": 4, "generation_growth": 0.001, "interest": 0.25}
    result = gridstow.evaluate(windy(nights(15, 15), plugins, horizon=horizon), [(1, 100, 100)])
    saved_kw = np.minimum((MOST_KW + 15) * 1.001 ** np.arange(4) - MOST_KW, 75 / 0.9 / 4)
    gain = 365 * 4 * 0.1 * saved_kw @ 0.8 ** np.arange(4)
    assert result.gains["optimized_curtailment"] == pytest.approx(gain, 0.08 if samples else 0.02)


def test_each_period_counts_its_own_years():
    # The wind passes the limit in year 2, and the battery is bought then.
    horizon = {"years": 4, "interest": 0.25, "build_years": [0, 2]}
    horizon["generation_growth"] = [0, 0.2, 0, 0]
    study = windy(nights(-500), horizon=horizon, storage={"cost_per_kwh": 20})
    result = gridstow.plan(study)
    assert [(each.year, each.energy_kwh) for each in result.purchases] == [(2, 200)]
    gain = (0.8**2 + 0.8**3) * 365 * 150 / 0.9 * 0.1
    assert result.terms["optimized_curtailment"] == pytest.approx(gain, rel=2e-3)
    assert result.gains == {"curtailment": pytest.approx(gain, rel=2e-3)}
    figures = result.evaluations
    assert figures["optimized_curtailment"]["replayed_gain"] == pytest.approx(gain, rel=2e-3)
    kwh = np.subtract(figures["curtailment"]["kwh_without"], figures["curtailment"]["kwh_with"])
    assert kwh == pytest.approx(365 * 150 / 0.9 * np.array([0, 0, 1, 1]), rel=2e-3)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.integers(0, 2**32), st.integers(1, 200))
def test_the_lines_follow_the_sum_of_the_hours(seed, count):
    random = np.random.default_rng(seed)
    useful_kw, value = random.exponential(300, count).round() + 1, random.uniform(0.1, 3, count)
    each = Bottleneck(relief=np.ones(1, complex), useful_kw=useful_kw, value_per_kw=value)
    intercepts, slopes = each.lines(50, 0.005)
    relief_kw = np.r_[0, 50, random.uniform(-500, 3000, 50)]
    exact = np.minimum(useful_kw, relief_kw[:, None]) @ value
    short = exact - (intercepts + slopes * relief_kw[:, None]).min(axis=1)
    assert short[0] == 0
    assert (short >= -1e-6).all()
    assert (short <= 0.005 * np.maximum(exact, exact[1]) + 1e-6).all()
    assert len(slopes) <= 25


@pytest.mark.long
def test_high_wind_pays_when_checked():
    study = gridstow.load_study(support.EXAMPLES / "high-wind.toml", {"horizon.years": 9})
    result = gridstow.plan(study.with_plugins(ac_check=None, uncertainty=None))
    assert result.status == "optimal"
    assert result.net_benefit > 0
    gain = result.gains["curtailment"]
    assert result.terms["optimized_curtailment"] == pytest.approx(gain, rel=0.03)


@pytest.mark.parametrize(("r_ohm", "avoided_kw"), [(0.5, 500), (0.96, MOST_KW / 0.96 - MOST_KW)])
def test_a_new_line_is_bought_for_the_curtailment_that_it_avoids(r_ohm, avoided_kw):
    line = {"name": "new", "r_ohm_per_km": r_ohm, "x_ohm_per_km": 1e-6, "max_i_ka": 1}
    wires = {"actions": ["replace"], "lines": [line | {"cost_per_km": 10_000}]}
    study = windy(nights(500), {"optimized_curtailment": {}, "reinforcement": wires})
    result = gridstow.plan(attrs.evolve(study, technologies=()))
    assert [each["kind"] for each in result.investments] == ["line"]
    assert result.net_benefit == pytest.approx(365 * 4 * 0.1 * avoided_kw - 10_000, rel=0.005)
