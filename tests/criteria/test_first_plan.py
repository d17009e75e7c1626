"""A plan that holds is in hand before any search, whatever then goes wrong.

The line carries 2,078 kVA, and the two-hour peak is 2,299 kW in year 2 and 2,529 in year 3. The
cheapest new line costs 40,000, and 0.64 of that in year 2. A module of storage costs 5,000.
"""

import json
import re
import signal

import attrs
import pandapower as pp
import pyomo.environ as pyo
import pytest
from typer.testing import CliRunner

import gridstow
import support
from gridstow.alternatives import solving, verdict
from gridstow.cli.app import app
from gridstow.solve import joint
from gridstow.solve.program.scip import SolverError
from gridstow_plugins.construction import greedy
from options import judge

STORAGE = support.STORAGE | {"module_kwh": 400, "cost_per_kva": 10, "cycle": "free"}
STORAGE |= {"max_kwh_per_site": 4000, "max_kva_per_site": 500}
LIMITS = {"grid_limits": {"years": "all"}}
WIRES = {"reinforcement": {"lines": judge.TYPES}}


def study(plugins=LIMITS | WIRES, storage=None, growth=0.1, build_years=(0, 1, 2), **solver):
    return gridstow.Study.from_pandapower(
        support.feeder([1900], r_ohm=0.01, x_ohm=0.01, max_i_ka=0.12),
        support.days(load=[0.5] * 17 + [1.0] * 2 + [0.5] * 5),
        profiles={"timezone": "UTC"},
        horizon=support.HORIZON
        | {"years": 4, "interest": 0.25, "load_growth": growth, "build_years": build_years},
        tariff=support.TARIFF,
        solver={"gap": 1e-5} | solver,
        plugins=plugins,
        **({"storage": storage} if storage else {}),
    )


def assert_holds(result):
    assert result.confirmed
    net = support.feeder([1900], r_ohm=0.01, x_ohm=0.01, max_i_ka=0.12)
    for year in range(4):
        built = judge.built(net, [each for each in result.investments if each["year"] <= year])
        assert judge.holds(judge.solved(built, 1.1**year), 0.95)


def test_with_no_time_at_all():
    result = gridstow.plan(study(time_limit_s=1e-9))
    assert_holds(result)
    assert (result.status, result.gap, result.net_benefit) == ("time_limit", None, -32_000)


def test_with_storage_alone_and_no_time():
    # Year 3 lacks 451 kW for two hours: five inverter modules, and four of 240 deliverable kWh.
    result = gridstow.plan(study(LIMITS, STORAGE, time_limit_s=1e-9))
    assert (result.confirmed, result.sites) == (True, (gridstow.Site(1, 1600, 500, "storage"),))


def test_ctrl_c_keeps_it():
    pressed = []

    def press(progress):
        if progress.objective is not None and not pressed:
            pressed.append(signal.raise_signal(signal.SIGINT))

    result = gridstow.plan(study(), progress=press)
    assert_holds(result)
    assert result.status == "interrupted"


def test_a_solver_that_fails_leaves_it(monkeypatch):
    real = joint.Joint.solve

    def solve(self, stages, *arguments):
        if stages[-1].fixed is None:
            raise SolverError("it broke")
        return real(self, stages, *arguments)

    monkeypatch.setattr(joint.Joint, "solve", solve)
    result = gridstow.plan(study())
    assert_holds(result)
    assert (result.status, result.bound) == ("time_limit", None)
    assert any("A solver failed" in each and "it broke" in each for each in result.warnings)


def test_what_is_left_has_its_year_and_its_size():
    with pytest.raises(gridstow.InfeasibleError) as caught:
        gridstow.plan(study(growth=0.9))
    found = re.search(r"in year (\d), .* is about ([\d.]+) %", str(caught.value))
    assert "No plan was found that meets" in str(caught.value)
    # Replaced by the thick type, the line carries 6,062 kVA at 1 pu; year 2 has 6,859 kW.
    net = judge.built(
        support.feeder([6859], r_ohm=0.01, x_ohm=0.01, max_i_ka=0.12),
        [{"kind": "line", "index": 0, "type": "thick", "action": "replace"}],
    )
    loading = judge.solved(net).res_line["loading_percent"].max()
    assert (found[1], float(found[2])) == ("2", pytest.approx(loading, abs=0.06))


def test_a_plan_of_ones_own_is_judged_by_the_ac_flow_alone():
    late = [{"kind": "line", "index": 0, "type": "medium", "action": "replace", "year": 2}]
    with pytest.raises(gridstow.InfeasibleError, match=r"in year 1, .* about 100\.6 %"):
        gridstow.evaluate(study(), [], investments=late)  # 2,090 kW on 2,078 kVA


