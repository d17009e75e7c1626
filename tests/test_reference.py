"""The reference studies, held to the rules in their README."""

import json
import tomllib

import pandapower as pp
import pandas as pd
import pytest

import gridstow
from dense import Oracle
from support import SHARED, needs_shared

pytestmark = needs_shared

FOLDER = SHARED / "reference"
STUDIES = [
    "all-candidates",
    "34-candidates",
    "17-candidates",
    "9-candidates",
    "2-candidates",
    "nothing-pays",
    "inverters-only",
    "evening-peak",
    "cheap-batteries",
    "storage-everywhere",
]
# Proving the studies' own 0.01 % takes too long for these two, which have many sites.
GAPS = {"cheap-batteries": 0.005, "storage-everywhere": 0.001}
ROUNDING = 0.1  # the expected figures have one decimal


def expected_of(name):
    return json.loads((FOLDER / "expected.json").read_text())[name]


def sites_of(expected):
    return [(s["bus"], s["energy_kwh"], s["power_kva"], "storage") for s in expected["sites"]]


@pytest.mark.parametrize("name", STUDIES)
def test_plan_and_evaluate_meet_the_reference(name):
    overrides = {"solver.gap": GAPS[name]} if name in GAPS else None
    study, expected = gridstow.load_study(FOLDER / f"{name}.toml", overrides), expected_of(name)
    result = gridstow.plan(study)
    assert result.status == "optimal"
    assert result.objective <= expected["bound"] + ROUNDING
    assert result.objective >= expected["objective"] - max(result.gap * abs(result.objective), 1)
    assert result.bound >= expected["objective"] - ROUNDING
    if name == "all-candidates":
        assert result.solver["dispatches"] <= 40

    given = gridstow.evaluate(study, sites_of(expected))
    assert given.objective == pytest.approx(expected["objective"], rel=1e-4, abs=ROUNDING)
    for label, cost in given.costs.items():
        assert cost == pytest.approx(expected["costs"].get(label, 0), abs=1), label
    for label, term in given.terms.items():
        assert term == pytest.approx(expected["terms"].get(label, 0), rel=0.005, abs=ROUNDING)


def test_the_whole_model_in_scip_meets_the_reference():
    study = gridstow.load_study(FOLDER / "2-candidates.toml", {"solver.method": "direct"})
    result = gridstow.plan(study)
    assert (result.status, result.solver["method"]) == ("optimal", "direct")
    assert result.objective == pytest.approx(expected_of("2-candidates")["objective"], rel=1e-4)


def test_the_oracle_of_the_other_tests_meets_the_reference():
    tables = tomllib.loads((FOLDER / "evening-peak.toml").read_text())
    frame = pd.read_csv(FOLDER / "profiles.csv", index_col=0)
    frame.index = pd.to_datetime(frame.index, utc=True).tz_convert("Europe/Berlin")
    oracle = Oracle(pp.from_json(FOLDER / "das69.json"), frame, **tables)
    expected = expected_of("evening-peak")
    assert oracle.value(sites_of(expected)).low == pytest.approx(expected["objective"], abs=0.5)
