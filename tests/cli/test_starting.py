import json
import re

import numpy as np
import pandapower as pp
import pytest

import gridstow
from feeders import variant
from gridstow.testing import small_study
from support import days, feeder


@pytest.fixture
def network(tmp_path):
    net = feeder([100, 200])
    net.load["profile"], net.load["name"] = None, ["Mill", "Farm"]
    pp.to_json(net, str(tmp_path / "my net.json"))
    return "my net.json"


def table(path, **series):
    days(**series).rename_axis("time").to_csv(path)
    return path.name


def peak_loads_kw(path):
    study = gridstow.load_study(path)
    return study.demand.load_kva(study.record.values).real.max(axis=1)[1:].tolist()


def uncommented_plugins(path):
    text = path.read_text()
    options = text[text.index("# [plugins.grid_limits]") : text.index("[plugins.backtest]")]
    path.write_text(text.replace(options, re.sub("(?m)^# ", "", options)))
    return gridstow.load_study(path).plugins


def test_a_network_alone_gives_a_study_that_plans(run, network, tmp_path):
    run("init", network, "--out", "a/b")
    text = (tmp_path / "a/b/study.toml").read_text()
    assert all("# assumed" in line for line in text.splitlines() if line.startswith("cost_per"))
    assert "assumed" in run("plan", "a/b/study.toml", "--set", "horizon.segments=1").stdout
    assert "exists already" in run("init", network, "--out", "a/b", status=2).stderr
    assert (tmp_path / "a/b/study.toml").read_text() == text


def test_the_commented_options_fit_the_network(run, tmp_path):
    net = small_study("meshed").network.net
    net.load["profile"], net.sgen["profile"] = None, None
    pp.to_json(net, str(tmp_path / "net.json"))
    run("init", "net.json")
    plugins = uncommented_plugins(tmp_path / "study.toml")
    assert {"grid_limits", "capacitors"} < set(plugins)
    (line,), (trafo,) = plugins["reinforcement"].lines, plugins["reinforcement"].transformers
    assert (line.voltage_kv, trafo.vn_hv_kv, trafo.sn_mva) == (10, 30, 2 * 4)


def test_the_commented_options_of_a_feeder_are_for_its_primary(run, tmp_path):
    drops = "".join(
        f"New Line.drop{k} phases=1 bus1=cottages.1 bus2=house{k}.1 length=0.02 units=km\n"
        for k in range(9)
    )
    master = variant(tmp_path, drops + "Edit Transformer.plant kvas=[9000 9000]\nCalcv\n")
    assert "Next: gridstow need study.toml" in run("init", master).stdout
    plugins = uncommented_plugins(tmp_path / "study.toml")
    (rule,) = plugins["grid_limits"].rules
    assert (rule.below_kv, rule.watch, plugins["grid_limits"].existing) == (1, False, "mend")
    (line,), (trafo,) = plugins["reinforcement"].lines, plugins["reinforcement"].transformers
    assert (line.voltage_kv, trafo.vn_hv_kv, trafo.vn_lv_kv, trafo.sn_mva) == (12.47, 69, 12.47, 15)


def test_a_feeder_without_secondaries_gets_no_rule(run, tmp_path):
    (tmp_path / "master.dss").write_text(
        "New Circuit.c basekv=11\nNew Line.l bus1=sourcebus bus2=mill length=1 units=km\n"
        "New Load.a bus1=mill kv=11 kw=200\nSet voltagebases=[11]\nCalcv\n"
    )
    run("init", "master.dss")
    assert not uncommented_plugins(tmp_path / "study.toml")["grid_limits"].rules


def test_a_feeders_megawatts_are_shared_out_by_nominal_power(run, network, tmp_path):
    series = {"price": 0.2, 'Demand "total"': np.resize([2000, 4000], 24 * 200)}
    run("init", network, table(tmp_path / "p.csv", **series), "--timezone", "Europe/Berlin")
    assert peak_loads_kw(tmp_path / "study.toml") == pytest.approx([100, 200])
    # January to mid-July reaches into both halves of the year, but not into its last third.
    assert gridstow.load_study(tmp_path / "study.toml").horizon.segments == 2


def test_a_loads_own_measurements_are_used_as_they_are(run, network, tmp_path):
    run("init", network, table(tmp_path / "p.csv", **{"Mill [MW]": 0.07, "Farm (kW)": 30}))
    assert peak_loads_kw(tmp_path / "study.toml") == pytest.approx([70, 30])


def test_init_takes_the_column_of_power_and_says_so(run, network, tmp_path):
    series = {"Voltage [kV]": 10.4, "Q [kvar]": 5, "Status": 1, "P [kW]": np.resize([20, 40], 24)}
    said = " ".join(run("init", network, table(tmp_path / "p.csv", **series)).stdout.split())
    assert 'follow "P [kW]", with its peak at their nominal power' in said
    assert peak_loads_kw(tmp_path / "study.toml") == pytest.approx([100, 200])


def test_a_unit_does_not_give_every_load_the_whole_meter(run, network, tmp_path):
    run(
        "init",
        network,
        table(tmp_path / "p.csv", load=np.resize([150, 300], 24)),
        "--set",
        "unit=kWh",
    )
    assert peak_loads_kw(tmp_path / "study.toml") == pytest.approx([100, 200])


def test_the_only_load_takes_the_meter_as_measured(run, tmp_path):
    net = feeder([500])
    net.load["profile"] = None
    pp.to_json(net, str(tmp_path / "one.json"))
    run("init", "one.json", table(tmp_path / "p.csv", **{"Load [kW]": 1370}))
    assert peak_loads_kw(tmp_path / "study.toml") == pytest.approx([1370])


