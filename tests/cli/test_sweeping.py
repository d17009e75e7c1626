import pandas as pd
import pytest

from gridstow.cli import options
from gridstow.errors import Problems
from results.made import ARBITRAGE, COST, PLUGINS, write_study


def test_a_run_that_kills_its_process_costs_no_other(run, tmp_path):
    study = write_study(tmp_path / "s")
    vary = ("--vary", "plugins.nudge.then=die,nothing", "--plugin", PLUGINS)
    ran = run("sweep", study, *vary, "--workers", "1", status=1)
    summary = pd.read_csv(tmp_path / "s" / "sweep" / "summary.csv")
    assert summary["plugins.nudge.then"].tolist() == ["nothing", "die"]
    assert summary["status"].tolist() == ["optimal", "failed"]
    assert summary["net_benefit"][0] == pytest.approx(ARBITRAGE - COST, abs=0.1)
    assert "4,557" in ran.stdout
    assert "its worker died" in ran.stderr


def test_bad_options_are_all_listed(run):
    bad = ["--vary", "a=1,,2", "--vary", "b=1,000", "--vary", "c=1", "--set", "c=2"]
    said = run("sweep", "no.toml", *bad, "--workers", 2, "--scheduler", "x", status=2).stderr
    assert "5 problems" in said


def test_values_are_split_outside_quotes_and_brackets():
    problems = Problems()
    texts = ["a=[1,2], [3]", 'b="x,y",08:00-23:00', "c=1,1.0,2e3"]
    assert options.variations(texts, problems) == {
        "a": [[1, 2], [3]],
        "b": ["x,y", "08:00-23:00"],
        "c": [1, 2000],
    }
    assert problems.found == []
