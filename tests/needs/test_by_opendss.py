"""The need on three-phase feeders, injected in OpenDSS itself."""

import math

import pytest
import tomli_w

import feeders
import gridstow
import support

TIED = ("line.main2.enabled=no", "line.tie.enabled=yes")
REGULATED = """
Clear
New Circuit.c basekv=12.47 pu=1 bus1=grid r1=0.01 x1=0.01 r0=0.01 x0=0.01
New Line.ahead bus1=grid bus2=before r1={ohm} x1=0.01 r0={ohm} x0=0.01 c1=0 c0=0 normamps=9000
New Transformer.t buses=[before after] kvs=[12.47 12.47] kvas=[90000 90000] xhl=0.1 %loadloss=0.01
New RegControl.r transformer=t winding=2 vreg={volts} band=1 ptratio=60
New Line.beyond bus1=after bus2=end r1={beyond} x1=0.01 r0={beyond} x0=0.01 c1=0 c0=0 normamps=9000
New Load.end bus1=end kv=12.47 kw=3000 kvar=0 vminpu=0.5 vmaxpu=1.5
Set VoltageBases=[12.47]
CalcVoltageBases
"""


def need_of(folder, path, years=1, controls=True, **limits):
    support.days(load=1.0, sun=0.0).to_csv(folder / "p.csv", index_label="time")
    network = {"file": str(path), "load_profile": "load", "generation_profile": "sun"}
    tables = {
        "network": network | {"controls": controls},
        "profiles": {"file": "p.csv", "timezone": "UTC"},
        "horizon": support.HORIZON | {"years": years, "load_growth": 0.1},
        "plugins": {"grid_limits": {"years": "all", **limits}},
    }
    (folder / "study.toml").write_text(tomli_w.dumps(tables))
    return gridstow.need(gridstow.load_study(folder / "study.toml"))


def voltages(path, constraint, kw, *commands, growth=1.0):
    """At its places, with so much injected at its relief bus."""
    with feeders.opendss(path, "batchedit generator..* enabled=no", *commands) as dss:
        circuit, bus = dss.ActiveCircuit, constraint["relief_bus"]
        for load in circuit.Loads:
            load.kW, load.kvar = growth * load.kW, growth * load.kvar
        circuit.SetActiveBus(bus)
        nodes, kv = circuit.ActiveBus.Nodes, circuit.ActiveBus.kVBase
        dss.Text.Command = (
            f"new generator.relief bus1={'.'.join(map(str, [bus, *nodes]))} phases={len(nodes)} "
            f"kv={kv * math.sqrt(3 if len(nodes) > 1 else 1)} kw={kw} pf=1 vminpu=0.5 vmaxpu=1.5"
        )
        dss.Text.Command = "solve"
        found = []
        for each in constraint["buses"]:
            circuit.SetActiveBus(each)
            found += list(circuit.ActiveBus.puVmagAngle[::2])
        return found


def regulated(folder, **figures):
    (path := folder / "regulated.dss").write_text(REGULATED.format(**figures))
    return path


@pytest.mark.parametrize("controls", [True, False])
def test_a_lateral_of_one_phase_is_not_the_relief_of_the_other_phases(tmp_path, controls):
    need = need_of(
        tmp_path,
        feeders.ORCHARD,
        years=3,
        controls=controls,
        rules=[{"below_kv": 1, "watch": False}],
        outages=[{"line": "main2", "restore": "auto"}],
    )
    assert any(each["outage"] and "farms" in each["buses"] for each in need.constraints)
    for each in need.constraints:
        commands = [*TIED * bool(each["outage"]), *["set controlmode=off"] * (not controls)]
        for year in each["years"]:
            assert year["peak_kw"]
            growth = 1.1 ** year["year"]
            found = voltages(feeders.ORCHARD, each, year["peak_kw"], *commands, growth=growth)
            assert min(found) == pytest.approx(0.95, abs=2e-3 if controls else 1e-4)


def test_no_active_power_relieves_a_voltage_that_a_regulator_holds(tmp_path):
    # 128 V is 1.067 pu, and the taps reach 1.1 pu.
    path = regulated(tmp_path, ohm=0.1, volts=128, beyond=2)
    (found,) = (need := need_of(tmp_path, path)).constraints
    assert (found["kind"], found["places"]) == ("max_voltage", ["bus after"])
    assert min(voltages(path, found, -30_000)) > 1.06
    (year,) = found["years"]
    assert (year["peak_kw"], year["energy_kwh"], found["held_by"]) == (None, None, ["regulator r"])
    need.write(tmp_path / "out")
    assert "is held by regulator r." in (tmp_path / "out" / "need.html").read_text("utf-8")


def test_the_far_end_is_relieved_apart_from_what_a_regulator_holds(tmp_path):
    # The regulator holds 0.94 pu, and the line beyond it drops 0.04 pu more.
    path = regulated(tmp_path, ohm=2, volts=112.8, beyond=2)
    held, end = need_of(tmp_path, path, min_voltage_pu=0.955).constraints
    assert (held["places"], held["years"][0]["peak_kw"]) == (["bus after"], None)
    assert (end["places"], end["held_by"]) == (["bus end"], [])
    found = voltages(path, end, end["years"][0]["peak_kw"])
    assert min(found) == pytest.approx(0.955, abs=0.00625)  # a tap's step


def test_a_regulator_without_taps_left_holds_nothing(tmp_path):
    # At the last tap, 0.95 pu beyond is 0.95 / 1.1 pu ahead, and 8 Ω then deliver so much.
    path = regulated(tmp_path, ohm=8, volts=120, beyond=0.001)
    (found,) = need_of(tmp_path, path, rules=[{"buses": ["before"], "watch": False}]).constraints
    pu = 0.95 / 1.1
    kw = 3000 - 1000 * 12.47**2 * pu * (1 - pu) / 8.01
    assert (found["years"][0]["peak_kw"], found["held_by"]) == (pytest.approx(kw, rel=0.01), [])
