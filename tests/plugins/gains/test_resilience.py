"""A full 100 kWh battery can deliver 60 kWh. Each is worth 10 × 2 = 20 a year."""

import numpy as np
import pandas as pd
import pytest

import gridstow
import support

FREE = {"cycle": "free"}


def gain(sites, frame=None, storage=(), horizon=(), **settings):
    plugins = {"resilience": {"interruption_cost_per_kwh": 10, "saifi": 2, **settings}}
    net = support.feeder([300, 200])
    study = support.study(net, frame, plugins=plugins, storage=storage, horizon=horizon)
    return gridstow.evaluate(study, sites).terms["resilience"]


def only(hour, slots=24):
    return np.eye(slots)[hour].tolist()


def test_the_daily_cycle_fills_first_and_empties_last():
    # At 50 kW the first hour delivers 36 kWh of 60, and the last hour but one leaves 50.
    served = 36 + 21 * 60 + 50 + 0
    assert gain([(1, 100, 50)]) == pytest.approx(20 * served / 24)


def test_the_free_cycle_stays_full_in_every_discounted_year():
    horizon = {"years": 2, "interest": 0.25}
    assert gain([(1, 100, 50)], storage=FREE, horizon=horizon) == pytest.approx(1.8 * 20 * 60)


@pytest.mark.parametrize(("hour", "served"), [(15, 60), (18, 50), (19, 0), (20, 36)])
def test_outage_shares_count_the_energy_at_the_end_of_their_hour(hour, served):
    assert gain([(1, 100, 50)], outage_shares=only(hour)) == pytest.approx(20 * served, abs=0.01)


def test_shares_by_slot_are_not_weighted_by_the_segments_days():
    frame = pd.DataFrame({"load": 1.0}, pd.date_range("2021-06-28", periods=96, freq="h", tz="UTC"))
    shares = np.add(only(15, 48), only(24 + 20, 48)) / 2
    found = gain([(1, 100, 50)], frame, horizon={"segments": 2}, outage_shares=shares.tolist())
    assert found == pytest.approx(20 * (60 + 36) / 2)


def test_in_a_short_outage_each_site_gives_what_its_own_inverter_can():
    # In half an hour: 25 of the first site's 120 kWh, and all 60 of the second's.
    found = gain([(1, 200, 50), (2, 100, 200)], storage=FREE, outage_hours=0.5)
    assert found == pytest.approx(20 * (25 + 60))


def test_no_more_is_served_than_the_load_uses_in_the_hours_that_follow():
    load = np.ones(24)
    load[[0, 1]] = 0.02, 0.06
    frame, horizon = support.days(load=load), {"years": 2, "load_growth": 0.5}
    found = gain([(1, 100, 100)], frame, FREE, horizon, outage_hours=1.5, outage_shares=only(23))
    assert found == pytest.approx(2 * 20 * (10 + 30 / 2))


@pytest.mark.parametrize(
    ("shares", "words"),
    [([0.5, 0.5], "has 2 entries"), ([0.1] * 24, "sums to 2.4"), (only(0, 48), "has 48 entries")],
)
def test_shares_that_do_not_fit_are_refused(shares, words):
    with pytest.raises(gridstow.InputError, match=words):
        gain([], outage_shares=shares)
