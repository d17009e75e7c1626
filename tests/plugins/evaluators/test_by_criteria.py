"""With `grid_limits` on, the AC check and the curtailment pair judge by its criteria."""

import copy

import attrs
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy.optimize import brentq

import gridstow
import support
from feeders import opendss, variant
from gridstow import Measure, NewLine
from gridstow.study.measures import Investment
from gridstow_plugins.constraints.grid_limits import GridLimits
from hand_plans import evaluation, hand_plan

Z = 1e-5  # one ohm at 10 kV, per unit on 1 kVA
HALF = 4380  # hours of a year, for each of the two recorded days
NO_SECONDARIES = {"rules": [{"below_kv": 1, "watch": False}]}
WINTER = {"rules": [{"lines": "all", "months": [12, 1], "max_loading": 1.3}]}
LINE = {"index": 0, "r_ohm_per_km": 1.0, "x_ohm_per_km": 1.0, "max_i_ka": 0.1}


def study_of(net, limits, label, january=1.0, february=1.0, more=(), **tables):
    """The last day of January and the first of February."""
    frame = support.days(load=np.repeat([january, february], 24)).shift(30, freq="D")
    plugins = {label: {}, **dict(more)} | ({} if limits is None else {"grid_limits": limits})
    return support.study(net, frame, plugins=plugins, **tables)


def judged(net, limits, label, *loads, schedules=(), line=None, **tables):
    """A `line` is built in year 1."""
    study = study_of(net, limits, label, *loads, **tables)
    plan = hand_plan(study, schedules)
    if line:
        measure = Measure(kind="test", place={}, effect=line, price=1)
        plan = attrs.evolve(
            plan,
            years=range(1, 2),
            earlier=(attrs.evolve(plan, years=range(1)),),
            investments=(Investment(plugin="test", measure=measure, year=1, units=1),),
        )
    return evaluation(study, plan, label)


def solved(net, scaling=1.0):
    net = copy.deepcopy(net)
    net.load["scaling"] = net.sgen["scaling"] = scaling
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    return net


def hours(found, state, case="without"):
    return pytest.approx(list(found.figures[case]["hours_per_year"][state]))


def by_bus(found):
    return {c.title: c for c in found.sections[0].charts if "each bus" in c.title}


def with_secondary(net):
    """Bus 2, at 400 V behind 250 kVA."""
    pp.create_bus(net, 0.4)
    pp.create_transformer_from_parameters(net, 1, 2, 0.25, 10, 0.4, 4, 6, 0, 0)
    return net


def exporting(kw, max_i_ka=1.0):
    net = support.feeder([0], max_i_ka=max_i_ka)
    pp.create_sgen(net, 1, kw / 1000, profile="load")
    return net


def kw_at_voltage(v):
    """The export over 1 + 1j ohm: (v² − Zp)² + (Zp)² = v²."""
    return (v**2 - np.sqrt(2 * v**2 - v**4)) / (2 * Z)


def kw_at_current(ka, z=Z):
    """The same at a current i: (v − z·i)² + (z·i)² = 1, and p = v·i."""
    i = 1e4 * 3**0.5 * ka
    return i * (z * i + np.sqrt(1 - (z * i) ** 2))


@pytest.mark.parametrize(
    ("limits", "low", "full"),
    [
        (None, 0, 0),
        ({"min_voltage_pu": 0.975}, HALF, 0),
        ({"max_loading": 0.15}, 0, HALF),
        ({"rules": [{"months": [2], "min_voltage_pu": 0.99}]}, HALF, 0),
        # The supply is at 1 pu, and no plan could change that.
        ({"max_voltage_pu": 0.995}, 0, 0),
    ],
)
def test_the_hours_outside_are_those_of_the_general_limits(limits, low, full):
    # In January 3 MW drop about 3 % and load the line to 18 %; in February half of that.
    found = judged(support.feeder([3000]), limits, "ac_check", 1.0, 0.5)
    assert hours(found, "under_voltage") == [low]
    assert hours(found, "overloaded") == [full]
    assert hours(found, "outside_limits") == [low + full]
    assert ("within" in found.findings[0]) == (not low + full)
    assert ("grid_limits" in found.findings[0]) == (limits is not None)


