"""What was written against release 0.2.0 still runs, and what it stored opens whole."""

import json
import re
import runpy
import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest

import gridstow
from released.comparing import lost, near, read, run
from results.made import InTurn

STORED = Path(__file__).with_name("stored_0_2_0")
COMPARED = ("compare/without_storage", "compare/storage_only", "compare/everything")
DECIDED = ("decision/flat", "decision/fast")
MONEY = ("objective", "net_benefit", "terms", "costs", "gains", "waiting_saves")
PLAN = ("status", "sites", "purchases", "investments", "parts", "steering", "failures")
# Whether these appear depends on the stress days that the solver picks.
OF_SOME_DAYS = re.compile(r"\.outage\.|\.on_call")


@pytest.fixture(autouse=True)
def copied(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "stored"))


def in_order(investments):
    """Their order is not promised, and no two of a year cost the same."""
    return sorted(investments, key=lambda each: (each["year"], each["cost"]))


def keys(value, place=""):
    """Every key at any depth, whichever entry of a list has it."""
    if isinstance(value, dict):
        inner = (keys(each, f"{place}.{key}") | {f"{place}.{key}"} for key, each in value.items())
        return set().union(*inner)
    return set().union(*(keys(each, place) for each in value)) if isinstance(value, list) else set()


def without(figures, *names):
    return {key: value for key, value in figures.items() if key not in names}


def assert_is_solved_again_alike(folder):
    old, new = read(STORED / folder / "result.json"), read(f"{folder}/result.json")
    assert new["solver"] != old["solver"] or old["status"] == "infeasible"
    for each in (old, new):
        each["investments"] = in_order(each["investments"])
    assert not lost({key: old[key] for key in (*MONEY, *PLAN)}, new, near)
    assert not lost({key: old[key] for key in ("settings", "inputs")}, new)
    assert set(old) <= set(new)
    assert set(old["solver"]) - {"rounds", "build_seconds"} <= set(new["solver"])
    missing = keys(old["evaluations"]) - keys(new["evaluations"])
    assert not {key for key in missing if not OF_SOME_DAYS.search(key)}
    for label, names in {
        "grid_limits": ("confirmed", "years"),
        "standby": ("kwh_per_day",),
    }.items():
        for name in old["evaluations"].get(label, {}).keys() & names:
            assert new["evaluations"][label][name] == old["evaluations"][label][name]
    assert set(old["files"]) <= set(new["files"])
    for name in ("sites.csv", "schedule.csv"):
        was, now = (list(pd.read_csv(each / folder / name)) for each in (STORED, Path()))
        assert now[: len(was)] == was


@pytest.mark.parametrize("folder", ["result", *COMPARED, *DECIDED])
def test_a_result_opens_whole(folder):
    result, old = gridstow.load_result(folder), read(f"{folder}/result.json")
    money = {key: old[key] for key in MONEY if old[key] is not None}
    assert not lost(money, {key: getattr(result, key) for key in MONEY})
    assert not lost(old["investments"], list(result.investments))
    assert result.purchases == tuple(gridstow.Purchase(**each) for each in old["purchases"])
    assert len(result.frames()["sites"]) == len(old["sites"])
    assert result.figures() or result.status == "infeasible"

    result.write("copy")
    new, files = read("copy/result.json"), old.pop("files")
    assert set(files) <= set(new["files"])
    assert not lost(old | {"format": new["format"]}, new)
    for name in files:
        if name.startswith("network"):
            assert Path("copy", name).read_bytes() == Path(folder, name).read_bytes()
        elif name.endswith(".csv"):
            was = pd.read_csv(Path(folder, name))
            pd.testing.assert_frame_equal(pd.read_csv(Path("copy", name))[list(was)], was)
    page = Path("copy/report.html").read_text("utf-8")
    assert all(section["title"] in page for section in old["sections"])


def test_the_study_and_its_option_give_the_stored_answer_into_the_stored_folder():
    run("plan study.toml --plugin own_options.py --out result")
    assert_is_solved_again_alike("result")


def test_the_comparison_gives_the_stored_answer_into_the_stored_folder():
    run("compare study.toml --plugin own_options.py")
    old, new = (read(each / "compare/alternatives.json") for each in (STORED, Path()))
    assert keys(old) <= keys(new)
    old["alternatives"] = {name: without(each, "gap") for name, each in old["alternatives"].items()}
    assert not lost(without(old, "format"), new, near)
    for folder in COMPARED:
        assert_is_solved_again_alike(folder)


def test_the_decision_gives_the_stored_answer_into_the_stored_folder(monkeypatch):
    monkeypatch.setattr("gridstow.cli.sweeping.chosen_workers", lambda *_: InTurn())
    run("decide futures.toml --workers 1")
    old, new = (read(each / "decision/decision.json") for each in (STORED, Path()))
    assert keys(old) <= keys(new)
    assert not lost(without(old, "format", "bound"), new, near)
    for folder in DECIDED:
        assert_is_solved_again_alike(folder)


def test_the_script_prints_what_it_printed(monkeypatch, capsys):
    monkeypatch.syspath_prepend(Path.cwd())
    try:
        runpy.run_path("script.py", run_name="__main__")
    finally:
        sys.modules.pop("own_options", None)
    assert not lost(read("script.json"), json.loads(capsys.readouterr().out), near)
