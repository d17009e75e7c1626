import copy

import numpy as np
import pandapower as pp
import pytest
from pandapower.control import DiscreteTapControl
from scipy.optimize import minimize

import gridstow
import support
from gridstow_plugins.curtailing.least_curtailment import Curtailer
from gridstow_plugins.evaluators.curtailment import Curtailment
from gridstow_plugins.hours import Hours, Operation
from hand_plans import evaluation, hand_plan

Z = 1e-5  # one ohm at 10 kV, per unit on 1 kVA
# The export at a current i of 0.1 kA, with no reactive power: (v − Z·i)² + (Z·i)² = 1, p = v·i.
RATED = 1000 * 3**0.5
RATED_KW = RATED * (Z * RATED + np.sqrt(1 - (Z * RATED) ** 2))
PEAK = (np.arange(24) >= 16) & (np.arange(24) < 20)


def most_kw(kvar=0.0, v=1.05):
    """The export over 1 + 1j ohm at the voltage v: (v² − Z(p + q))² + (Z(p − q))² = v²."""
    constant = (v**2 - Z * kvar) ** 2 + (Z * kvar) ** 2 - v**2
    return (v**2 - np.sqrt(v**4 - 2 * constant)) / (2 * Z)


def windy(wind_kw, loads=(0,), frame=None, settings=(), max_i_ka=1.0, parents=None, **tables):
    net = support.feeder(loads, parents, max_i_ka=max_i_ka)
    for bus, kw in wind_kw.items():
        pp.create_sgen(net, bus, kw.real / 1000, kw.imag / 1000, name=f"wind {bus}", profile="wind")
    net.ext_grid["vm_pu"] = tables.pop("slack_pu", 1.0)
    frame = support.days(load=1.0, wind=1.0) if frame is None else frame
    return support.study(net, frame, plugins={"curtailment": dict(settings)}, **tables)


def curtail(study, schedules=()):
    return evaluation(study, hand_plan(study, schedules), "curtailment")


def curtailer_of(study, plan, allowed=None):
    allowed = np.arange(len(study.network.generators)) if allowed is None else allowed
    operation = Operation(gridstow.AcFlow(study.network), range(1), plan)
    return Curtailer(study, operation, allowed, study.network.limits.highest)


def test_two_buses_by_hand():
    horizon = {"years": 2, "generation_growth": 0.1, "interest": 0.25}
    study = windy({1: 7000}, [500], horizon=horizon)
    found = curtail(study, {1: np.where(PEAK, 100, -50)})
    excess_kw = np.array([6500, 7200]) - most_kw()
    assert found.figures["kwh_without"] == pytest.approx(8760 * excess_kw, rel=2e-4)
    with_plan = 8760 * excess_kw + 365 * (4 * 100 - 20 * 50)
    assert found.figures["kwh_with"] == pytest.approx(with_plan, rel=2e-4)
    # It discharges into the dear hours' surplus, and so the gain is negative.
    gain = 1.8 * 365 * (20 * 50 * 0.1 - 4 * 100 * 0.3)
    assert found.figures["gain"] == pytest.approx(gain, rel=3e-3)
    assert found.gain_by_day == pytest.approx([found.figures["gain"]])
    assert not found.warnings


@pytest.mark.parametrize("excess_kw", [0.5, 20, 50_000])
def test_small_and_huge_excesses_are_as_exact(excess_kw):
    found = curtail(windy({1: most_kw() + excess_kw}, max_i_ka=10.0))
    assert found.figures["kwh_without"] == pytest.approx([8760 * excess_kw], rel=3e-3)


def test_an_hour_that_converges_only_once_curtailed():
    found = curtail(windy({1: 200_000}, max_i_ka=100.0))
    assert found.figures["kwh_without"] == pytest.approx([8760 * (2e5 - most_kw())], rel=2e-4)
    assert not found.warnings


def test_a_current_limit_by_hand():
    found = curtail(windy({1: 2500}, max_i_ka=0.1))
    assert found.figures["kwh_without"] == pytest.approx([8760 * (2500 - RATED_KW)], rel=2e-4)


