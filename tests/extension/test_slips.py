"""Slips in a plugin that would otherwise give a wrong number in silence."""

import functools

import attrs
import numpy as np
import pyomo.environ as pyo
import pytest

import gridstow
import support
from gridstow import Evaluation, Gain
from gridstow.testing import small_study

SITES = [(4, 100, 50)]


@functools.cache
def week(*plugins, cycle="daily"):
    days = support.days(load=np.linspace(0.5, 1, 7 * 24), generation=0.1)
    names = {name: {} for name in ("arbitrage", "loss", *plugins)}
    return small_study("radial", days, plugins=names, storage={"cycle": cycle})


def plugin(kind, **methods):
    return type("Slip", (kind,), {"name": "slip", "__module__": "acme", **methods})()


def evaluator(answer):
    return plugin(
        gridstow.Evaluator, evaluate=lambda _, study, plan, flow: answer(study, plan, flow)
    )


def same_reactive_part(study, plan, flow):
    by_year = plan.gains["loss"].parts["reactive"].by_year
    return Evaluation(gain_by_year=by_year, replaces=[("loss", "reactive")])


def test_what_is_left_of_a_replaced_gain_is_held_fixed():
    plain = gridstow.evaluate(week("uncertainty"), SITES)
    study = week("uncertainty").with_plugins(evaluator(same_reactive_part))
    result = gridstow.evaluate(study, SITES)
    figures = result.evaluations["uncertainty"]
    assert result.net_benefit == pytest.approx(plain.net_benefit)
    assert figures["replayed_net_benefit"] == pytest.approx(plain.net_benefit, abs=1)
    assert figures["covered"] == ["arbitrage"]


def test_a_part_that_two_evaluators_replace_counts_once():
    twice = dict.fromkeys("ab", evaluator(same_reactive_part))
    result = gridstow.evaluate(week().with_plugins(**twice), SITES)
    assert result.net_benefit == pytest.approx(gridstow.evaluate(week(), SITES).net_benefit)
    assert "as a does, so that gain would count twice" in result.failures["b"]


def test_an_evaluator_gains_nothing_without_storage():
    study = week().with_plugins(evaluator(lambda *_: Evaluation(gain_by_year=np.full(10, 5000))))
    result = gridstow.evaluate(study, [])
    assert result.net_benefit == pytest.approx(0, abs=0.01)
    assert "5,000 in a year without storage" in result.failures["slip"]


@pytest.mark.parametrize(
    "shared",
    [
        "plan.gains['arbitrage'].by_year",
        "plan.gains['loss'].parts['active'].by_year",
        "plan.costs['initial'].by_year",
        "plan.stored_kwh",
        "plan.active_kw",
        "study.record.values",
        "study.record.hour",
        "study.network.max_voltage_pu",
        "study.network.loads.power_kva",
        "study.network.branches.max_loading",
        "flow.linear.loss_kw_per_kva2",
    ],
)
def test_shared_arrays_cannot_be_written_to(shared):
    def spoil(study, plan, flow):
        eval(shared)[:] *= 2

    result = gridstow.evaluate(week().with_plugins(evaluator(spoil)), SITES)
    assert "read-only" in result.failures["slip"]


@pytest.mark.parametrize(
    "rows",
    [
        lambda model: model.power_kva[0] <= 0,
        lambda model: [pyo.Constraint(expr=model.power_kva[n] <= 0) for n in model.sites],
        lambda model: {n: model.power_kva[n] <= 0 for n in model.sites},
    ],
)
def test_a_row_that_pyomo_would_ignore_is_refused(rows):
    slip = plugin(gridstow.Constraint, build=lambda _, b, model: setattr(b, "cap", rows(model)))
    with pytest.raises(gridstow.PluginError, match=r"acme.*block\.cap is not a row"):
        gridstow.plan(week().with_plugins(slip))


def test_a_constraint_without_rows_gets_a_notice():
    study = week().with_plugins(plugin(gridstow.Constraint, build=lambda *_: None))
    assert any("limits nothing" in each for each in gridstow.evaluate(study, SITES).notices)


@pytest.mark.parametrize(
    ("cycle", "price", "told"), [("free", 1, 1), ("free", -1, 0), ("daily", 1, 0)]
)
def test_a_reward_for_discharging_on_the_free_cycle_gets_a_notice(cycle, price, told):
    def build(self, block, model):
        return Gain.yearly(model.weighted_sum(model.discharge_kw, 0.1 * price))

    study = week(cycle=cycle).with_plugins(plugin(gridstow.GainTerm, build=build))
    assert sum("discharge_kw" in each for each in gridstow.evaluate(study, SITES).notices) == told


def test_complex_weights_are_refused():
    def build(self, block, model):
        return Gain.yearly(model.weighted_sum(model.flow_change_kw, model.flow_kva()))

    with pytest.raises(gridstow.PluginError, match="the weights are complex"):
        gridstow.plan(week().with_plugins(plugin(gridstow.GainTerm, build=build)))


@attrs.frozen(kw_only=True)
class InHours(gridstow.GainTerm):
    name = "in_hours"
    hours: tuple[int, ...] = (17,)
    most_kw: float = 100

    def build(self, block, model):
        return Gain.yearly(0)


def test_settings_from_python_are_held_to_their_types():
    study = week().with_plugins(InHours(hours=np.arange(3), most_kw=np.inf))
    with pytest.raises(
        gridstow.InputError, match=r'InHours.hours\[1\] is "17"; it must be a whole'
    ):
        study.with_plugins(InHours(hours=("17",)))
