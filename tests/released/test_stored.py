"""What was written against release 0.1.0 still runs, and what it stored opens whole."""

import json
import runpy
import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest

import gridstow
from released.comparing import lost, near, read, run
from results.made import InTurn

STORED = Path(__file__).with_name("stored")
MONEY = ("objective", "net_benefit", "terms", "costs", "gains")


@pytest.fixture(autouse=True)
def copied(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "stored"))


def test_the_study_and_its_plugins_give_the_stored_answer_into_the_stored_folder():
    run("plan study.toml --plugin own_plugins.py --out result")
    old, new = read(STORED / "result/result.json"), read("result/result.json")
    assert new["solver"]["seconds"] != old["solver"]["seconds"]
    answer = {key: old[key] for key in (*MONEY, "parts", "status", "sites", "steering", "failures")}
    own = {label: old["evaluations"][label] for label in ("firm_power", "grant")}
    assert not lost(answer | {"evaluations": own}, new, near)
    assert not lost({key: old[key] for key in ("settings", "inputs")}, new)
    assert set(old) <= set(new)
    for label, figures in old["evaluations"].items():
        assert set(figures) <= set(new["evaluations"][label]), label
    for name in old["files"]:
        assert name in new["files"]
        if name.endswith(".csv"):
            was, now = (list(pd.read_csv(each / "result" / name)) for each in (STORED, Path()))
            assert now[: len(was)] == was


@pytest.mark.parametrize("folder", ["result", "sweep/base_10_92770c"])
def test_a_result_opens_whole(folder):
    result, old = gridstow.load_result(folder), read(f"{folder}/result.json")
    assert not lost({key: old[key] for key in MONEY}, {key: getattr(result, key) for key in MONEY})
    assert result.frames()["sites"][["bus", "energy_kwh"]].values.tolist() == [[3, 200]]
    assert result.figures()

    result.write("copy")
    new = read("copy/result.json")
    assert set(old.pop("files")) <= set(new["files"])
    assert not lost(old | {"format": new["format"]}, new)
    assert Path("copy/network.json").read_bytes() == Path(folder, "network.json").read_bytes()
    for name in ("sites.csv", "schedule.csv"):
        was = pd.read_csv(Path(folder, name))
        pd.testing.assert_frame_equal(pd.read_csv(Path("copy", name))[list(was)], was)
    page = Path("copy/report.html").read_text("utf-8")
    assert all(section["title"] in page for section in old["sections"])


def test_the_half_finished_sweep_is_finished_in_its_folders(monkeypatch):
    monkeypatch.setattr("gridstow.cli.sweeping.chosen_workers", lambda *_: InTurn())
    run("sweep base.toml --vary storage.cost_per_kwh=10,500 --out sweep")
    old, new = read(STORED / "sweep/sweep.json")["runs"], read("sweep/sweep.json")["runs"]
    assert [row["status"] for row in old] == ["optimal", "pending"]
    assert [row["status"] for row in new] == ["optimal", "optimal"]
    assert not lost(old[0] | {"warnings": new[0]["warnings"]}, new[0], near)
    folders = {path.name for path in Path("sweep").iterdir() if path.is_dir()}
    assert folders == {row["run"] for row in old}
    was = list(pd.read_csv(STORED / "sweep/summary.csv"))
    assert set(was) <= set(pd.read_csv("sweep/summary.csv"))


def test_the_script_prints_what_it_printed(monkeypatch, capsys):
    monkeypatch.syspath_prepend(Path.cwd())
    try:
        runpy.run_path("script.py", run_name="__main__")
    finally:
        sys.modules.pop("own_plugins", None)
    old, new = read("script.json"), json.loads(capsys.readouterr().out)
    assert set(old.pop("written")) <= set(new["written"])
    for name, columns in old.pop("columns").items():
        assert new["columns"][name][: len(columns)] == columns
    assert not lost(old, new, near)
