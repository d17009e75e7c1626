"""Rules and existing violations, on a line that carries 1,000 kVA and a 100 kVA transformer."""

import math
import re

import numpy as np
import pandapower as pp
import pytest
from typer.testing import CliRunner

import gridstow
import support
from gridstow.cli.app import app

RATED_KA = 1000 / (math.sqrt(3) * 10_000)
PEAK = np.where((np.arange(24) >= 17) & (np.arange(24) < 21), 1.0, 0.5)
LINE = {"name": "new", "r_ohm_per_km": 0.01, "x_ohm_per_km": 0.01, "max_i_ka": 1.0}
WIRES = {"reinforcement": {"lines": [LINE | {"cost_per_km": 1000}], "actions": ["replace"]}}


def village(load_kw=700, secondary_kw=130):
    net = support.feeder([load_kw], r_ohm=0.01, x_ohm=0.01, max_i_ka=RATED_KA)
    low = pp.create_bus(net, 0.4)
    pp.create_transformer_from_parameters(net, 1, low, 0.1, 10, 0.4, 0.1, 1, 0, 0)
    pp.create_load(net, low, secondary_kw / 1000, profile="load")
    return net


def study_of(net, load=PEAK, years=1, **limits):
    return gridstow.Study.from_pandapower(
        net,
        support.days(load=load),
        profiles={"timezone": "UTC"},
        horizon=support.HORIZON | {"years": years, "load_growth": 0.1, "build_years": "all"},
        tariff=support.TARIFF,
        plugins={"grid_limits": {"years": "all", **limits}, **WIRES},
    )


def places(study):
    """Each violated place, with the first year of its constraint."""
    return {p: c["first_year"] for c in gridstow.need(study).constraints for p in c["places"]}


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        # The line carries 830, 913 and 1,004 kVA, and is in series with the transformer.
        ([], {"trafo 0": 0, "line 0": 0}),
        ([{"below_kv": 1, "watch": False}], {"line 0": 2}),
        ([{"above_kv": 1, "watch": False}], {"trafo 0": 0}),
        ([{"below_kv": 10, "watch": False}], {"line 0": 2}),
        ([{"trafos": [0], "max_loading": 1.5}], {"trafo 0": 2, "line 0": 2}),
        ([{"lines": "all", "max_loading": 0.9}, {"trafos": "all", "watch": False}], {"line 0": 1}),
        ([{"watch": False}, {"lines": [0], "watch": True}], {"line 0": 2}),
        ([{"max_loading": 0.5}, {"max_loading": 2}], {}),
        # A later limit does not bring back what is not watched.
        ([{"below_kv": 1, "watch": False}, {"trafos": "all", "max_loading": 1.1}], {"line 0": 2}),
        ([{"max_loading": 2}, {"buses": [2], "min_voltage_pu": 0.9999}], {"bus 2": 0}),
    ],
)
def test_what_rules_select(rules, expected):
    assert places(study_of(village(), years=3, rules=rules)) == expected


@pytest.mark.parametrize(("one", "other"), [(1, 2), (2, 1)])
@pytest.mark.parametrize("wider", [{"min_voltage_pu": 0.9}, {"watch": False}])
def test_a_rule_on_a_bus_leaves_the_limit_of_a_bus_fused_with_it(one, other, wider):
    net = support.feeder([700], r_ohm=3, x_ohm=1, max_i_ka=RATED_KA)
    pp.create_switch(net, 1, pp.create_bus(net, 10), "b")
    pp.runpp(net, numba=False)
    assert 0.95 < net.res_bus.vm_pu[one] < 0.99
    tight = {"buses": [one], "min_voltage_pu": 0.99}
    assert places(study_of(net, rules=[tight, {"buses": [other], **wider}])) == {"bus 1": 0}
    assert places(study_of(net, rules=[tight, {"buses": [one, other], **wider}])) == {}


def test_a_winter_rating_spares_the_line_only_while_the_peak_is_in_winter():
    winter = [{"lines": "all", "months": [1], "max_loading": 1.3}]
    for february, cost in ((0.8, 0), (1.0, 1000)):
        load = np.r_[np.tile(PEAK, 31), february * np.tile(PEAK, 28)]
        result = gridstow.plan(study_of(village(1100, 10), load, rules=winter))
        assert (result.confirmed, -result.net_benefit) == (True, cost)
        days = result.evaluations["grid_limits"]["stress_days"]
        limits = {(day["date"][5:7], day["margins"]["max_loading"]["limit"]) for day in days}
        assert ("02", 1.0) in limits
        assert ("02", 1.3) not in limits


def test_a_transformer_that_nothing_can_mend_is_named_with_the_way_out():
    with pytest.raises(gridstow.InfeasibleError) as caught:
        gridstow.plan(study_of(village(), years=3))
    said = str(caught.value)
    assert re.search(r"in year 0, .* trafo 0 is about 130\.\d %, 30\.\d points above", said)
    assert "`existing` and `rules`" in said