@attrs.frozen
class NeverWithoutStorage(gridstow.Constraint):
    """Refuses every plan that has no storage, and does nothing about it."""

    name = "fussy"

    def build(self, block, model):
        block.idle = pyo.Var(bounds=(0, 1))

    def refine(self, block, model, plan):
        return None if model.study.technologies else self


def test_an_unconfirmed_plan_enters_no_verdict():
    plugins = {"fussy": NeverWithoutStorage(), "arbitrage": {}, **WIRES}
    found = solving.compare(study(plugins, STORAGE, build_years=[0]))
    assert [each.result.confirmed for each in found] == [False, True, True]
    assert found.storage_value is None
    assert "is not known" in verdict.headline(found)
    assert "has not confirmed" in verdict.what(found.without_storage)


def test_an_unconfirmed_plan_is_not_recommended(tmp_path):
    gridstow.plan(study({"fussy": NeverWithoutStorage(), **WIRES}, build_years=[0])).write(tmp_path)
    stored = json.loads((tmp_path / "result.json").read_text())
    assert (stored["confirmed"], stored["gap"]) == (False, None)
    assert "<h1>No confirmed plan was found." in (tmp_path / "report.html").read_text()


def test_one_alternatives_failure_does_not_lose_the_others(monkeypatch, tmp_path):
    real = solving.optimise

    def optimise(own, *arguments):
        if "reinforcement" not in own.plugins:
            raise gridstow.GridstowError("the dispatch of a stress day failed")
        return real(own, *arguments)

    monkeypatch.setattr(solving, "optimise", optimise)
    study(storage=STORAGE | {"cost_per_kwh": 1000}).save(tmp_path / "study.toml")
    ran = CliRunner().invoke(app, ["compare", str(tmp_path / "study.toml")])
    assert (ran.exit_code, "stress day failed" in ran.stderr) == (1, True)
    stored = json.loads((tmp_path / "compare/alternatives.json").read_text())
    found = [(each["confirmed"], each["net_benefit"]) for each in stored["alternatives"].values()]
    assert (found, stored["storage_value"]) == ([(True, -32e3), (False, None), (True, -32e3)], 0)


def test_each_choice_of_switched_banks_is_tried():
    # 2,000 kW leave the line room for 565 kvar either way, and the load draws 1,500. The second
    # gives too little and both give too much, and the one beats the other.
    net = support.feeder([2000 + 1500j, 0], r_ohm=0.001, x_ohm=0.001, max_i_ka=0.12)
    banks = {"module_kvar": 100, "max_kvar_per_site": 2000, "cost_per_kvar": 1, "switched": True}
    built = [{"kind": "capacitor", "bus": bus, "kvar": kvar} for bus, kvar in ((1, 1600), (2, 900))]
    plugins = {"grid_limits": {}, "capacitors": banks}
    result = gridstow.evaluate(support.study(net, plugins=plugins), [], investments=built)
    (day,) = result.evaluations["grid_limits"]["stress_days"]
    assert [each["is_on"][0] for each in day["on_call"]] == [True, False]


def test_a_construction_that_is_cut_short_says_what_is_left(monkeypatch):
    def interrupt(*_):
        signal.raise_signal(signal.SIGINT)
        return real(*_)

    real = greedy.Rows.of
    monkeypatch.setattr(greedy.Rows, "of", interrupt)
    # Nothing is bought yet, so year 3 has its 2,529 kW on 2,078 kVA.
    with pytest.raises(gridstow.GridstowError, match=r"in year 3, .* line 0 is about 121\.7 %"):
        gridstow.plan(study())


def test_the_tie_that_is_cheapest_to_mend_need_not_be_the_one_that_violates_least():
    """Lines 1 and 2 carry 2,078 kVA. With line 0 out, a tie puts 2,150 kW on 1, or 2,250 on 2."""
    net = support.feeder([1000, 1150, 1250], [0, 0, 0], r_ohm=0.01, x_ohm=0.01, max_i_ka=0.12)
    for bus in (2, 3):
        pp.create_line_from_parameters(net, 1, bus, 1, 0.01, 0.01, 0, 1, in_service=False)
    limits = {"grid_limits": {"outages": [{"line": 0, "restore": "auto"}]}}

    def planned(**more):
        return gridstow.plan(
            gridstow.Study.from_pandapower(
                net,
                support.days(load=[0.5] * 17 + [1.0] * 2 + [0.5] * 5),
                profiles={"timezone": "UTC"},
                horizon=support.HORIZON | {"years": 1},
                tariff=support.TARIFF,
                **more,
            )
        )

    wires = {"reinforcement": {"lines": [judge.TYPES[0] | {"candidates": [2]}]}}
    assert [each["index"] for each in planned(plugins=limits | wires).investments] == [2]
    # 172 kW too much for two hours: two modules of 100 kVA, and two of 240 deliverable kWh.
    result = planned(plugins=limits, storage=STORAGE | {"candidates": [3]})
    assert result.sites == (gridstow.Site(3, 800, 200, "storage"),)
