"""Each contract check fails on a plugin written to break it."""

import functools
import itertools
import re

import attrs
import numpy as np
import pyomo.environ as pyo
import pytest

import gridstow
import support
from gridstow import Evaluation, Gain, PluginError, Section, Table, TypicalDays
from gridstow.testing import (
    check_constraint,
    check_estimator,
    check_evaluator,
    check_gain,
    model_plugins,
    small_study,
)

counter = itertools.count(1)


@functools.cache
def quick():
    week = support.days(load=np.linspace(0.5, 1, 7 * 24), generation=0.1)
    return small_study("radial", week, horizon={"years": 2}, storage={"cost_per_kwh": 20})


def plugin(kind, **methods):
    return type("Broken", (kind,), {"name": "broken", "__module__": "acme", **methods})()


def gain(build, **methods):
    return plugin(gridstow.GainTerm, build=lambda _, block, model: build(block, model), **methods)


def kva(model):
    return sum(model.power_kva[n] for n in model.sites)


def honest(block, model):
    return Gain.yearly(30 * kva(model))


def refused(check, broken, words, study=None):
    with pytest.raises(PluginError, match=re.escape(words)) as caught:
        check(broken, study or quick())
    assert "plugin broken of acme" in str(caught.value)


def unbounded(block, model):
    block.x = pyo.Var()
    return Gain.yearly(block.x)


@pytest.mark.parametrize(
    ("broken", "words"),
    [
        (gain(lambda b, m: Gain.yearly(kva(m) + 9)), "without storage"),
        (gain(lambda b, m: Gain.yearly(kva(m) + 0.1)), "without storage"),
        (gain(lambda b, m: Gain.yearly(kva(m) ** 2)), "a gain must be concave"),
        (gain(lambda b, m: Gain.yearly(np.inf * kva(m))), "not finite"),
        (gain(unbounded), "unbounded"),
        (gain(lambda b, m: Gain.yearly(next(counter) * kva(m))), "need not be the optimised one"),
        (gain(lambda b, m: Gain.yearly(0 * kva(m))), "nothing was tested"),
        (gain(honest, refine=lambda self, *_: self), "Make refine return None"),
        (gain(honest, report=lambda *_: "fine"), "return an Evaluation"),
        (gain(honest, by_recorded_day=lambda *_: [1.0]), "each of the 7 recorded days"),
    ],
)
def test_check_gain_refuses(broken, words):
    refused(check_gain, broken, words)


def test_a_gain_whose_reported_value_is_not_the_optimised_one_is_refused():
    def report(self, block, model, plan):
        worth = 500 * pyo.value(kva(model))
        plan.gains["broken"] = attrs.evolve(plan.gains["broken"], present_value=worth)

    refused(check_gain, gain(honest, report=report), "is not the optimised one")


def test_a_gain_on_which_the_methods_differ_is_refused():
    def build(block, model):
        return Gain.yearly((40 if model.study.solver.method == "direct" else 30) * kva(model))

    refused(check_gain, gain(build), "by the decomposition and")


def test_values_by_day_must_be_present_values():
    def by_day(scale):
        return lambda _, study, plan, flow: np.full(
            7, scale(study) * 30 * sum(site.power_kva for site in plan.sites)
        )

    check_gain(gain(honest, by_recorded_day=by_day(lambda study: study.horizon.annuity)), quick())
    one_day = gain(honest, by_recorded_day=by_day(lambda _: 1 / 365))
    refused(check_gain, one_day, "but by_recorded_day averages")


def test_a_gain_may_be_declared_not_concave():
    check_gain(gain(lambda b, m: Gain.yearly(kva(m) ** 2)), quick(), convex=False)


def test_a_large_study_is_cross_checked_on_one_plan(monkeypatch):
    monkeypatch.setattr(model_plugins, "_SMALL", 0)
    check_gain(gain(honest), quick())
    test_a_gain_on_which_the_methods_differ_is_refused()


def constraint(row):
    def build(self, block, model):
        block.row = pyo.Constraint(expr=row(model))

    return plugin(gridstow.Constraint, build=build)