def test_a_waived_limit_is_listed_and_the_others_hold():
    result = gridstow.plan(study_of(village(), years=3, existing="waive"))
    assert [(each["index"], each["year"]) for each in result.investments] == [(0, 2)]
    (listed,) = result.evaluations["grid_limits"]["existing"]
    assert (listed["place"], listed["limit"], listed["treatment"]) == ("trafo 0", 1, "waive")
    pp.runpp(net := village(), numba=False)
    assert listed["worst"] == pytest.approx(net.res_trafo.loading_percent[0] / 100, rel=1e-6)


def test_no_worse_holds_today_and_fails_with_growth():
    assert gridstow.plan(study_of(village(), existing="no_worse")).investments == ()
    need = gridstow.need(study_of(village(), years=2, existing="no_worse"))
    ((year,),) = [each["years"] for each in need.constraints]
    # The need is the year's growth beyond the transformer, but for the change in voltage.
    assert (year["year"], year["peak_kw"]) == (1, pytest.approx(13, rel=0.01))


@pytest.mark.parametrize("existing", ["waive", "no_worse"])
@pytest.mark.parametrize(("table", "peak_kw"), [("new_loads", 1000), ("new_generators", 300)])
def test_what_a_new_connection_causes_in_year_0_is_not_existing(existing, table, peak_kw):
    # Beside 350 kW of load, 1,650 kW make 2,000 kW one way, or 1,300 kW the other.
    net = support.feeder([350], r_ohm=0.01, x_ohm=0.01, max_i_ka=RATED_KA)
    new = {table: [{"name": "depot", "bus": 1, "p_kw": 1650}]}
    need = gridstow.need(support.study(net, plugins={"grid_limits": {"existing": existing}}, **new))
    assert need.existing == ()
    assert need.constraints[0]["years"][0]["peak_kw"] == pytest.approx(peak_kw, rel=1e-2)


def test_no_worse_keeps_a_new_load_off_an_overloaded_line():
    net = support.feeder([1100], r_ohm=0.01, x_ohm=0.01, max_i_ka=RATED_KA)
    new, limits = [{"name": "depot", "bus": 1, "p_kw": 200}], {"existing": "no_worse"}
    need = gridstow.need(support.study(net, plugins={"grid_limits": limits}, new_loads=new))
    assert need.existing[0]["worst"] == pytest.approx(1.1, rel=1e-3)
    assert need.constraints[0]["years"][0]["peak_kw"] == pytest.approx(200, rel=1e-2)


def test_a_line_that_is_replaced_loses_its_excuse():
    thin = {"reinforcement.lines": [LINE | {"max_i_ka": 1.1 * RATED_KA, "cost_per_km": 1}]}
    study = study_of(village(1200, 10), existing="waive")
    study = study.with_settings({f"plugins.{key}": each for key, each in thin.items()})
    built = [{"kind": "line", "index": 0, "type": "new", "action": "replace"}]
    assert gridstow.need(study).first_year is None
    assert gridstow.need(study, investments=built).first_year == 0


def test_check_warns_by_voltage_level_and_names_the_keys(tmp_path):
    def check(**limits):
        study_of(village(1200), **limits).save(path := tmp_path / "study.toml", overwrite=True)
        ran = CliRunner().invoke(app, ["check", str(path)])
        assert ran.exit_code == 0
        return " ".join(ran.stdout.split())

    high, low = re.findall(r"At [\d.]+ kV.*?\[plugins.grid_limits\]\.", check())
    assert re.match(r"At 10 kV.* line 0, at 133\.\d % against 100 %.* existing = ", high)
    assert re.match(r"At 0.4 kV.* trafo 0, at 130\.\d %.* below_kv = 1 and watch = false", low)
    assert "At 0.4 kV" not in check(rules=[{"below_kv": 1, "watch": False}])
    assert "no problems found" not in check()
    assert "already in year 0" not in check(existing="waive")


@pytest.mark.parametrize(
    ("rule", "said"),
    [
        (
            {"below_kv": 0.3, "watch": False},
            r"rules\[1\].below_kv selects nothing: .* 0.4 and 10 kV",
        ),
        ({"below_kv": 1, "lines": "all", "watch": False}, "below_kv with lines selects nothing"),
        ({"months": [12, 13], "max_loading": 1.2}, r"rules\[1\].months has 13"),
        ({"below_kv": 400, "watch": False}, "below_kv is 400, .* did you mean 0.4"),
        ({"above_kv": 1000, "watch": False}, "above_kv is 1000, .* did you mean 1"),
        ({"buses": "all", "min_voltage_pu": 230}, "min_voltage_pu is 230"),
        ({"buses": [7], "watch": False}, "buses has 7, which is not a supplied bus"),
        ({"lines": [7], "watch": False}, "lines has 7, but the network has no such line"),
        ({"lines": [], "watch": False}, "lines is empty"),
        ({"lines": "all", "buses": "all", "watch": False}, "make it two rules"),
        (
            {"buses": "all", "max_loading": 1.2},
            "max_loading is given, but the rule selects no line",
        ),
        ({"lines": "all"}, "watch is missing"),
        ({"buses": [1], "min_voltage_pu": 1.06}, "min_voltage_pu is 1.06 at bus 1"),
    ],
)
def test_bad_rules(rule, said):
    with pytest.raises(gridstow.InputError, match=said):
        study_of(village(), rules=[rule])