def test_a_generator_keeps_its_power_factor():
    study = windy({1: 8000 + 2000j})
    kept_kw = 8000 - curtail(study).figures["kwh_without"][0] / 8760
    assert kept_kw == pytest.approx(most_kw(kept_kw / 4), rel=2e-4)


def test_reactive_injection_is_cut_back_and_absorption_is_kept():
    study = windy({1: 6000})
    assert curtail(study, {1: 300j}).figures["gain"] == pytest.approx(0, abs=150)
    kwh = curtail(study, {1: -300j}).figures["kwh_with"]
    assert kwh == pytest.approx([8760 * (6000 - most_kw(-300))], rel=3e-4)
    alone = curtail(windy({1: 5200}), {1: 600j})
    assert alone.figures["kwh_with"] == [0]
    assert not alone.warnings


def test_storage_keeps_the_reactive_power_that_relieves_a_line():
    # Its 900 kvar are cut back to the load's 400, which leaves the line to the wind.
    kwh = curtail(windy({1: 2500}, [400j], max_i_ka=0.1), {1: 900j}).figures["kwh_with"]
    assert kwh == pytest.approx([8760 * (2500 - RATED_KW)], rel=1e-3)


@pytest.mark.parametrize("load", [8000, 1000 + 3000j])
def test_violations_that_load_causes_are_not_curtailment(load):
    assert curtail(windy({1: 1100}, [load], max_i_ka=0.1)).figures["kwh_without"] == [0]


def test_an_export_overload_counts_although_load_alone_would_be_worse():
    found = curtail(windy({1: 5500}, [3000], max_i_ka=0.1))
    assert found.figures["kwh_without"] == pytest.approx([8760 * (2500 - RATED_KW)], rel=2e-4)


def test_a_voltage_that_is_too_high_without_generation_is_shown_and_not_curtailed():
    found = curtail(windy({1: 500}, slack_pu=1.06))
    assert found.figures["kwh_without"] == [0]
    assert found.figures["uncleared_hours_without"] == [24]


def test_hours_that_the_allowed_generators_cannot_clear():
    # Wind 1 shares a line with wind 2, and wind 3 has a feeder of its own.
    allowed = {"generators": ["wind 1", "wind 3"]}
    study = windy({1: 300, 2: 4000, 3: 1000}, [0, 0, 0], parents=[0, 1, 0], settings=allowed)
    found = curtail(study)
    assert found.figures["uncleared_hours_without"] == [24]
    assert [each["name"] for each in found.figures["generators"]] == ["wind 1"]
    assert found.figures["kwh_without"] == pytest.approx([8760 * 300])
    assert "cannot clear the violation in 24 of 24" in found.warnings[0]


def test_a_limit_beyond_help_does_not_hide_its_neighbour():
    # Line 1 is overloaded by a generator that may not be curtailed; line 0 can still be cleared.
    allowed = {"generators": ["wind 1"]}
    study = windy({1: 1200, 2: 1000}, [0, 0], max_i_ka=[0.1, 0.02], settings=allowed)
    net = copy.deepcopy(study.network.net)
    net.sgen.loc[0, "p_mw"] -= curtail(study).figures["kwh_without"][0] / 8760e3
    pp.runpp(net, numba=False)
    assert net.res_line.loading_percent[0] == pytest.approx(100, abs=0.01)


def test_hours_that_do_not_converge_are_shown():
    found = curtail(windy({1: 7000}, [0, 40_000], parents=[0, 0]))
    assert found.figures["not_converged_hours_without"] == [24]
    assert "does not converge" in found.warnings[0]
    # They count with the linear model, where (1 + Z·p)² + (Z·p)² = 1.05².
    linear_kw = (np.sqrt(2 * 1.05**2 - 1) - 1) / (2 * Z)
    assert found.figures["kwh_without"] == pytest.approx([8760 * (7000 - linear_kw)], rel=2e-4)


def test_gaps_are_not_calm_hours():
    frame = support.days(load=1.0, wind=np.ones(48))
    frame.loc[frame.index[:10], "wind"] = np.nan
    found = curtail(windy({1: 7000}, frame=frame), {1: -50})
    assert found.figures["kwh_without"] == pytest.approx([8760 * (7000 - most_kw())], rel=2e-4)
    assert found.figures["gap_hours"] == 10
    assert found.gain_by_day == pytest.approx([np.nan, found.figures["gain"]], nan_ok=True)


