import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridstow.errors import InputError
from gridstow.fields import structure
from gridstow.series.profiles import read_profiles
from gridstow.series.settings import ProfileSettings


def rows(start, values, step="h", header="time,load", pattern="%Y-%m-%d %H:%M"):
    times = pd.date_range(start, periods=len(values), freq=step).strftime(pattern)
    return [header, *(f"{t},{value}" for t, value in zip(times, values, strict=True))]


@pytest.fixture
def read(tmp_path):
    def run(lines, wanted=("load",), other=(), **keys):
        (tmp_path / "p.csv").write_text("\n".join(lines))
        (tmp_path / "other.csv").write_text("\n".join(other))
        keys = {"file": "p.csv", "timezone": "UTC"} | keys
        return read_profiles(structure(ProfileSettings, keys, "profiles"), tmp_path, wanted)

    return run


def told(profiles, words):
    return any(words in notice for notice in profiles.notices)


def test_names_are_matched_loosely_and_the_rest_is_left_alone(read):
    lines = rows("2024-01-01", ["1,2,x", "3,4,1.2.3"], header="time, LOAD 1 ,Wind [MW],junk")
    profiles = read(lines, ["load_1", "wind", "absent", "time"])
    assert profiles.table.to_dict("list") == {"load_1": [1, 3], "wind": [2, 4]}
    assert profiles.notices == ()


def test_gaps_are_counted_and_never_zero(read):
    lines = rows("2024-01-01", [4, "", "n/a", 8, *["-"] * 4, 1, -9999, 2, 3, 9, 5], "15min")
    del lines[-2]
    profiles = read(lines)
    np.testing.assert_array_equal(profiles.table["load"], [6, np.nan, 2, 5])
    assert told(profiles, "no value in 8 of 14 intervals, first at 2024-01-01 00:15")
    assert told(profiles, "-9999")


@pytest.mark.parametrize(
    ("keys", "value", "kw"),
    [
        ({}, 2, None),
        ({"quantity": "energy"}, 8, None),
        ({"unit": "kWh"}, 8, 1),
        ({"unit": "MW"}, 2, 1000),
        ({"unit": "Wh", "scale": -1}, -8, 0.001),
        ({"scale": "peak"}, 1, None),
    ],
)
def test_energy_power_and_scale(read, keys, value, kw):
    profiles = read(rows("2024-01-01", [1, 3, 1, 3], "15min"), **keys)
    assert profiles.table["load"].tolist() == [value]
    assert profiles.measured_kw.get("load") == kw


def test_energy_that_is_not_declared_gets_a_notice(read):
    assert told(read(rows("2024-01-01", [1, 3], "30min", "time,load (kWh)")), "`quantity`")


def test_a_price_beside_measured_energy_is_not_divided(read):
    lines = rows("2024-01-01", ["1,0.2", "1,0.2"], "30min", "time,load,price")
    profiles = read(lines, ["load", "price"], unit="kWh")
    assert profiles.table.iloc[0].tolist() == [2, 0.2]
    assert list(profiles.measured_kw) == ["load"]


def test_a_column_of_the_table_with_its_own_scale(read):
    lines = rows("2024-01-01", ["1,50", "2,-20"], header="time,load,spot")
    series = {"price": {"column": "Spot", "scale": 0.001}}
    table = read(lines, ["load", "price"], scale=3, series=series).table
    assert table.to_dict("list") == {"load": [3, 6], "price": [0.05, -0.02]}


@pytest.mark.parametrize("stamps", ["start", "end"])
def test_the_step_may_change_within_a_file(read, stamps):
    hourly = rows("2024-01-01 " + ("01:00" if stamps == "end" else "00:00"), [4] * 24)
    fine = rows("2024-01-02 " + ("00:15" if stamps == "end" else "00:00"), [1] * 96, "15min")
    profiles = read(hourly + fine[1:], unit="kWh", stamps=stamps)
    assert profiles.table["load"].tolist() == [4] * 48
    assert profiles.table.index[0] == pd.Timestamp("2024-01-01", tz="UTC")
    assert not told(profiles, "no value")


def test_hours_of_a_half_hour_zone(read):
    table = read(
        rows("2024-01-01", [2, 4, 8], pattern="%Y-%m-%dT%H:%MZ"), timezone="Asia/Kolkata"
    ).table
    assert list(table.index.strftime("%H:%M")) == ["05:00", "06:00", "07:00", "08:00"]
    assert table["load"].tolist() == [2, 3, 6, 8]


