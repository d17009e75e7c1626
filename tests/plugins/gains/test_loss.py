"""A line of 1 Ω at 10 kV loses 1e-5 × (P² + Q²) kW."""

import copy

import attrs
import numpy as np
import pandapower as pp
import pytest

import gridstow
import support
from gridstow import testing
from gridstow_plugins.gains.loss import Loss
from gridstow_plugins.losses.curvature import ac_curvature
from gridstow_plugins.losses.years import in_each_year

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


def loss_kw(net, growth=1.0, bus=1, kvar=0.0):
    grown = copy.deepcopy(net)
    grown.load["scaling"] = growth
    pp.create_sgen(grown, bus, p_mw=0, q_mvar=kvar / 1000)
    pp.runpp(grown, numba=False)
    return 1000 * grown.res_line.pl_mw.sum()


@pytest.mark.parametrize("kvar", [100, 1000])
def test_the_ac_term_is_the_gain_by_pandapower_where_the_linear_one_is_far_off(kvar):
    net = support.feeder([300 + 100j, 700 + 1100j], r_ohm=4, x_ohm=2)
    horizon = {"years": 2, "interest": 0.25, "load_growth": 0.1}
    saved_kw = [loss_kw(net, growth) - loss_kw(net, growth, 2, kvar) for growth in (1, 1.1)]
    by_ac = 365 * PRICE_A_DAY * (saved_kw[0] + 0.8 * saved_kw[1])
    linear, ac = (
        gridstow.evaluate(support.study(net, plugins=plugins, horizon=horizon), [(2, 0, kvar)])
        for plugins in (LOSS, {"loss": {"model": "ac"}})
    )
    assert linear.terms["loss"] < 0.85 * by_ac
    assert ac.terms["loss"] == pytest.approx(by_ac, rel=0.015)
    assert ac.evaluations["loss"]["gain_by_ac"] == pytest.approx(by_ac, rel=1e-5)
    assert ac.status == "optimal"


def test_a_poor_first_guess_of_the_curvature_is_corrected(monkeypatch):
    def flatter(*arguments):
        return ac_curvature(*arguments) / 2

    monkeypatch.setattr("gridstow_plugins.gains.loss.ac_curvature", flatter)
    net = support.feeder([700 + 600j], r_ohm=6)
    result = gridstow.evaluate(support.study(net, plugins={"loss": {"model": "ac"}}), [(1, 0, 400)])
    by_ac = 365 * PRICE_A_DAY * (loss_kw(net) - loss_kw(net, kvar=400))
    assert (result.solver["rounds"], result.terms["loss"]) == (2, pytest.approx(by_ac, rel=1e-3))


def test_hours_without_an_ac_solution_are_left_out_and_counted():
    frame = support.days(load=np.where(np.arange(24) == 3, 100.0, 1.0))
    net = support.feeder([300j], r_ohm=4)
    study = support.study(net, frame, plugins={"loss": {"model": "ac"}})
    result = gridstow.evaluate(study, [(1, 0, 100)])
    by_ac = 365 * (PRICE_A_DAY - 0.1) * (loss_kw(net) - loss_kw(net, kvar=100))
    assert result.terms["loss"] == pytest.approx(by_ac, rel=0.015)
    assert "leaves out 1 hour" in result.warnings[-1]


def test_a_gain_that_is_mostly_reactive_points_to_capacitors():
    net = support.feeder([300j])
    reactive = gridstow.evaluate(support.study(net, plugins=LOSS), [(1, 0, 100)])
    assert "add [plugins.capacitors]" in reactive.findings[0]
    trading = support.study(net, plugins=LOSS | {"arbitrage": {}})
    assert not gridstow.evaluate(trading, [(1, 100, 100)]).findings


@pytest.mark.long
def test_the_ac_term_keeps_the_contract_of_a_gain():
    testing.check_gain(Loss(model="ac"))


@pytest.mark.parametrize(
    ("growth", "most_years_solved"),
    [(0.0, 1), (0.02, 4), (0.05, 5), ([0.0] * 8 + [0.5] + [0.0] * 8, 18)],
)
def test_a_few_years_stand_for_all_only_under_steady_growth(growth, most_years_solved):
    horizon = {"years": 18, "interest": 0.04, "load_growth": growth}
    study = support.study(support.feeder([700 + 400j] * 2, r_ohm=2), plugins=LOSS, horizon=horizon)
    flow, values, solved = gridstow.AcFlow(study.network), study.record.values[:1], []

    def saved_kw(year, _):
        solved.append(year)
        demand_kva = study.demand.net_kva(values, year)
        return flow.solve(demand_kva).loss_kw - flow.solve(demand_kva - [[0], [0], [200j]]).loss_kw

    found = in_each_year(study, range(18), values, saved_kw)
    assert len(solved) <= most_years_solved
    exact, discount = [saved_kw(year, None) for year in range(18)], study.horizon.discount
    assert discount @ found == pytest.approx(discount @ exact, rel=1e-3)


@pytest.mark.parametrize(("cost_per_km", "lines"), [(10, 2), (2500, 1), (9000, 0)])
def test_wires_in_a_loop_save_less_together_than_each_alone(cost_per_km, lines):
    net = support.feeder([1000], r_ohm=2, x_ohm=1)
    net.line.loc[1] = net.line.loc[0]
    new = {"name": "new", "r_ohm_per_km": 0.5, "x_ohm_per_km": 0.25, "max_i_ka": 1}
    wires = {"actions": ["replace"], "lines": [new | {"cost_per_km": cost_per_km}]}
    study = support.study(net, plugins=LOSS | {"reinforcement": wires})
    result = gridstow.plan(attrs.evolve(study, technologies=()))
    # The pair has 1 ohm, then 0.4 and then 0.25. At 10 kV, 1,000 kW lose 10 kW in each ohm.
    saved_kw = [0, 6, 7.5][lines]
    assert len(result.investments) == lines
    assert result.terms["loss"] == pytest.approx(365 * PRICE_A_DAY * saved_kw, rel=2e-3)
