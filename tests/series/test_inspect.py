import json
from pathlib import Path

import pytest

from gridstow.errors import InputError
from gridstow.series.inspect import inspect_series, series_names

EXPORTS = Path(__file__).parents[3] / "shared" / "inputs" / "expected.json"
KEYS = ["first_utc", "last_utc", "step_minutes", "values", "missing", "min", "max"]


def test_a_series_is_described_as_recorded(tmp_path):
    path = tmp_path / "p.csv"
    times = ["00:30,1", "01:00,", "01:30,2", "02:30,6"]
    path.write_text("time,a,b,note\n" + "".join(f"2024-07-01 {each},0,ok\n" for each in times))
    found = inspect_series(path, timezone="Europe/London", stamps="end")
    assert [found[key] for key in KEYS] == [
        "2024-06-30T23:00:00Z",
        "2024-07-01T01:00:00Z",
        *(30, 3, 2, 1, 6),
    ]
    assert (found["mean"], found["column"], found["columns"]) == (3, "a", ["a", "b"])
    assert json.loads(json.dumps(found)) == found
    with pytest.raises(InputError, match="stamps"):
        inspect_series(path, stamps="middle")


def test_names_are_listed_though_the_dates_are_ambiguous(tmp_path):
    path = tmp_path / "p.csv"
    path.write_text("date,hour,a,b\n01/02/2024,0,1,2\n01/02/2024,1,1,2\n")
    assert series_names(path) == ["a", "b"]


@pytest.mark.skipif(not EXPORTS.exists(), reason="the real exports are not part of the project")
def test_real_exports():
    for expected in json.loads(EXPORTS.read_text(encoding="utf-8")):
        found = inspect_series(
            EXPORTS.with_name(expected["file"]),
            column=expected["column"],
            timezone=expected["timezone"],
        )
        assert [found[key] for key in KEYS] == [expected[key] for key in KEYS]
        assert found["mean"] == pytest.approx(expected["mean"], abs=1e-6)
