"""`gridstow decide`: its files, resuming, and what goes wrong."""

import json
import re
import shutil

import pytest
from typer.testing import CliRunner

import gridstow
from gridstow.cli.app import app
from gridstow.sweep.workers import WorkerLostError
from results.made import ARBITRAGE, PLUGINS, InTurn, write_study
from support import ROOT, days

TWO_PRICES = """
[[scenarios]]
name = "cheap"
[[scenarios]]
name = "dear <b>"
set = { storage.cost_per_kwh = 50 }
"""


@pytest.fixture
def decide(monkeypatch):
    def run(path, *arguments, status=0, workers=None):
        if "--workers" not in arguments:
            monkeypatch.setattr(
                "gridstow.cli.sweeping.chosen_workers", lambda *_: workers or InTurn()
            )
        ran = CliRunner().invoke(app, ["decide", *map(str, (path, *arguments))])
        assert ran.exit_code == status, ran.output
        return " ".join(ran.output.split())

    return run


def stored(folder):
    return json.loads((folder / "decision.json").read_text())


def test_the_files(hedged):
    found, page = stored(hedged.folder), (hedged.folder / "decision.html").read_text("utf-8")
    documented = re.search(r"```json\n(.*?)```", (ROOT / "docs/scenarios.md").read_text(), re.S)
    shown = json.loads(documented[1])
    assert (found.pop("bound_kind"), found.pop("confirmed")) == ("estimated", True)
    assert json.loads(json.dumps(found), parse_float=lambda x: round(float(x))) == json.loads(
        documented[1], parse_float=lambda x: round(float(x))
    )
    assert list(found) == list(shown)
    for each in found["scenarios"]:
        result = gridstow.load_result(hedged.folder / each["name"])
        assert (result.status, result.net_benefit) == ("optimal", each["net_benefit"])
        assert (hedged.folder / each["name"] / "networks" / "year-0.json").is_file()
    for words in ("it is a hedge", "is worth 19,488 EUR", "heat%20pumps/report.html", "infeasible"):
        assert words in page
    assert "no plan with this year 0" in (hedged.folder / "flat/report.html").read_text("utf-8")


def test_it_resumes_and_a_dead_worker_loses_nothing(hedged, decide, tmp_path):
    answers = shutil.copytree(hedged.folder / "answers", tmp_path / "answers")
    next(path for path in answers.iterdir() if '"infeasible"' in path.read_text()).unlink()
    workers = InTurn({0: WorkerLostError("its worker died")})
    said = decide(hedged.path, "--out", tmp_path, workers=workers)
    assert (workers.tasks, said.count("(stored)")) == (2, 6)
    assert "Order now: 400 kWh of storage" in said
    assert stored(tmp_path) == stored(hedged.folder)


@pytest.mark.long
def test_a_side_solve_that_fails_costs_only_its_cell(decide, tmp_path):
    path, died = write_study(tmp_path, TWO_PRICES), WorkerLostError("its worker died")
    # The third task is the mean.
    said = decide(path, workers=InTurn({2: died, 3: died}), status=1)
    assert "Planning the mean failed" in said
    assert stored(tmp_path / "decision")["status"] == "optimal"
    assert "dear <b>" not in (tmp_path / "decision" / "decision.html").read_text("utf-8")


def test_an_infeasible_scenario_is_named_and_an_earlier_decision_is_kept(hedged, decide, tmp_path):
    sets = "--set", 'scenarios=[{name = "boom", set = {"horizon.load_growth" = 0.9}}]'
    assert 'In the scenario "boom"' in decide(hedged.path, "--out", tmp_path, *sets, status=3)
    assert (stored(tmp_path)["status"], stored(tmp_path)["bound"]) == ("infeasible", None)
    shutil.copy(hedged.folder / "decision.json", tmp_path)
    assert "is kept" in decide(hedged.path, "--out", tmp_path, *sets, status=3)
    assert stored(tmp_path) == stored(hedged.folder)


@pytest.mark.long
def test_scenarios_that_no_year_0_suits_together(hedged, decide, tmp_path):
    sets = "--set", 'scenarios.flat.set={"plugins.budget.max_initial_cost" = 100}'
    assert "no year 0 suits" in decide(hedged.path, "--out", tmp_path, *sets, status=3)


def test_a_users_file_is_not_replaced(hedged, decide, tmp_path):
    (tmp_path / "decision.html").write_text("mine")
    assert "not from an earlier decision" in decide(hedged.path, "--out", tmp_path, status=2)


def test_check_reads_the_scenarios(tmp_path):
    path = write_study(tmp_path, TWO_PRICES.replace("cost_per_kwh", "module_kwh"))
    ran = CliRunner().invoke(app, ["check", str(path)])
    assert (ran.exit_code, "changes storage.module_kwh" in ran.output) == (2, True)


@pytest.mark.long
def test_two_dask_workers_give_the_same_decision(decide, tmp_path):
    pytest.importorskip("distributed")
    path = write_study(tmp_path, "[plugins.nudge]" + TWO_PRICES)
    decide(path, "--plugin", PLUGINS, "--workers", 2, "--out", tmp_path / "two")
    decide(path, "--plugin", PLUGINS, "--out", tmp_path / "one")
    assert stored(tmp_path / "two") == stored(tmp_path / "one")


@pytest.mark.long
def test_a_mean_that_is_a_scenario_is_not_planned_again(decide, tmp_path):
    costs = (8.1, 10.2, 12.3)
    scenarios = "".join(
        f'[[scenarios]]\nname = "{cost}"\nset = {{ storage.cost_per_kwh = {cost} }}\n'
        for cost in costs
    )
    decide(write_study(tmp_path, scenarios), workers=(workers := InTurn()))
    # All build the same, which proves it. The fourth solve is that without storage.
    assert workers.tasks == 4
    found = stored(tmp_path / "decision")
    assert found["expected_net_benefit"] == pytest.approx(ARBITRAGE - 200 * 10.2 - 500, abs=0.1)
    assert found["value_of_information"] == 0
    assert "Plan for the mean" in (tmp_path / "decision" / "decision.html").read_text("utf-8")


@pytest.mark.long
def test_a_scenario_may_name_other_profiles(decide, tmp_path):
    scenarios = TWO_PRICES.replace("storage.cost_per_kwh = 50", 'profiles.file = "other.csv"')
    path = write_study(tmp_path, "[plugins.loss]" + scenarios)
    days(load=[0.5] * 16 + [5.0] * 8).rename_axis("time").to_csv(tmp_path / "other.csv")
    assert "takes profiles.file from the study itself" in decide(path)
    planned = gridstow.plan(gridstow.load_study(path, {"profiles.file": "other.csv"}))
    first, other = stored(tmp_path / "decision")["scenarios"]
    assert other["best_net_benefit"] == pytest.approx(planned.net_benefit, abs=1)
    assert other["net_benefit"] > first["net_benefit"] + 10