@pytest.mark.parametrize("samples", [None, 4000])
def test_a_month_that_is_recorded_twice_counts_once(samples):
    # Thirteen months, with wind in both Januaries and never else.
    frame = support.days(load=1.0, wind=np.zeros(24 * (365 + 31)))
    frame["wind"] = 1.0 * (frame.index.month == 1)
    study = windy({1: 7000}, frame=frame, settings={"samples": samples} if samples else {})
    kwh = 24 * 31 * (7000 - most_kw())
    assert curtail(study).figures["kwh_without"] == pytest.approx([kwh], 0.15 if samples else 2e-4)


def test_a_sample_is_seeded_and_has_its_standard_error():
    # Wind in a quarter of the hours, all off-peak: a draw saves 50 kW at 0.1 with p = 1/4.
    frame = support.days(load=1.0, wind=np.arange(24) < 6)
    first, again, other = (
        curtail(
            windy(
                {1: 7000}, frame=frame, settings={"samples": 900, "seed": s}, horizon={"years": 4}
            ),
            {1: -50},
        ).figures
        for s in (1, 1, 2)
    )
    error = 8760 * 5 * np.sqrt(4 * 0.25 * 0.75 / 900)
    assert first["standard_error"] == pytest.approx(error, rel=0.05)
    assert first["gain"] == pytest.approx(4 * 8760 * 5 / 4, abs=3 * error)
    assert first == again != other


@pytest.mark.parametrize(("band_pu", "tap_pu"), [((0.989, 1.011), 1.0), ((1.029, 1.051), 1.04)])
def test_a_tap_changer_sets_the_voltage_that_generation_adds_to(band_pu, tap_pu):
    # A stiff transformer feeds one ohm, where v · (v − tap) = R · p.
    net = support.feeder([0], x_ohm=1e-9)
    net.ext_grid["bus"] = pp.create_bus(net, 10.0)
    taps = {"tap_side": "lv", "tap_neutral": 0, "tap_min": -5, "tap_max": 5, "tap_pos": 0}
    taps |= {"tap_step_percent": 2, "tap_changer_type": "Ratio"}
    pp.create_transformer_from_parameters(net, 2, 0, 1000, 10, 10, 1e-4, 1e-3, 0, 0, **taps)
    DiscreteTapControl(net, 0, *band_pu)
    pp.create_sgen(net, 1, 3.0, profile="load")
    study = support.study(net, plugins={"curtailment": {}}, network={"controls": True})
    excess_kw = max(3000 - 1.05 * (1.05 - tap_pu) / Z, 0)
    assert curtail(study).figures["kwh_without"] == pytest.approx([8760 * excess_kw], rel=3e-4)


def test_a_relief_that_regulators_undo_earns_nothing():
    park = {"name": "park", "bus": "orchard", "year": 0, "p_kw": 16_000, "profile": "solar_a"}
    overrides = {"horizon.years": 1, "new_generators": [park]}
    study = gridstow.load_study(support.EXAMPLES / "three-phase.toml", overrides)
    hours = Hours.complete(study, hand_plan(study).typical)
    hours = hours[np.flatnonzero(study.demand.generator_kva(hours.values)[-1].real > 6000)[::4]]
    curtailed_kwh = {}
    for bus in (None, "village", "orchard"):
        plan = hand_plan(study, {bus: 300j if bus == "village" else -100}) if bus else None
        curtailer = curtailer_of(study, plan)
        found = curtailer.solve(hours, 0)
        curtailed_kwh[bus] = found.generator_kw.sum()
        levels = curtailer.limits.levels(gridstow.AcFlow(study.network).solve(found.demand_kva))
        assert np.mean(abs(levels).max(axis=0) <= 1 + 1e-8) > 0.9
    # The village lies before the regulators, and the orchard beside the park.
    assert curtailed_kwh["village"] == pytest.approx(curtailed_kwh[None], rel=0.03)
    saved_kwh = 100 * (found.generator_kw.sum(axis=1) > 0).sum()
    assert curtailed_kwh[None] - curtailed_kwh["orchard"] == pytest.approx(saved_kwh, rel=0.15)