def test_of_several_the_tightest_holds_in_each_month():
    study = study_of(support.feeder([2000], max_i_ka=0.1), WINTER, "ac_check")
    february = {"rules": [{"months": [2], "min_voltage_pu": 0.99}], "max_loading": 2}
    other = study_of(support.feeder([2000]), february, "ac_check").plugins["grid_limits"]
    assert isinstance(other, GridLimits)
    study = attrs.evolve(study, plugins={**study.plugins, "other": other})
    found = evaluation(study, hand_plan(study), "ac_check")
    assert hours(found, "overloaded") == [HALF]
    assert hours(found, "under_voltage") == [HALF]
    assert hours(found, "outside_limits") == [HALF]
    assert {title: c.series["Lower limit"][1] for title, c in by_bus(found).items()} == {
        "Voltage range at each bus, year 0 (Jan)": 0.95,
        "Voltage range at each bus, year 0 (Feb)": 0.99,
    }


def test_an_unwatched_secondary_sets_no_headline_and_no_warning():
    net = with_secondary(support.feeder([1000]))
    pp.create_load(net, 2, 0.3, 0.1, profile="load")
    exact = solved(net)
    everything = judged(net, {}, "ac_check", schedules={2: -20})
    assert everything.figures["without"]["min_voltage_pu"] == pytest.approx(
        [exact.res_bus.vm_pu[2]]
    )
    assert hours(everything, "outside_limits") == [8760]
    assert everything.figures["plan_worsens_limits"]

    found = judged(net, NO_SECONDARIES, "ac_check", schedules={2: -20})
    figures = found.figures["without"]
    assert figures["min_voltage_pu"] == pytest.approx([exact.res_bus.vm_pu[1]])
    assert figures["max_loading"] == pytest.approx([exact.res_line.loading_percent[0] / 100])
    assert hours(found, "outside_limits", "with") == [0]
    assert not found.figures["plan_worsens_limits"]
    assert [chart.x for chart in by_bus(found).values()] == [[0, 1]]


def test_a_warning_compares_each_month_with_its_own_rating():
    net, more = support.feeder([2000], max_i_ka=0.1), 100
    found = judged(net, WINTER, "ac_check", 1.0, 0.82, schedules={1: -more})
    before, after = (solved(net, s).res_line.loading_percent[0] for s in (0.82, 0.82 + more / 2000))
    assert before < 100 < after < solved(net).res_line.loading_percent[0] < 120
    assert hours(found, "overloaded") == [0]
    assert hours(found, "overloaded", "with") == [HALF]
    assert (
        f"In year 0 (Feb), line 0 reaches {after:.1f} % of its rating, against {before:.1f} % "
        "without the plan and a limit of 100 %."
    ) in found.warnings[0]


@pytest.mark.parametrize(
    ("existing", "expected"),
    [("mend", [8760, 8760]), ("no_worse", [0, HALF]), ("waive", [0, 0])],
)
def test_what_is_violated_today(existing, expected):
    net, horizon = support.feeder([6000], max_i_ka=0.3), {"years": 2, "load_growth": 0.05}
    found = judged(net, {"existing": existing}, "ac_check", 1.0, 0.9, horizon=horizon)
    assert hours(found, "under_voltage") == expected
    assert hours(found, "overloaded") == expected
    limit = {"mend": 0.95, "no_worse": solved(net).res_bus.vm_pu[1], "waive": None}[existing]
    for chart in by_bus(found).values():
        assert chart.series["Lower limit"] == pytest.approx([0.95, limit])
    assert (found.figures["without"]["max_loading"][0] is None) == (existing == "waive")


@pytest.mark.parametrize(
    ("limits", "parallel", "kw", "expected"),
    [
        (WINTER, True, 4000, [8760, HALF]),  # 118 % in each of the two
        ({"existing": "waive"}, False, 2000, [0, 8760]),  # a new line has no excuse
    ],
)
def test_a_new_line_has_its_own_limits(limits, parallel, kw, expected):
    line = NewLine(**LINE | {"max_i_ka": 0.1 if parallel else 0.11}, parallel=parallel)
    net = support.feeder([kw], max_i_ka=0.1)
    found = judged(net, limits, "ac_check", line=line, horizon={"years": 2})
    assert hours(found, "overloaded", "with") == expected