def test_init_names_the_setting_that_it_cannot_guess(run, network, tmp_path):
    rows = [f"0{day}/02/2021 {hour:02}:00,{50 + hour}\n" for day in (1,) for hour in range(24)]
    (tmp_path / "p.csv").write_text("time,load\n" + "".join(rows))
    said = run("init", network, "p.csv").stdout
    assert "Before it can run" in said
    assert "date_order" in said
    assert "Next:" in run("init", network, "p.csv", "--set", "date_order=dmy", "--out", "b").stdout


def test_init_refuses_missing_files_and_writes_nothing(run, tmp_path):
    assert "2 problems" in run("init", "a.json", "b.csv", "--out", "o", status=2).stderr
    assert list(tmp_path.iterdir()) == []


def test_inspect_a_network(run, network):
    found = json.loads(run("inspect", network, "--json").stdout)
    # 300 kW and 200 kW, each through 1 ohm at 10 kV.
    assert found["linear_loss_kw"] == pytest.approx((300**2 + 200**2) / 1e5)
    assert (found["buses"], found["load_kw"]) == (3, 300)
    assert "Lowest voltage, pu" in run("inspect", network).stdout
    assert "drop column" in run("inspect", network, "--column", "x", status=2).stderr


def test_inspect_warns_of_violations_and_names_the_keys(run, network, tmp_path):
    assert "It holds its own limits at nominal power." in run("inspect", network).stdout
    pp.to_json(feeder([9000], x_ohm=0), str(tmp_path / "weak.json"))
    said = run("inspect", "weak.json").stdout
    # Through 1 ohm at 10 kV, v·(1 − v) = 0.09.
    assert "10 kV, buses under the voltage limit: 1 of 1. The worst is bus 1, at 0.9000 pu" in said
    assert 'plugins.grid_limits.existing = "waive"' in said
    assert "below_kv" not in said
    said = run("inspect", variant(tmp_path, "Edit Load.cottages2 kw=150\n")).stdout
    assert "0.208 kV, transformers overloaded: 1 of 1. The worst is trafo cottages" in said
    assert "[[plugins.grid_limits.rules]] with below_kv = " in said


def test_each_setting_that_a_network_asks_for_can_be_given(run, tmp_path):
    (tmp_path / "a.csv").write_text("bus;p_kw\nSub;0\nMill;1.200\n")
    (tmp_path / "b.csv").write_text("from;to;r_ohm;x_ohm\nSub;Mill;1;0\n")
    assert "--set network.lines=" in run("inspect", "a.csv", status=2).stderr
    given = ["--set", "network.lines=b.csv"]
    for command in ("inspect", "init"):
        said = run(command, "a.csv", *given, status=2).stderr
        assert all(f"--set network.{k}=" in said for k in ("voltage_kv", "slack_bus", "decimal"))
    given += ["--set", "voltage_kv=10", "--set", "network.slack_bus=Sub", "--set", "decimal=,"]
    found = json.loads(run("inspect", "a.csv", *given, "--json").stdout)
    assert found["linear_loss_kw"] == pytest.approx(1200**2 / 1e5)
    run("init", "a.csv", *given, "--out", "s")
    assert peak_loads_kw(tmp_path / "s" / "study.toml") == [1200]


def test_init_takes_the_keys_of_one_series_and_warns_of_one_without_effect(run, tmp_path):
    (tmp_path / "site.csv").write_text("bus,vn_kv,p_kw,profile\n1,0.4,0,shop\n")
    meter = table(tmp_path / "p.csv", Reading=80.0)
    assert "Before it can run" in run("init", "site.csv", meter).stdout
    given = ["--set", "profiles.series.shop.column=Reading"]
    said = run("init", "site.csv", meter, *given, "--out", "a").stdout
    assert "has no effect" in " ".join(said.split())
    run("init", "site.csv", meter, *given, "--set", "series.shop.unit=kW", "--out", "b")
    study = gridstow.load_study(tmp_path / "b" / "study.toml")
    assert study.demand.load_kva(study.record.values).real == pytest.approx(80)


def test_a_feeders_loads_follow_the_users_record_in_place_of_their_shapes(run, tmp_path):
    (tmp_path / "feeder").mkdir()
    (tmp_path / "feeder" / "master.dss").write_text(
        "New Circuit.c basekv=11\nNew Loadshape.flat npts=24 interval=1 mult=("
        + "0.3 " * 24
        + ")\n"
        "Redirect parts.dss\nSet voltagebases=[11]\nCalcv\n"
    )
    (tmp_path / "feeder" / "parts.dss").write_text(
        "New Line.l bus1=sourcebus bus2=mill\nNew Load.a bus1=mill kv=11 kw=200 daily=flat\n"
        "New Load.b bus1=mill kv=11 kw=100 daily=flat\n"
    )
    assert "master file" in run("inspect", "feeder/parts.dss", status=2).stderr
    run("init", "feeder", table(tmp_path / "p.csv", **{"Load [kW]": np.resize([50, 100], 24)}))
    study = gridstow.load_study(tmp_path / "study.toml")
    load_kw = study.demand.load_kva(study.record.values).real.sum(axis=0)
    assert load_kw[:2] == pytest.approx([150, 300])


def test_inspect_a_series(run, tmp_path):
    file = table(tmp_path / "p.csv", a=1, b=np.arange(24))
    found = json.loads(run("inspect", file, "--column", "b", "--stamps", "end", "--json").stdout)
    assert (found["first_utc"], found["mean"]) == ("2020-12-31T23:00:00Z", 11.5)
    assert "Step, minutes" in run("inspect", file).stdout
    assert "no such file" in run("inspect", "nothing.csv", status=2).stderr
    assert "not a known key" in run("inspect", file, "--set", "path=1", status=2).stderr
