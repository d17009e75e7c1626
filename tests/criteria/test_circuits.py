"""A branch of several circuits goes out whole, and the user is told how to check one."""

import math

import pandapower as pp
import pytest

import gridstow
import support

RATED_KA = 1000 / (math.sqrt(3) * 10_000)
SAID = "single circuit is not checked for line 0:"


def double_line():
    net = support.feeder([1100], r_ohm=0.01, x_ohm=0.01, max_i_ka=RATED_KA)
    net.line["parallel"] = 2
    return net


def study_of(net, outages):
    return support.study(net, plugins={"grid_limits": {"outages": outages}})


def is_warned(study):
    (limits,) = (each for each in study.plugins.values() if each.name == "grid_limits")
    every = (
        limits.doubts(study, print),
        limits.need(study, (), print)["warnings"],
        gridstow.plan(study).warnings,
    )
    return {any(SAID in each for each in warnings) for warnings in every}


@pytest.mark.parametrize("outages", ["all", [{"line": "all", "restore": "auto"}]])
def test_check_need_and_plan_warn_of_a_double_line(outages):
    assert is_warned(study_of(double_line(), outages)) == {True}


def test_a_double_line_that_is_never_out_gets_no_warning():
    assert is_warned(study_of(double_line(), [{"trafo": "all"}])) == {False}


def test_a_named_outage_of_a_double_line_is_refused_with_the_way_out():
    with pytest.raises(gridstow.InputError, match=r"go out together; .* as a line of its own"):
        study_of(double_line(), [{"line": 0, "restore": "auto"}])


def test_circuits_of_their_own_are_lost_one_at_a_time():
    net = double_line()
    net.line["parallel"] = 1
    pp.create_line_from_parameters(net, 0, 1, 1.0, 0.01, 0.01, 0.0, RATED_KA)
    need = gridstow.need(study_of(net, "all"))
    # Either circuit alone carries 1,000 of the 1,100 kW.
    peaks = [each["years"][0]["peak_kw"] for each in need.constraints]
    assert peaks == pytest.approx([100, 100], rel=1e-2)