CURTAILED = {  # the limits, the line's rating, and what 7 MW may export in January and February
    "its own": (None, 1.0, [kw_at_voltage(1.05)] * 2),
    "tighter": ({"max_voltage_pu": 1.03}, 1.0, [kw_at_voltage(1.03)] * 2),
    "wider": ({"max_voltage_pu": 1.06}, 1.0, [kw_at_voltage(1.06)] * 2),
    "loading": ({"max_loading": 0.8}, 0.1, [kw_at_current(0.08)] * 2),
    "winter": (WINTER, 0.1, [kw_at_current(0.13), kw_at_current(0.1)]),
    "no voltages": ({"rules": [{"buses": "all", "watch": False}]}, 0.35, [kw_at_current(0.35)] * 2),
    "one month": (
        {"rules": [{"months": [1], "watch": False}]},
        1.0,
        [7000, kw_at_voltage(1.05)],
    ),
}


@pytest.mark.parametrize(("limits", "max_i_ka", "most_kw"), CURTAILED.values(), ids=CURTAILED)
def test_generation_is_curtailed_to_the_limits_of_its_month(limits, max_i_ka, most_kw):
    found = judged(exporting(7000, max_i_ka), limits, "curtailment")
    expected = HALF * (7000 - np.array(most_kw)).sum()
    assert found.figures["kwh_without"] == pytest.approx([expected], rel=2e-4)
    assert not found.warnings


def test_nothing_is_curtailed_for_an_unwatched_secondary():
    net = with_secondary(support.feeder([0]))
    pp.create_sgen(net, 2, 0.4, profile="load")
    assert solved(net).res_trafo.loading_percent[0] > 140
    assert judged(net, {}, "curtailment").figures["kwh_without"][0] > 8760 * 100
    assert judged(net, NO_SECONDARIES, "curtailment").figures["kwh_without"] == [0]


@pytest.mark.parametrize(("existing", "kw"), [("no_worse", 700), ("waive", 0)])
def test_only_growth_is_curtailed_at_a_limit_that_is_violated_today(existing, kw):
    horizon = {"years": 2, "generation_growth": 0.1}
    net = exporting(7000, 0.3)
    found = judged(net, {"existing": existing}, "curtailment", 1.0, 0.9, horizon=horizon)
    assert found.figures["kwh_without"] == pytest.approx([0, HALF * kw], rel=2e-4)
    assert found.figures["hours_without"] == pytest.approx([0, HALF * bool(kw)])


def test_the_hour_that_sets_a_limit_is_within_it():
    net = support.feeder([0] * 8, parents=[0] * 8, max_i_ka=0.1)
    pp.create_sgens(net, range(1, 9), np.linspace(6, 9, 8), profile=["load"] * 8)
    limits = {"existing": "no_worse"}
    assert hours(judged(net, limits, "ac_check"), "outside_limits") == [0]
    assert judged(net, limits, "curtailment").figures["hours_without"] == [0]


def test_a_parallel_line_shares_the_winter_rating():
    line, horizon = NewLine(**LINE, parallel=True), {"years": 2}
    found = judged(exporting(5000, 0.1), WINTER, "curtailment", line=line, horizon=horizon)
    expected = [
        HALF * sum(5000 - kw_at_current(lines * ka, Z / lines) for ka in (0.13, 0.1))
        for lines in (1, 2)
    ]
    assert found.figures["kwh_with"] == pytest.approx(expected, rel=2e-4)