def test_a_network_without_generators():
    study = support.study(support.feeder([100]), plugins={"curtailment": {}})
    found = curtail(study, {1: 20_000})
    assert (found.figures["gain"], found.findings) == (0, ["No generation is curtailed."])


def test_unknown_generators_are_all_named():
    with pytest.raises(gridstow.InputError) as raised:
        windy({1: 1}, settings={"generators": ["wnid 1", "sun"]})
    first, second = raised.value.problems
    assert 'plugins.curtailment.generators has "wnid 1"' in first
    assert 'did you mean "wind 1"?' in first
    assert 'choose from "wind 1"' in second


def random_study(seed):
    random = np.random.default_rng(seed)
    count = int(random.integers(2, 9))
    parents = [int(random.integers(0, bus + 1)) for bus in range(count)]
    loads = random.uniform(0, 600, count) + 1j * random.uniform(0, 200, count)
    net = support.feeder(
        loads, parents, *random.uniform(0.3, 2, (2, count)), random.uniform(0.2, 0.4, count)
    )
    if seed % 2:
        pp.create_line_from_parameters(net, 1, count, 1, 2, 1, 200, 0.1)
    for bus in random.integers(1, count + 1, 4):
        kw = random.uniform(0.5, 4)
        pp.create_sgen(net, bus, kw, kw * random.uniform(-0.2, 0.2), profile="wind")
    frame = support.days(load=random.uniform(0, 1, 24), wind=random.uniform(0, 1.3, 24))
    horizon = {"years": 3, "load_growth": 0.05, "generation_growth": 0.1}
    study = support.study(net, frame, plugins={"curtailment": {}}, horizon=horizon)
    schedule = random.uniform(-200, 200, 24) + 1j * random.uniform(-400, 400, 24)
    return study, hand_plan(study, {int(random.integers(1, count + 1)): schedule})


def least_by_slsqp(study, plan, hour, year):
    """The same problem on the AC flow itself, by a general solver. Units are MW."""
    network, values, flow = (
        study.network,
        study.record.values[[hour]],
        gridstow.AcFlow(study.network),
    )
    storage = plan.at_nodes(study, plan.replay_kva(study)[:, [hour]])
    output = study.demand.generator_kva(values, year)[:, 0]
    at_generators = np.eye(network.nodes)[:, network.generators.node] * output
    whole = np.hstack([at_generators, 1j * storage.imag])

    def room(share):
        state = flow.solve(study.demand.net_kva(values, year) - storage + whole @ share[:, None])
        return np.r_[20 * (1.05 - abs(state.voltage_pu[:, 0])), 1 - state.loading[:, 0]]

    cost = np.r_[output.real, 0] / 1000
    best = minimize(
        lambda share: cost @ share,
        np.full(len(cost), 0.5),
        method="SLSQP",
        bounds=[(0, 1)] * len(cost),
        constraints={"type": "ineq", "fun": room},
        options={"eps": 1e-5, "ftol": 1e-7},
    )
    return 1000 * best.fun, room


NEAR_TIE = pytest.mark.xfail(
    strict=True,
    raises=AssertionError,
    reason="two generators nearly tie in the linear model, and its choice costs 2.1 % more by AC",
)


@pytest.mark.parametrize("seed", [*range(12), pytest.param(4146, marks=NEAR_TIE)])
def test_random_networks_are_cleared_at_the_least_cost_and_no_hour_is_screened_out(seed):
    study, plan = random_study(seed)
    hours = Hours.complete(study, plan.typical)
    for year, curtailer in ((0, curtailer_of(study, None)), (2, curtailer_of(study, plan))):
        suspects, found = curtailer.limits.suspects(hours, [0, 1, 2]), curtailer.solve(hours, year)
        total_kw = found.generator_kw.sum(axis=1)
        assert not (found.uncleared | found.not_converged).any()
        assert suspects[year, total_kw > 0].all()
    hour = int(total_kw.argmax())
    least_kw, room = least_by_slsqp(study, plan, hour, 2)
    most = study.demand.generator_kva(hours.values, 2)[:, hour].real
    kvar = abs(plan.reactive_kvar[:, 0, hour])
    share = np.r_[found.generator_kw[hour] / most, found.cutback_kvar[hour] / kvar]
    assert room(share).min() >= -1e-7
    # The linear model chooses among the levers, so its optimum is a little above the AC one.
    assert least_kw * (1 - 1e-4) - 0.01 <= total_kw[hour] <= least_kw * 1.01 + 0.01