@settings(derandomize=True, deadline=None, max_examples=30)
@given(
    minutes=st.sampled_from([1, 5, 7, 10, 15, 20, 30, 45, 60]),
    zone=st.sampled_from(["Europe/Dublin", "America/St_Johns", "Asia/Kathmandu", "America/Havana"]),
    start=st.sampled_from(["2024-02-28", "2024-03-09", "2024-03-30", "2024-10-26", "2024-11-02"]),
    naive=st.booleans(),
)
def test_any_step_in_any_zone_equals_a_mean_over_minutes(minutes, zone, start, naive):
    index = pd.date_range(start, periods=60 * 60 // minutes, freq=f"{minutes}min", tz=zone)
    values = np.random.default_rng(minutes).random(len(index))
    if naive and 60 % minutes:
        naive = False  # such a step shows no repeated reading when the clock goes back
    frame = pd.DataFrame({"load": values}, index.tz_localize(None) if naive else index)
    table = read_profiles(ProfileSettings(timezone=zone), None, ["load"], frame).table
    by_minute = np.repeat(values, minutes)
    expected = [by_minute[n : n + 60].mean() for n in range(0, len(by_minute), 60)]
    np.testing.assert_allclose(table["load"], expected, rtol=1e-12)
    assert table.index[0] == index[0]


def test_without_a_zone_hours_stay_as_written_and_the_user_is_told(read):
    lines = rows("2024-10-27", [1, 2, 3, 4])
    lines.insert(4, "2024-10-27 02:00,5")
    profiles = read(lines, timezone=None)
    assert profiles.table["load"].tolist() == [1, 2, 4, 4]
    assert list(profiles.table.index.hour) == [0, 1, 2, 3]
    assert told(profiles, "profiles.timezone is not set")
    assert told(profiles, "averaged")


def test_without_a_zone_offsets_give_the_clock(read):
    profiles = read(rows("2024-01-01", [1, 2], pattern="%Y-%m-%dT%H:%M-05:00"), timezone=None)
    assert list(profiles.table.index.hour) == [0, 1]
    assert told(profiles, "UTC-05:00")


def test_without_a_zone_a_file_in_utc_does_not_move_the_table(read):
    other = rows("2024-07-01", [5, 6], pattern="%Y-%m-%dT%H:%M+02:00")
    series = {"sun": {"file": "other.csv"}}
    table = read(
        rows("2024-07-01", [1, 2]), ["load", "sun"], other, timezone=None, series=series
    ).table
    assert table.to_dict("list") == {"load": [1, 2], "sun": [5, 6]}


def test_years_line_up_by_date_and_clock_hour(read):
    hours = pd.date_range("2023-02-27", "2023-04-02 23:00", freq="h", tz="Europe/Berlin")
    other = ["time,x", *(f"{t.isoformat()},{t:%m%d%H}" for t in hours)]
    lines = rows(pd.Timestamp("2024-02-28", tz="Europe/Berlin"), [1] * 34 * 24)
    series = {"price": {"file": "other.csv"}}
    profiles = read(lines, ["price", "load"], other, timezone="Europe/Berlin", series=series)
    price = profiles.table["price"]
    assert price["2024-02-29 07:00"] == 22807
    assert price["2024-03-01 00:00"] == 30100
    assert price["2024-03-26 02:00"] == 32601  # skipped in 2023
    assert price["2024-03-28 18:00"] == 32818  # summer time in 2023, not yet in 2024
    assert profiles.table.notna().all(axis=None)
    assert told(profiles, "lined up by calendar")


def test_one_year_repeats_under_several_and_keeps_its_gaps(read):
    other = rows("2021-01-01", np.arange(2 * 8760) % 5)
    lines = rows("2022-01-01", ["", *(np.arange(1, 8760) % 11)])
    table = read(lines, ["load", "wind"], other, series={"wind": {"file": "other.csv"}}).table
    np.testing.assert_array_equal(table["load"], [np.nan, *(np.arange(1, 8760) % 11)] * 2)


def test_series_with_no_day_in_common_are_refused(read):
    other, series = rows("2024-07-01", [1, 2]), {"sun": {"file": "other.csv"}}
    with pytest.raises(InputError, match="no day of the year in common"):
        read(rows("2024-01-01", [1, 2]), ["load", "sun"], other, series=series)


def test_settings_decide_what_the_file_leaves_open(read):
    lines = ["time;load", "01/02/2024 00:00;1.234", "01/02/2024 01:00;2.345"]
    table = read(lines, date_order="mdy", decimal=",", stamps="end").table
    assert table["load"].to_dict() == {
        pd.Timestamp("2024-01-01 23:00", tz="UTC"): 1234,
        pd.Timestamp("2024-01-02 00:00", tz="UTC"): 2345,
    }


def test_values_in_the_skipped_hour_can_be_dropped(read):
    profiles = read(rows("2024-03-31", [1, 2, 0, 4]), timezone="Europe/Berlin", skipped_hour="drop")
    assert profiles.table["load"].tolist() == [1, 2, 4]


def test_an_autumn_hour_that_comes_once_is_doubted(read):
    profiles = read(rows("2024-10-27", [1, 2, 3, 4]), timezone="Europe/Berlin")
    np.testing.assert_array_equal(profiles.table["load"], [1, 2, 3, np.nan, 4])
    assert told(profiles, "does not follow daylight saving")


def test_a_series_may_be_named_like_a_part_of_time(read):
    lines = rows("2024-01-01", ["1,2", "3,4"], header="time,H,Quarter")
    assert read(lines, ["H", "Quarter"]).table.to_dict("list") == {"H": [1, 3], "Quarter": [2, 4]}


GOOD = rows("2024-01-13", [1, 2, 3, 4, 5, 6])
REFUSED = {
    "`date_order`": (rows("2024-02-01", [1] * 48, pattern="%d/%m/%Y %H:%M"), {}),
    "`decimal`": (rows("2024-01-01", ['"1,234"', '"2,345"']), {}),
    "line 4 has a value in an hour that the clock skips": (
        rows("2024-03-31", [1, 2, 0, 4]),
        {"timezone": "Europe/Berlin"},
    ),
    "line 8 repeats the time of line 3": ([*GOOD, "2024-01-13 01:00,9"], {}),
    "line 8 is off the file's 60-minute steps": ([*GOOD, "2024-01-13 06:20,9"], {}),
    'line 4, column "time": "soon" is not a time': ([*GOOD[:3], "soon,1", *GOOD[3:]], {}),
    'line 2, column "time": "soon" is not a time': ([GOOD[0], "soon,1", *GOOD[1:]], {}),
    'line 8, column "time": "2024-02-30 00:00" is not a date': ([*GOOD, "2024-02-30 00:00,1"], {}),
    'line 8, column "time": "2024-01-13 25:00"': ([*GOOD, "2024-01-13 25:00,1"], {}),
    "line 4 has a value but no full time stamp": ([*GOOD[:3], ",1", *GOOD[3:]], {}),
    "line 8 .* more than 100 years": ([*GOOD, "2150-01-01 00:00,1"], {}),
    "24 hours apart": (rows("2024-01-01", [1, 2, 3], "D"), {}),
    "10 seconds apart": (rows("2024-01-01", [1, 2, 3], "10s", pattern="%Y-%m-%d %H:%M:%S"), {}),
    "headed CET": (["time (CET/CEST),load", *GOOD[1:]], {"timezone": "Europe/London"}),
    "swapped its day and month": (["time,load", "2024-12-01 23:00,1", "13/01/2024 00:00,1"], {}),
    "only one time stamp": (GOOD[:2], {}),
    "no column holds dates": (["load,wind", "1,2", "3,4"], {}),
    "has no values": (rows("2024-01-01", ["", "-"]), {}),
    "set `year`": (rows("2024-01-13", [1, 2], pattern="%m/%d %H:%M"), {}),
    'zone "IST"': (rows("2024-01-13", [1, 2], pattern="%Y-%m-%d %H:%M IST"), {}),
    "2024-01-13 has 25 periods": (
        ["date,hour,load", *(f"2024-01-13,{n + 1},1" for n in range(25))],
        {},
    ),
    'is in MW, but `unit` is "kW"': (["time,load [MW]", *GOOD[1:]], {"unit": "kW"}),
    "could be": (rows("2024-01-01", ["1,2", "3,4"], header="time,load,load"), {}),
    "no peak": (rows("2024-01-01", [0, -1]), {"scale": "peak"}),
    "profiles.timezone .*did you mean 'Europe/Berlin'": (GOOD, {"timezone": "Berlin"}),
    "drop `unit` or `scale`": (GOOD, {"scale": "peak", "unit": "kW"}),
    'no series "lod"; did you mean': (GOOD, {"series": {"load": {"column": "lod"}}}),
    "no such file": (GOOD, {"series": {"load": {"file": "absent.csv"}}}),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals_name_their_cause(read, cause):
    lines, keys = REFUSED[cause]
    with pytest.raises(InputError, match=cause):
        read(lines, **keys)


def test_every_bad_column_is_listed(read):
    with pytest.raises(InputError) as caught:
        read(rows("2024-01-01", ["1,2", "x1,4", "5,y", "7,8"], header="time,a,b"), ["a", "b"])
    assert [problem[:25] for problem in caught.value.problems] == [
        'p.csv: line 3, column "a"',
        'p.csv: line 4, column "b"',
    ]
