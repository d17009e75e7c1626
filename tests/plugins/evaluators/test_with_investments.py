"""The AC check and curtailment on the network as each year has it, with pandapower as the judge."""

import copy

import attrs
import numpy as np
import pandapower as pp
import pytest

import gridstow
import support
from gridstow import Measure, NewCapacitor, NewLine, OnCall
from gridstow.study.measures import Investment
from hand_plans import evaluation, hand_plan

NIGHT = np.arange(24) < 6
LINE = {"index": 0, "r_ohm_per_km": 0.5, "x_ohm_per_km": 0.8, "max_i_ka": 0.3}


def beside(net):
    pp.create_line_from_parameters(net, 0, 1, 1.0, 0.5, 0.8, 0, 0.3)


def instead(net):
    net.line[["r_ohm_per_km", "x_ohm_per_km", "max_i_ka"]] = 0.5, 0.8, 0.3


# What is bought in year 1, the same in pandapower, and the share of the day in which it acts.
CASES = {
    "parallel": (NewLine(**LINE, parallel=True), beside, 1),
    "replaced": (NewLine(**LINE), instead, 1),
    "fixed bank": (NewCapacitor(1, 400), lambda net: pp.create_shunt(net, 1, -0.4), 1),
    "switched bank": (
        OnCall(bus=1, kva=400j, is_shunt=True),
        lambda net: pp.create_shunt(net, 1, -0.4),
        0.25,
    ),
    "contract": (OnCall(bus=1, kva=300), lambda net: pp.create_sgen(net, 1, 0.3), 0.25),
}


def valued(net, effect, label):
    """Without storage: nothing in year 0, and the measure in year 1."""
    study = support.study(net, plugins={label: {}}, horizon={"years": 2})
    measure, plan = Measure(kind="test", place={}, effect=effect, price=1), hand_plan(study)
    plan = attrs.evolve(
        plan,
        years=range(1, 2),
        earlier=(attrs.evolve(plan, years=range(1)),),
        investments=(Investment(plugin="test", measure=measure, year=1, units=1),),
        switched_on={measure: 1.0 * NIGHT} if isinstance(effect, OnCall) else {},
    )
    return evaluation(study, plan, label)


def solved(net, change=None):
    net = copy.deepcopy(net)
    if change:
        change(net)
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    return net


@pytest.mark.parametrize(("effect", "change", "share"), CASES.values(), ids=CASES)
def test_the_ac_check_takes_each_year_as_it_stands(effect, change, share):
    net = support.feeder([3000 + 1500j], max_i_ka=0.195)
    before, after = solved(net), solved(net, change)
    found = valued(net, effect, "ac_check")
    figures, worst = found.figures, after if share == 1 else before
    saved_kw = 1000 * (before.res_line.pl_mw.sum() - after.res_line.pl_mw.sum())
    value = 365 * (20 * 0.1 + 4 * 0.3 if share == 1 else 6 * 0.1)
    assert figures["loss_gain_ac_by_year"] == pytest.approx([0, value * saved_kw])
    assert figures["loss_gain_linear"] == pytest.approx(figures["loss_gain_ac"], rel=0.15)
    for case, last in (("without", before), ("with", worst)):
        lowest = [each.res_bus.vm_pu.min() for each in (before, last)]
        assert figures[case]["min_voltage_pu"] == pytest.approx(lowest)
        loading = [each.res_line.loading_percent.max() / 100 for each in (before, last)]
        assert figures[case]["max_loading"] == pytest.approx(loading)
    assert figures["with"]["hours_per_year"]["overloaded"] == pytest.approx(
        [8760, 8760 * (1 - share)]
    )
    assert not figures["plan_worsens_limits"]


@pytest.mark.parametrize(("effect", "change", "share"), CASES.values(), ids=CASES)
def test_curtailment_takes_each_year_as_it_stands(effect, change, share):
    net = support.feeder([0], r_ohm=6.0, x_ohm=2.0)
    pp.create_sgen(net, 1, 12.0, profile="load")
    figures = valued(net, effect, "curtailment").figures
    without_kwh, with_kwh = figures["kwh_without"], figures["kwh_with"]
    assert with_kwh[0] == without_kwh[0] == without_kwh[1]
    net.sgen["p_mw"] -= (with_kwh[1] - (1 - share) * without_kwh[1]) / (8760e3 * share)
    after = solved(net, change)
    worst = max(after.res_bus.vm_pu.max() / 1.05, after.res_line.loading_percent.max() / 100)
    assert worst == pytest.approx(1, abs=3e-4)


def test_a_capacitor_that_lifts_the_voltage_too_far_costs_all_the_generation():
    net = support.feeder([0], x_ohm=4.0)
    pp.create_sgen(net, 1, 0.5, profile="load")
    figures = valued(net, NewCapacitor(1, 1500), "curtailment").figures
    assert figures["kwh_with"] == pytest.approx([0, 8760 * 500])
    assert figures["gain"] < 0


@pytest.mark.long
def test_a_study_without_storage_runs_them_all():
    net = support.feeder([800 + 400j])
    pp.create_sgen(net, 1, 7.0, profile="load")
    banks = {"module_kvar": 100, "max_kvar_per_site": 600, "cost_per_kvar": 2}
    plugins = {"loss": {}, "capacitors": banks, "ac_check": {}, "optimized_curtailment": {}}
    study = gridstow.Study.from_pandapower(
        net,
        support.days(load=1.0),
        profiles={"timezone": "UTC"},
        horizon=support.HORIZON,
        tariff=support.TARIFF,
        plugins=plugins,
    )
    # A bank saves losses, but raises the voltage for which the generator is curtailed.
    result = gridstow.plan(study.with_plugins(curtailment={}))
    assert not result.failures
    assert not result.investments
    blind = gridstow.plan(study.with_plugins(curtailment={}, optimized_curtailment=None))
    assert blind.investments
    assert blind.net_benefit < 0 < blind.terms["loss"]
