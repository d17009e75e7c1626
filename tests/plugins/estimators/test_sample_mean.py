import numpy as np
import pandas as pd
import pytest

import gridstow
import support


def estimated(load, time, segments, zone="UTC"):
    study = gridstow.Study.from_pandapower(
        support.feeder([100]),
        pd.DataFrame({"load": np.array(load, float)}, time),
        profiles={"timezone": zone},
        horizon=support.HORIZON | {"segments": segments},
        tariff=support.TARIFF,
        storage=support.STORAGE,
        plugins={"arbitrage": {}},
    )
    return study.plugins["sample_mean"].estimate(study)


def hours(start, days, zone="UTC"):
    return pd.date_range(start, periods=24 * days, freq="h", tz=zone)


def test_segments_are_runs_of_months_weighted_by_their_days():
    time = hours("2020-01-01", 366)
    typical = estimated(time.month / 100 + time.hour / 1000, time, 4)
    lengths = np.reshape([31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31], (4, 3))
    month = (lengths * np.arange(1, 13).reshape(4, 3)).sum(axis=1) / lengths.sum(axis=1)
    assert typical.values[..., 0] == pytest.approx(month[:, None] / 100 + np.arange(24) / 1000)
    assert typical.values[0, :, -1] == pytest.approx([0.1] * 16 + [0.3] * 4 + [0.1] * 4)
    assert typical.days_per_year == pytest.approx(365 * np.array([91, 91, 92, 92]) / 366)
    assert np.bincount(typical.segment_of_day).tolist() == [91, 91, 92, 92]
    assert typical.names == ("Jan–Mar", "Apr–Jun", "Jul–Sep", "Oct–Dec")


def test_a_gap_is_left_out_of_its_mean():
    load = np.repeat([0.2, 0.4, 0.9], 24)
    load[48 + 5] = np.nan
    values = estimated(load, hours("2021-01-01", 3), 1).values
    assert values[0, 4:7, 0] == pytest.approx([0.5, 0.3, 0.5])


def test_hours_follow_the_local_clock_across_its_change():
    # Berlin's clock goes from UTC+1 to UTC+2 on the second of these four days.
    time = hours("2021-03-27", 4, "Europe/Berlin")[:-1].tz_convert("UTC")
    values = estimated(time.hour == 12, time, 1, "Europe/Berlin").values
    assert values[0, 12:16, 0] == pytest.approx([0, 0.25, 0.75, 0])


def test_a_segment_without_data_is_named():
    with pytest.raises(gridstow.InputError, match=r"no data for segment 1 \(Jul–Dec\)"):
        estimated(np.ones(48), hours("2021-01-01", 2), 2)


def test_a_slot_without_data_is_named():
    load = np.ones(72)
    load[48 + 7] = np.nan
    with pytest.raises(gridstow.InputError, match=r'"load" has no data at 07:00 in segment 1'):
        estimated(load, hours("2021-06-29", 3), 2)
