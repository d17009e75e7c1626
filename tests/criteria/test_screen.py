"""The screen against the AC flow of every hour, on seeded random networks."""

import numpy as np
import pandapower as pp
import pandapower.control
import pytest

import gridstow
import support
from gridstow_plugins.criteria.criteria import Criteria
from gridstow_plugins.stress import screen
from gridstow_plugins.stress.limits import TOLERANCE, excess

YEARS, DAYS = 4, 120


def random_study(seed):
    """One to four series; and by turns a loop, generation, a tap changer and a switched bank."""
    rng, count = np.random.default_rng(seed), 12
    parents = [0, *(int(rng.integers(max(bus - 3, 1), bus + 1)) for bus in range(1, count))]
    loads = rng.uniform(50, 450, count) * (1 + 1j * rng.uniform(0, 0.5, count))
    net = support.feeder(loads, parents, r_ohm=0.7, x_ohm=0.5, max_i_ka=rng.uniform(0.1, 0.25))
    names = [f"load {k}" for k in range(rng.choice([1, 1, 2, 3]))]
    net.load["profile"] = rng.choice(names, count)
    series = {name: rng.beta(2, 3, 24 * DAYS) for name in names}
    if rng.random() < 0.3:
        pp.create_line_from_parameters(net, 2, count, 2.0, 0.7, 0.5, 0.0, 0.1)
    if rng.random() < 0.4:
        pp.create_sgens(net, rng.integers(3, count, 2), rng.uniform(0.5, 2, 2), profile="sun")
        series["sun"] = rng.beta(0.4, 2, 24 * DAYS)
    if has_taps := seed % 2:
        net.ext_grid.at[0, "bus"] = high = pp.create_bus(net, 110)
        taps = {"tap_side": "hv", "tap_neutral": 0, "tap_min": -9, "tap_max": 9, "tap_pos": 0}
        taps |= {"tap_step_percent": 1.0, "tap_changer_type": "Ratio"}
        pp.create_transformer_from_parameters(net, high, 0, 3, 110, 10, 1, 12, 0, 0, **taps)
        pandapower.control.DiscreteTapControl(net, 0, 1.015, 1.035)
    limits = {
        "years": "all",
        "min_voltage_pu": rng.uniform(0.94, 0.99),
        "max_voltage_pu": rng.uniform(1.03, 1.05),
    }
    return support.study(
        net,
        support.days(**series),
        network={"controls": bool(has_taps)},
        horizon={"years": YEARS, "load_growth": 0.06, "generation_growth": 0.1},
        plugins={"grid_limits": limits},
    )


@pytest.mark.parametrize("halving", [False, True])
@pytest.mark.parametrize(
    "seed", [*range(8), *(pytest.param(s, marks=pytest.mark.long) for s in range(8, 200))]
)
def test_the_screen_misses_no_violation(seed, halving, monkeypatch):
    if halving:  # as on a large network, where the hours in doubt are too dear to solve
        monkeypatch.setattr(screen, "_CHEAP", 0)
    study = random_study(seed)
    criteria = Criteria(study, study.plugins["grid_limits"])
    banks = [gridstow.OnCall(bus=9, kva=600j, is_shunt=True)] * (seed % 3 == 0)
    state = criteria.state(criteria.contingencies[0], (), banks, range(YEARS))
    found = state._screens[0].run()
    solved = len(found.sample)
    for year in range(YEARS):
        demand = state.demand_kva(range(DAYS), year)
        exact = excess(state.flow.at_its_best(demand, only_if_over=True)[1]).reshape(DAYS, 24)
        screened = state.excess(state.limits, year)
        # A tap within 1e-6 pu of its band's edge may rest either way, as on seed 55.
        for case in np.flatnonzero((screened > TOLERANCE) != (exact > TOLERANCE)):
            assert study.network.controls
            alone = state.flow.at_its_best(demand[:, [case]], only_if_over=True)[1]
            assert screened.flat[case] == pytest.approx(excess(alone)[0], abs=1e-5)
        if exact.max() > TOLERANCE and not study.network.controls:
            assert screened.max() == pytest.approx(exact.max(), abs=1e-5)
    assert not found.guessed
    if halving and not (study.network.controls or banks):  # else it solves every hour in doubt
        assert solved < 0.35 * YEARS * DAYS * 24


@pytest.mark.parametrize("seed", range(4))
def test_existing_violations_are_those_of_the_full_replay(seed):
    study = random_study(seed)
    limits, rows = study.plugins["grid_limits"], study.network.limits
    size = np.abs(
        gridstow.AcFlow(study.network).solve(study.demand.net_kva(study.record.values)).phasors()
    )
    expected = {}
    for row in np.flatnonzero(~(rows.at_supply & rows.is_voltage)):
        sides = [("loading", 1, 1)]
        if rows.is_voltage[row]:
            sides = [
                ("min_voltage", -1, limits.min_voltage_pu),
                ("max_voltage", 1, limits.max_voltage_pu),
            ]
        for kind, side, limit in sides:
            worst = max(
                (side * size[row]).max(), side * expected.get((kind, rows.name[row]), limit)
            )
            if worst > side * limit + 1e-6:
                expected[kind, rows.name[row]] = side * worst
    found = {(each["kind"], each["place"]): each["worst"] for each in gridstow.need(study).existing}
    assert found == pytest.approx(expected, abs=1e-6)
    no_worse = study.with_settings({"plugins.grid_limits.existing": "no_worse"})
    assert gridstow.need(no_worse).first_year != 0
