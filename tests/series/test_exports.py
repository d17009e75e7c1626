"""One known series, written out as many programs write it, must always read back the same."""

import numpy as np
import pandas as pd
import pytest

from gridstow.series.profiles import read_profiles
from gridstow.series.settings import ProfileSettings

ZONE = "Europe/Berlin"
HOUR = pd.Timedelta(hours=1)
SPANS = {"spring": ("2024-03-29", "2024-04-02"), "autumn": ("2024-10-25", "2024-10-29")}


def truth(season, step="h"):
    index = pd.date_range(*SPANS[season], freq=step, tz=ZONE, inclusive="left")
    return pd.Series((np.arange(len(index)) * 37 % 101 + 1) / 4, index=index)


def wall(t):
    return t.tz_localize(None)


def passed(t, minutes=60):
    return int((t - t.normalize()).total_seconds() // (60 * minutes))


def serial(t):
    return (wall(t) - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)


# The header, and a row's time cells.
HOURLY = {
    "offsets": ("time", lambda t: t.isoformat()),
    "offsets without colon": ("time", lambda t: f"{t:%Y-%m-%d %H:%M%z}"),
    "zulu with milliseconds": ("t", lambda t: f"{t.tz_convert('UTC'):%Y-%m-%dT%H:%M:%S}.000Z"),
    "western offsets": ("time", lambda t: t.tz_convert("America/New_York").isoformat()),
    "india": ("time", lambda t: t.tz_convert("Asia/Kolkata").isoformat()),
    "utc in the header": ("Time (UTC)", lambda t: f"{t.tz_convert('UTC'):%Y-%m-%d %H:%M}"),
    "fixed clock in the header": (
        "Time UTC+1",
        lambda t: f"{t.tz_convert('UTC') + HOUR:%Y-%m-%d %H:%M}",
    ),
    "local beside utc": (
        "local_time,utc_time",
        lambda t: f"{t:%Y-%m-%d %H:%M},{t.tz_convert('UTC'):%Y-%m-%d %H:%M}",
    ),
    "abbreviations": ("time", lambda t: f"{t:%d.%m.%Y %H:%M %Z}"),
    "zone column": ("Time Stamp,Time Zone", lambda t: f"{t:%m/%d/%Y %H:%M:%S,%Z}"),
    "day first": ("when", lambda t: f"{t:%d/%m/%Y %H:%M}"),
    "two-digit years": ("when", lambda t: f"{t:%d/%m/%y %H:%M}"),
    "two-digit years first": ("when", lambda t: f"{t:%y-%m-%d %H:%M}"),
    "am and pm": ("when", lambda t: f"{t.month}/{t.day}/{t:%Y %I:%M:%S %p}"),
    "month name first": ("when", lambda t: f'"{t:%b %d, %Y %I:%M %p}"'),
    "weekday": ("when", lambda t: f'"{t:%a, %d %b %Y %H:%M:%S %z}"'),
    "historian": ("when", lambda t: f"{t:%d-%b-%y %H:%M:%S}"),
    "sas": ("when", lambda t: f"{t:%d%b%Y:%H:%M:%S}".upper()),
    "german months": ("Zeit", lambda t: f"{t:%d. %b %Y %H:%M} Uhr".replace("Mar", "März")),
    "chinese": ("时间", lambda t: f"{t.year}年{t.month}月{t.day}日 {t:%H:%M}"),
    "compact": ("time", lambda t: f"{t:%Y%m%d%H%M}"),
    "compact hours": ("MESS_DATUM", lambda t: f"{t:%Y%m%d%H}"),
    "compact iso": ("time", lambda t: f"{t:%Y%m%dT%H%M%S}"),
    "hours only": ("period", lambda t: f"{t:%Y-%m-%dT%H}"),
    "midnight left out": ("time", lambda t: f"{t:%Y-%m-%d %H:%M}".removesuffix(" 00:00")),
    "eleven past": ("time", lambda t: f"{t:%Y%m%d:%H}11"),
    "jitter": ("time", lambda t: f"{wall(t) + pd.Timedelta(seconds=t.hour % 5 - 2)}"),
    "serial": ("Date", lambda t: f"{serial(t):.6f}"),
    "unix": ("timestamp", lambda t: f"{t.timestamp():.0f}"),
    "unix milliseconds": ("ts", lambda t: f"{t.timestamp():.0f}000"),
    "row numbers first": (",time", lambda t: f"{t.dayofyear * 24 + passed(t)},{wall(t)}"),
    "date and time": ("Date,Time", lambda t: f"{t:%d/%m/%Y,%H:%M}"),
    "time and date": ("Time,Date", lambda t: f"{t:%I:%M %p,%m/%d/%Y}"),
    "date written once": ("Date,Time", lambda t: f"{'' if t.hour else t.date()},{t:%H:%M}"),
    "from and to": ("Datum,bis,von", lambda t: f"{t:%d.%m.%Y},{t + HOUR:%H:%M},{t:%H:%M}"),
    "hours from 0": ("date,hour", lambda t: f"{t.date()},{t.hour}"),
    "clock hours from 1": ("Delivery Date,HourEnding", lambda t: f"{t.date()},{t.hour + 1}"),
    "counted hours": ("Data,Ora", lambda t: f"{t:%Y%m%d},{passed(t) + 1}"),
    "hhmm": ("date,time", lambda t: f"{t.date()},{t.hour * 100}"),
    "part of a day": ("date,time", lambda t: f"{t.date()},{t.hour / 24}"),
    "parts": ("Year,Month,Day,Hour,Minute", lambda t: f"{t:%Y,%m,%d,%H},30"),
    "parts with periods": ("Year,Month,Day,Period", lambda t: f"{t:%Y,%m,%d},{t.hour + 1}"),
    "intervals": ("MTU", lambda t: f"{t:%d.%m.%Y %H:%M} - {t + HOUR:%d.%m.%Y %H:%M}"),
    "intervals with zones": (
        "MTU",
        lambda t: f"{t:%d/%m/%Y %H:%M:%S (%Z)} - {t + HOUR:%d/%m/%Y %H:%M:%S (%Z)}",
    ),
    "iso intervals": ("when", lambda t: f"{t.isoformat()}/{(t + HOUR).isoformat()}"),
    "short intervals": ("when", lambda t: f"{t:%Y-%m-%d %H:%M}-{t.hour + 1:02}:00"),
    "hour ranges": ("Date,Hours", lambda t: f"{t:%d-%m-%Y,%H} - {(t.hour + 1) % 24:02}"),
    "end before start": ("b,a", lambda t: f"{wall(t + HOUR)},{wall(t)}"),
    "ends at 24:00": ("when", lambda t: f"{t:%m/%d/%Y} {t.hour + 1:02}:00"),
    "ends at 00:00 of the same date": ("when", lambda t: f"{t.date()} {(t.hour + 1) % 24}:00"),
    "ends on the new clock": ("Interval End", lambda t: f"{wall(t + HOUR)}"),
    "ends with offsets": ("period_end", lambda t: (t + HOUR).isoformat()),
    "ends at 59": ("End time", lambda t: f"{t:%Y-%m-%d %H}:59"),
    "published beside it": ("published,time", lambda t: f"{t.date()} 12:00,{wall(t)}"),
}
QUARTER = pd.Timedelta(minutes=15)
QUARTERLY = {
    "plain": ("time", lambda t: f"{wall(t)}"),
    "ends": ("time", lambda t: f"{wall(t) + QUARTER}"),
    "ends on the new clock": ("time", lambda t: f"{wall(t + QUARTER)}"),
    "ends at 00:00 of the same date": (
        "date,time",
        lambda t: f"{t.date()},{wall(t) + QUARTER:%H:%M}",
    ),
    "dotted times": ("date,time", lambda t: f"{t.date()},{t:%H.%M}"),
    "decimal hours": ("date,hour", lambda t: f"{t.date()},{t.hour + t.minute / 60}"),
    "settlement periods": (
        "SETTLEMENT_DATE,SETTLEMENT_PERIOD",
        lambda t: f"{t:%d-%b-%Y},{passed(t, 15) + 1}",
    ),
    "interval of the hour": (
        "Delivery Date,Delivery Hour,Delivery Interval",
        lambda t: f"{t:%m/%d/%Y},{t.hour + 1},{t.minute // 15 + 1}",
    ),
    "serial": ("time", lambda t: f"{serial(t):.5f}"),
}


def read(folder, lines, wanted=("load",), **settings):
    (folder / "p.csv").write_text("\n".join(lines), encoding="utf-8")
    return read_profiles(ProfileSettings(file="p.csv", timezone=ZONE, **settings), folder, wanted)


def same(found, expected):
    assert list(found.index) == list(expected.index)
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("season", SPANS)
@pytest.mark.parametrize("form", HOURLY)
def test_hourly_stamps(tmp_path, form, season):
    (header, cells), series = HOURLY[form], truth(season)
    lines = [f"{header},load", *(f"{cells(t)},{value}" for t, value in series.items())]
    same(read(tmp_path, lines).table["load"], series)


@pytest.mark.parametrize("season", SPANS)
@pytest.mark.parametrize("form", QUARTERLY)
def test_quarter_hours_give_their_hourly_means(tmp_path, form, season):
    (header, cells), series = QUARTERLY[form], truth(season, "15min")
    lines = [f"{header},load", *(f"{cells(t)},{value}" for t, value in series.items())]
    same(read(tmp_path, lines).table["load"], series.resample("h").mean())


@pytest.mark.parametrize("season", SPANS)
def test_newest_row_first(tmp_path, season):
    series = truth(season)
    lines = ["time,load", *(f"{wall(t)},{value}" for t, value in series[::-1].items())]
    same(read(tmp_path, lines).table["load"], series)


def test_shuffled_and_repeated_rows(tmp_path):
    series = truth("spring")
    rows = pd.concat([series, series[:30]]).sample(frac=1, random_state=0)
    profiles = read(tmp_path, ["time,load", *(f"{wall(t)},{value}" for t, value in rows.items())])
    same(profiles.table["load"], series)
    assert "30 repeated rows were counted once" in profiles.notices[0]


@pytest.mark.parametrize("season", SPANS)
@pytest.mark.parametrize("label", ["{}", "H{}", "Hour {:02}"])
def test_a_row_per_day_with_numbered_hours(tmp_path, season, label):
    series = truth(season)
    lines = ["Date," + ",".join(label.format(n) for n in range(1, 26)) + ",Total"]
    for date, day in series.groupby(series.index.date):
        cells = [*map(str, day), "", ""][:25]
        lines.append(f"{date},{','.join(cells)},{day.sum()}")
    same(read(tmp_path, lines, ["value"]).table["value"], series)


@pytest.mark.parametrize("first", [0, 1])
def test_a_row_per_day_and_meter_with_times(tmp_path, first):
    times = [f"{n // 2 % 24}:{n % 2 * 30:02}" for n in range(first, 48 + first)]
    lines = ["Meter ID,Date," + ",".join(times)]
    for meter in (7001, 7002):
        for day in (13, 14):
            lines.append(f"{meter},{day}/01/2024," + ",".join(str(meter + n) for n in range(48)))
    table = read(tmp_path, lines, ["7002"]).table
    assert table.index[0] == pd.Timestamp("2024-01-13", tz=ZONE)
    assert table["7002"].tolist() == [7002.5 + 2 * hour for hour in range(24)] * 2


@pytest.mark.parametrize("names", [("North", "South"), ("11", "12")])
def test_several_rows_per_stamp(tmp_path, names):
    series = truth("autumn")
    lines = ["quality,time,meter,kW"]
    for t, value in series.items():
        lines += [f"ok,{wall(t)},{names[0]},{value}", f"ok,{wall(t)},{names[1]},{2 * value}"]
    profiles = read(tmp_path, lines, names)
    assert profiles.available == names
    same(profiles.table[names[1]], 2 * series)


def test_a_title_that_states_utc(tmp_path):
    series = truth("spring")
    lines = [
        "# A model, version 2, run 7",
        '"# Units: time in UTC, local_time in Berlin, load in kW"',
    ]
    lines += ["time,local_time,load"]
    lines += [f"{wall(t.tz_convert('UTC'))},{wall(t)},{value}" for t, value in series.items()]
    same(read(tmp_path, lines).table["load"], series)


def test_a_table_of_site_facts_above_the_data(tmp_path):
    series = truth("spring")
    lines = ["Source,Site,City,Latitude,Longitude,Zone,Height", "Model,17,-,52.5,13.4,1,34"]
    lines += ["Year,Month,Day,Hour,load,,"]
    lines += [f"{t:%Y,%m,%d,%H},{value},," for t, value in series.items()]
    same(read(tmp_path, lines).table["load"], series)


def test_tags_above_descriptions_above_units(tmp_path):
    series = truth("spring")
    lines = ["Tag;F1.P;F2.P", "Text;Feeder one;Feeder two", "Unit;MW;MW"]
    lines += [f"{wall(t)};{value};Bad" for t, value in series.items()]
    table = read(tmp_path, lines, ["F1.P", "Feeder one"]).table
    same(table["F1.P"], series)
    same(table["Feeder one"], series)


def test_energy_per_hour_is_no_hour_number(tmp_path):
    series = truth("spring")
    lines = ["date,kWh per hour,hour", *(f"{t.date()},{v},{t.hour}" for t, v in series.items())]
    profiles = read(tmp_path, lines, ["kWh per hour"])
    assert profiles.available == ("kWh per hour",)
    same(profiles.table["kWh per hour"], series)


def test_numbered_series_beside_date_parts(tmp_path):
    series = truth("spring")
    lines = ["Year,Month,Day,Hour,1,2,3,4,5"]
    lines += [f"{t:%Y,%m,%d,%H},0,0,{value},0,0" for t, value in series.items()]
    same(read(tmp_path, lines, ["3"]).table["3"], series)


@pytest.mark.parametrize("pattern", ["%m/%d  %H:%M:%S", '"%b %d, %I:%M %p"'])
def test_stamps_without_a_year(tmp_path, pattern):
    series = truth("spring")
    lines = ["time,load", *(f"{t:{pattern}},{value}" for t, value in series.items())]
    same(read(tmp_path, lines, year=2024).table["load"], series)


def test_hours_of_the_year(tmp_path):
    lines = ["hour,load", *(f"{n + 1},{n % 7}" for n in range(8760))]
    table = read(tmp_path, lines, year=2023, file_timezone="UTC+01:00").table
    assert table.index[0] == pd.Timestamp("2023-01-01", tz=ZONE)
    assert table["load"].tolist() == [n % 7 for n in range(8760)]


@pytest.mark.parametrize("season", SPANS)
@pytest.mark.parametrize("form", ["stamps", "date and time", "parquet", "parquet with zone"])
def test_typed_files(tmp_path, form, season):
    series = truth(season)
    naive = series.tz_localize(None).rename("load")
    path = tmp_path / ("p.parquet" if "parquet" in form else "p.xlsx")
    if form == "stamps":
        naive.to_excel(path, startrow=2, startcol=1)
    elif form == "date and time":
        columns = {"date": naive.index.date, "time": naive.index.time, "load": naive.to_numpy()}
        pd.DataFrame(columns).to_excel(path, index=False)
    else:
        (naive if form == "parquet" else series).to_frame("load").to_parquet(path)
    settings = ProfileSettings(file=path.name, timezone=ZONE)
    same(read_profiles(settings, tmp_path, ["load"]).table["load"], series)


FRAMES = {
    "aware": lambda f: f,
    "another zone": lambda f: f.tz_convert("Asia/Tokyo"),
    "fixed offset": lambda f: f.tz_convert("-03:30"),
    "dateutil": lambda f: f.tz_convert("dateutil/Europe/London"),
    "naive": lambda f: f.tz_localize(None),
    "periods": lambda f: f.tz_localize(None).to_period("h"),
    "time column": lambda f: f.reset_index(),
    "text": lambda f: f.reset_index().astype(str),
    "objects": lambda f: f.reset_index().astype(object),
    "nullable": lambda f: f.astype("Float64"),
    "series": lambda f: f["load"],
    "clutter": lambda f: f.assign(notes=[[1]] * len(f), flag=True, wave=1j),
}


@pytest.mark.parametrize("form", FRAMES)
def test_data_frames(tmp_path, form):
    series = truth("autumn")
    frame = FRAMES[form](series.to_frame("load"))
    profiles = read_profiles(ProfileSettings(timezone=ZONE), tmp_path, ["load"], frame)
    same(profiles.table["load"], series)
