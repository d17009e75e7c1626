"""A site behind a meter: a network without a branch."""

import json

import numpy as np
import pandapower as pp
import pytest
from typer.testing import CliRunner

import gridstow
from gridstow.cli.app import app
from options import judge
from support import days, study

HOUR = np.arange(24)
ASSETS = {"assets": [{"name": "connection", "limit_kw": 305, "cost": 1e5}]}
BANKS = {"module_kvar": 25, "max_kvar_per_site": 50, "cost_per_kvar": 1}
WITHOUT_EFFECT = {
    "loss": {},
    "voltage_regularizer": {"weight": 50},
    "grid_limits": {},
    "no_reverse_reactive": {},
    "budget": {"max_sites": 1},
    "ac_check": {},
    "curtailment": {},
    "finance": {},
}
OTHERS = {
    "optimized_deferral": ASSETS,
    "upgrade_deferral": ASSETS,
    "peak_shaving": {"weight_per_kw": 10},
    "resilience": {"interruption_cost_per_kwh": 10, "saifi": 1},
    "wear": {"cost_per_kwh": 0.01},
    "loss": {"model": "ac"},
    "backtest": {},
    "optimized_curtailment": {},
    "typical_days": {},
    "capacitors": BANKS,
    "uncertainty": {},
}
# 200 kWh hold 150. A day buys 150 / 0.9 at 0.1 and sells 150 × 0.8 at 0.3.
ARBITRAGE = 365 * (150 * 0.8 * 0.3 - 150 / 0.9 * 0.1)


def site(kind="one bus"):
    net = pp.create_empty_network(add_stdtypes=False)
    pp.create_ext_grid(net, bus := pp.create_bus(net, 0.4), vm_pu=1.06 if kind == "fused" else 1)
    if kind == "fused":
        pp.create_switch(net, 0, bus := pp.create_bus(net, 0.4), "b")
    if kind == "two meters":
        pp.create_ext_grid(net, bus := pp.create_bus(net, 0.4))
    pp.create_load(net, bus, 0.3, 0.05, profile="load")
    pp.create_sgen(net, 0, 0.1, profile="sun")
    return net


def frame():
    load = np.outer(np.linspace(0.9, 1, 10), np.where((HOUR >= 16) & (HOUR < 20), 1, 0.5))
    return days(load=load.ravel(), sun=np.maximum(0, np.sin((HOUR - 6) / 10 * np.pi)))


@pytest.mark.parametrize(
    ("kind", "method"),
    [
        ("fused", "decomposition"),
        pytest.param("one bus", "direct", marks=pytest.mark.long),
        pytest.param("two meters", "decomposition", marks=pytest.mark.long),
    ],
)
def test_storage_goes_at_the_meter_and_earns_its_arbitrage(kind, method):
    plugins = {"arbitrage": {}, **WITHOUT_EFFECT}
    result = gridstow.plan(study(site(kind), frame(), plugins=plugins, solver={"method": method}))
    assert [(each.energy_kwh, each.power_kva) for each in result.sites] == [(200, 100)]
    assert result.objective == pytest.approx(ARBITRAGE - 200 * 10 - 100 * 5, rel=1e-4)
    assert result.terms["loss"] == pytest.approx(0, abs=1e-6)


@pytest.mark.long
def test_both_methods_agree_with_every_plugin(tmp_path):
    plugins = {"arbitrage": {}, **WITHOUT_EFFECT, **OTHERS}
    horizon, objectives = {"years": 3, "load_growth": 0.02}, []
    for method in ("decomposition", "direct"):
        solver = {"method": method}
        result = gridstow.plan(
            study(site(), frame(), plugins=plugins, horizon=horizon, solver=solver)
        )
        result.write(tmp_path / method)
        objectives.append(result.objective)
        assert not result.investments  # a bank at the grid connection changes no loss or voltage
        (asset,) = result.evaluations["upgrade_deferral"]["assets"]
        assert (asset["year_without"], asset["year_with"]) == (1, 3)  # 300 kW grows to 306
    assert objectives[0] == pytest.approx(objectives[1], rel=1e-4)


def test_there_is_no_line_to_reinforce():
    with pytest.raises(gridstow.InputError, match="fits no line of the network"):
        study(site(), frame(), plugins={"reinforcement": {"lines": judge.TYPES}})


@pytest.mark.long
def test_the_commands_take_a_single_bus(tmp_path, monkeypatch):
    def run(*arguments):
        ran = CliRunner().invoke(app, arguments)
        assert ran.exit_code == 0, ran.output
        return ran.stdout

    monkeypatch.chdir(tmp_path)
    pp.to_json(site(), "site.json")
    frame().rename_axis("time").to_csv("meter.csv")
    found = json.loads(run("inspect", "site.json", "--json"))
    assert (found["buses"], found["load_kw"], found["ac_loss_kw"]) == (1, 300, 0)
    run("init", "site.json", "meter.csv")
    run("check", "study.toml")
    assert "Storage does not pay here." in run("compare", "study.toml")
    run("evaluate", "study.toml", "--site", "0:20:10")
    assert list(pp.from_json("results/network.json").storage.bus) == [0]
