"""`need`, and the need's place in `compare`."""

import json
import re
import shlex

import pytest

import support
from needs.stated import study

PLUGIN = """
import gridstow
from needs.stated import constraint, existing, outage, stating

Stated = stating(
    *(constraint(f"line {n} of a very long name", outage=outage(n)) for n in range(300)),
    existing=[existing(f"trafo {n}") for n in range(2000)],
    not_secured=["line 5"],
)

class Broken(Stated):
    name = "broken"

    def need(self, study, investments, tell):
        raise ValueError("no luck")

@gridstow.hookimpl
def gridstow_constraints():
    return [Stated, Broken]
"""
STATED = ("--plugin", "own.py", "--set", "plugins.stated={}")
CAPACITORS = {"module_kvar": 100, "max_kvar_per_site": 300, "cost_per_kvar": 10}


@pytest.fixture(autouse=True)
def _files(tmp_path):
    (tmp_path / "own.py").write_text(PLUGIN)
    study().save(tmp_path / "s" / "study.toml")


def test_300_constraints_fit_on_a_screen(run, tmp_path):
    assert not re.search("tariff|storage", (tmp_path / "s/study.toml").read_text())
    ran = run("need", "s/study.toml", *STATED)
    summary = ran.stdout.partition("\nWarnings")[0].splitlines()
    assert summary[1] == "If nothing is built, the network violates a limit from year 2."
    assert len(summary) <= 24
    for words in ("300 constraints", "292 more", "2,000 limits", "1 branch is not secured"):
        assert words in ran.stdout
    assert "counting by hand" in ran.stderr
    assert "counting by hand" not in ran.stdout
    assert len(json.loads((tmp_path / "s/need/need.json").read_text())["constraints"]) == 300


def test_no_need_is_no_error(run):
    assert "no limit is violated in years 0–3." in run("need", "s/study.toml").stdout


def test_a_plan_is_built_without_its_storage(run, tmp_path):
    study().with_plugins(capacitors=CAPACITORS).save(tmp_path / "study.toml")
    bank = {"kind": "capacitor", "bus": 2, "kvar": 200}
    site = {"bus": 1, "energy_kwh": 100, "power_kva": 100}
    (tmp_path / "plan.json").write_text(json.dumps({"investments": [bank], "sites": [site]}))
    said = run("need", "study.toml", "--plan", "plan.json", "--out", "left", *STATED).stdout
    assert "With the plan's 1 investment" in said
    assert "storage is left out" in said
    stored = json.loads((tmp_path / "left/need.json").read_text())
    assert stored["investments"][0].items() >= bank.items()
    assert "storage is left out" in " ".join(stored["notices"])


def test_all_bad_input_is_listed_at_once(run, tmp_path):
    (tmp_path / "need.csv").write_text("mine")
    bad = ("--set", "horizon.years=0", "--plan", "none.json", "--out", ".")
    said = run("need", "s/study.toml", *bad, status=2).stderr
    for words in ("3 problems", "horizon.years", "none.json", "need.csv"):
        assert words in said
    (tmp_path / "plan.toml").write_text('[[investments]]\nkind = "line"')
    said = run("need", "s/study.toml", "--plan", "plan.toml", status=2).stderr
    assert "plan.toml: investment 1: the study has no option" in said
    assert not (tmp_path / "s/need").exists()


@pytest.mark.parametrize(
    "command", ["plan", "evaluate --site 1:100:100", "compare", "check", "decide", "sweep"]
)
def test_the_other_commands_refuse_a_study_without_a_tariff(run, tmp_path, command):
    study(storage=support.STORAGE).save(tmp_path / "study.toml")
    name, *more = command.split()
    assert "study.toml: tariff is missing" in run(name, "study.toml", *more, status=2).output


def test_a_failure_of_the_need_does_not_cost_the_comparison(run, tmp_path):
    study(storage=support.STORAGE, tariff=support.TARIFF).save(tmp_path / "study.toml")
    broken = ("--plugin", "own.py", "--set", "plugins.broken={}")
    assert "no luck" in run("need", "study.toml", *broken, status=1).stderr
    assert "no luck" in run("compare", "study.toml", *broken).stdout
    stored = json.loads((tmp_path / "compare/alternatives.json").read_text())
    assert (stored["need"], stored["storage_value"]) == (None, 0)
    assert "no luck" in (tmp_path / "compare/alternatives.html").read_text("utf-8")


def test_the_commands_and_the_code_of_the_manual_run(run):
    page = (support.ROOT / "docs" / "need.md").read_text("utf-8")
    commands, code = re.findall(r"```\w+\n(.*?)```", page, re.DOTALL)
    for command in commands.splitlines():
        run(*shlex.split(command)[1:])
    exec(code, found := {})
    assert found["need"].constraints