def test_high_wind_hours_are_just_inside_their_limits_by_runpp():
    study = gridstow.load_study(support.EXAMPLES / "high-wind.toml")
    plan = hand_plan(study, {22: np.where(PEAK, 60, -20) + 70j, 50: np.where(PEAK, 60, -20) - 40j})
    network, year = study.network, 9
    allowed = np.flatnonzero([name.startswith("wind") for name in network.generators.name])
    hours = Hours.complete(study, plan.typical)
    found = curtailer_of(study, plan, allowed).solve(hours, year)
    total_kw = found.generator_kw.sum(axis=1)
    curtailed = np.flatnonzero(total_kw > 0)
    assert len(curtailed) > 2000
    assert not found.uncleared.any()

    net = copy.deepcopy(network.net)
    pp.create_storages(net, [22, 50], p_mw=0.0, max_e_mwh=0.1)
    least = curtailed[total_kw[curtailed].argsort()[:2]]
    for hour in [*least, *np.random.default_rng(0).choice(curtailed, 12)]:
        value = dict(zip(study.record.names, study.record.values[hour], strict=True))
        net.load["scaling"] = net.load.profile.map(value) * 1.01**year
        storage = plan.replay_kva(study)[:, hour]
        kvar = storage.imag - np.sign(storage.imag) * found.cutback_kvar[hour]
        net.storage["p_mw"], net.storage["q_mvar"] = -storage.real / 1000, -kvar / 1000
        for share, inside in ((1, True), (0.99, False)):
            net.sgen["p_mw"] = network.net.sgen.p_mw * net.sgen.profile.map(value)
            net.sgen.loc[allowed, "p_mw"] -= share * found.generator_kw[hour] / 1000
            pp.runpp(net, numba=False, tolerance_mva=1e-10)
            worst = max(net.res_bus.vm_pu.max() / 1.05, net.res_line.loading_percent.max() / 100)
            assert (worst <= 1 + 1e-9) == inside, (hour, total_kw[hour], worst)


def test_the_high_wind_study_runs_end_to_end():
    overrides = {"horizon.years": 2, "horizon.segments": 2}
    study = gridstow.load_study(support.EXAMPLES / "high-wind.toml", overrides)
    result = gridstow.evaluate(study.with_plugins(optimized_curtailment=None), [(50, 500, 100)])
    found = result.evaluations
    assert not result.failures
    assert min(found["curtailment"]["hours_with"]) > 2000
    assert result.gains["curtailment"] == found["curtailment"]["gain"] != 0
    assert found["finance"]["npv"] == pytest.approx(result.net_benefit)
    assert found["ac_check"]["loss_gain_linear"] == pytest.approx(result.terms["loss"], rel=0.01)
    assert found["uncertainty"]["covered"] == ["arbitrage", "curtailment", "loss"]
    replayed = found["uncertainty"]["replayed_net_benefit"]
    assert replayed == pytest.approx(
        result.net_benefit, abs=0.01 * abs(result.gains["curtailment"])
    )


def test_the_published_case_curtails_nothing_and_needs_almost_no_ac_flow():
    study = gridstow.load_study(support.EXAMPLES / "das69.toml")
    plan, flow = hand_plan(study, {29: np.where(PEAK, 30, -10)}), gridstow.AcFlow(study.network)
    suspects = curtailer_of(study, plan).limits.suspects(
        Hours.complete(study, plan.typical), [0, 17]
    )
    assert suspects.mean() < 0.01
    assert not Curtailment().evaluate(study, plan, flow).figures["kwh_without"].any()