@pytest.mark.parametrize(
    ("broken", "words"),
    [
        (constraint(lambda m: kva(m) <= 1e6), "limits no plan"),
        (constraint(lambda m: kva(m) <= -1), "no plan meets the rows"),
        (constraint(lambda m: m.power_kva[0] * m.power_kva[1] <= 0), "its rows convex"),
        (constraint(lambda m: kva(m) <= next(counter)), "keep no state"),
        (constraint(lambda m: kva(m) <= 50 + 50 * (m.study.solver.method == "direct")), "`direct`"),
        (plugin(gridstow.Constraint, build=lambda _, b, m: m.is_open[0].fix(0)), "its own block"),
    ],
)
def test_check_constraint_refuses(broken, words):
    refused(check_constraint, broken, words)


def estimator(change):
    def estimate(self, study):
        member = np.zeros(len(study.record.dates), int)
        fields = {"values": study.record.means(member, 1), "segment_of_day": member}
        return TypicalDays(**fields | change(fields["values"], study.record))

    return plugin(gridstow.Estimator, estimate=estimate)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda v, r: {"values": v[0]}, "make it (segments, 24, 3)"),
        (lambda v, r: {"values": v.tolist()}, "must be NumPy arrays"),
        (lambda v, r: {"values": v + 0j}, "real numbers"),
        (lambda v, r: {"days_per_year": np.array([7.0])}, "make it sum to 365"),
        (lambda v, r: {"segment_of_day": np.zeros(3, int)}, "each of the 7 recorded days"),
        (lambda v, r: {"segment_of_day": np.ones(7, int)}, "between 0 and 0"),
        (lambda v, r: {"values": v + next(counter)}, "seed any random numbers"),
        (
            lambda v, r: {"values": np.vstack([v, v]), "days_per_year": np.array([300, 65])},
            "segment 1 has weight but no recorded day",
        ),
        (lambda v, r: {"values": r.by_day().mean(axis=0)[None]}, "with one hour missing"),
        (lambda v, r: {"values": np.roll(v, 1, axis=1)}, "by clock hour"),
        (lambda v, r: {"values": v[:, :, ::-1]}, "in the order of record.names"),
        (lambda v, r: {"values": np.ones_like(v)}, "take the values from study.record"),
    ],
)
def test_check_estimator_refuses(change, words):
    refused(check_estimator, estimator(change), words)


def spoil_plan(study, plan):
    plan.steering["extra"] = 1.0
    return Evaluation(figures={"x": 1})


def per_day_in_place_of_present_value(study, plan):
    yearly = 365.0 * len(plan.sites)
    return Evaluation(gain_by_year=[yearly] * 2, gain_by_day=np.full(7, yearly / 365))


def spoil_net(study, plan):
    study.network.net.load["p_mw"] *= 2
    return Evaluation(figures={"x": 1})


RAGGED = Section(title="T", tables=[Table(columns=["a", "b"], rows=[[1]])])


@pytest.mark.parametrize(
    ("evaluate", "words"),
    [
        (lambda s, p: {"x": 1}, "return an Evaluation"),
        (lambda s, p: Evaluation(figures={"x": p.sites[0].bus}), "(with no storage)"),
        (lambda s, p: Evaluation(gain_by_year=[5, 5]), "without storage, and must be zero"),
        (lambda s, p: Evaluation(gain_by_year=[0]), "each of the 2 years"),
        (lambda s, p: Evaluation(gain_by_year=[0, 0], gain_by_day=[0]), "7 recorded days"),
        (lambda s, p: Evaluation(figures={"x": [np.nan]}), "figures['x'][0] is nan"),
        (lambda s, p: Evaluation(figures={"x": 1j}), "result.json cannot hold"),
        (lambda s, p: Evaluation(figures={"x": next(counter)}), "seed any sampling"),
        (lambda s, p: Evaluation(figures={"x": s.record.values.sum()}), "one hour missing"),
        (lambda s, p: Evaluation(sections=[RAGGED]), "a cell for every column"),
        (lambda s, p: Evaluation(), "nothing was tested"),
        (per_day_in_place_of_present_value, "but gain_by_day averages"),
        (spoil_plan, "it changed the plan"),
        (spoil_net, "it changed study.network.net"),
    ],
)
def test_check_evaluator_refuses(evaluate, words):
    broken = plugin(gridstow.Evaluator, evaluate=lambda _, study, plan, flow: evaluate(study, plan))
    study = quick.__wrapped__() if evaluate is spoil_net else quick()
    refused(check_evaluator, broken, words, study)


def test_the_wrong_check_or_a_class_is_refused():
    with pytest.raises(PluginError, match="use check_gain"):
        check_constraint(gain(honest), quick())
    with pytest.raises(PluginError, match="pass an instance"):
        check_gain(type(gain(honest)), quick())