@pytest.mark.parametrize(
    ("limits", "most_kw"),
    [
        ({"max_loading": 1.2}, [kw_at_current(0.12)] * 2),
        (WINTER, [kw_at_current(0.13), kw_at_current(0.1)]),
        ({"rules": [{"above_kv": 1, "months": [1], "watch": False}]}, [2400, kw_at_current(0.1)]),
        ({"existing": "waive"}, [2400, 2400]),
        ({"existing": "no_worse"}, [2400, 2400]),
    ],
)
def test_the_term_prices_the_same_curtailment(limits, most_kw):
    """In one hour a day, whose surplus a large battery takes whole."""
    noon = np.tile(np.arange(24) == 12, 2)
    frame = support.days(load=1.0 * noon).shift(30, freq="D")
    plugins = {"optimized_curtailment": {}, "curtailment": {}, "grid_limits": limits}
    storage = {"max_kwh_per_site": 1000, "max_kva_per_site": 1000}
    study = support.study(exporting(2400, 0.1), frame, plugins=plugins, storage=storage)
    figures = gridstow.evaluate(study, [(1, 1000, 1000)]).evaluations
    cost = 0.1 * 365 / 2 * (2400 - np.array(most_kw)).sum()
    term = figures["optimized_curtailment"]
    assert sum(each["cost_without"] for each in term["limits"]) == pytest.approx(cost, rel=2e-4)
    assert term["replayed_gain"] == pytest.approx(cost, rel=1e-2)
    assert figures["curtailment"]["gain"] == pytest.approx(cost, rel=1e-2)


def on_orchard(tmp_path, file, limits, label, **network):
    """Two like days at the file's own loads."""
    time = pd.date_range("2021-01-31", periods=48, freq="h", tz="UTC", name="time")
    pd.DataFrame({"rural1": 1.0, "solar_a": 1.0}, time).to_csv(tmp_path / "days.csv")
    changes = {
        "network.file": str(file),
        **{f"network.{key}": value for key, value in network.items()},
        "profiles": {"file": str(tmp_path / "days.csv"), "timezone": "UTC"},
        "horizon.segments": 1,
        "horizon.years": 1,
        "plugins": {label: {}, "grid_limits": limits},
    }
    study = gridstow.load_study(support.EXAMPLES / "three-phase.toml", changes)
    return evaluation(study, hand_plan(study), label)


def voltages(dss):
    circuit = dss.ActiveCircuit
    buses = [name.partition(".")[0] for name in circuit.AllNodeNames]
    return pd.Series(circuit.AllBusVmagPu, buses)


def test_an_opendss_feeder_is_judged_by_its_primary(tmp_path):
    file = variant(tmp_path, "Load.cottages2.kvar=160\n")
    with opendss(file) as dss:
        every = voltages(dss)
    lowest = every.drop(["plant", "cottages"]).min()
    between = float(lowest + every.min()) / 2
    assert every.min() < lowest - 0.004
    january = {"months": [1], "above_kv": 1, "min_voltage_pu": float(lowest) + 0.002}
    for limits, low, worst in (
        ({}, 8760, every.min()),
        (NO_SECONDARIES, 0, lowest),
        ({"rules": [*NO_SECONDARIES["rules"], january]}, HALF, lowest),
        ({"existing": "no_worse"}, 0, every.min()),
    ):
        limits = limits | {"min_voltage_pu": between}
        found = on_orchard(tmp_path, file, limits, "ac_check", controls=False)
        assert hours(found, "under_voltage") == [low]
        assert found.figures["without"]["min_voltage_pu"] == pytest.approx([worst], abs=1e-5)


def test_an_opendss_feeder_is_curtailed_to_the_rating_of_the_month(tmp_path):
    file = variant(tmp_path, "Generator.roofs.kw=4000\n")
    rules = [
        {"watch": False},
        {"lines": ["spur"], "watch": True, "max_loading": 0.3},
        {"lines": ["spur"], "months": [1], "max_loading": 0.4},
    ]
    found = on_orchard(tmp_path, file, {"rules": rules}, "curtailment", controls=False)
    with opendss(file, "set controlmode=off") as dss:

        def excess(kw, loading):
            dss.Text.Command = f"generator.roofs.kw={kw}"
            dss.Text.Command = "solve"
            dss.ActiveCircuit.SetActiveElement("line.spur")
            return max(dss.ActiveCircuit.ActiveCktElement.CurrentsMagAng[::2]) / 340 - loading

        cut_kw = [4000 - brentq(excess, 1000, 4000, (each,), xtol=0.01) for each in (0.4, 0.3)]
    assert found.figures["kwh_without"] == pytest.approx([HALF * sum(cut_kw)], rel=3e-4)
