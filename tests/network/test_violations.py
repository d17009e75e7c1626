"""Each limit's voltage level, and the violations that `inspect` finds at each level."""

import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import feeders
import gridstow
from gridstow.readers import violations
from gridstow.readers.inspect import inspect_network
from gridstow.readers.read import from_net
from support import feeder


def levels_by_name(network):
    return dict(zip(network.limits.name, network.limits.nominal_kv.tolist(), strict=True))


def inspected(net, folder):
    pp.to_json(net, folder / "grid.json")
    found = inspect_network(folder / "grid.json")["violations"]
    assert json.loads(json.dumps(found)) == found
    return found


def with_secondary(low_kv=0.4):
    """Its 100 kVA transformer feeds 150 kW, at two fused buses."""
    net = feeder([0], max_i_ka=0.005)
    low, fused = pp.create_buses(net, 2, low_kv)
    pp.create_transformer_from_parameters(net, 1, low, 0.1, 10, low_kv, 4, 6, 0, 0)
    pp.create_switch(net, low, fused, "b")
    pp.create_load(net, fused, 0.15)
    return net


def test_a_transformer_goes_by_its_lowest_winding_also_after_a_change():
    net = with_secondary()
    middle, low = pp.create_bus(net, 6), pp.create_bus(net, 0.69)
    pp.create_transformer3w_from_parameters(
        net, 1, middle, low, 10, 6, 0.69, 2, 1, 1, 6, 6, 6, 1, 1, 1, 0, 0
    )
    network = from_net(net).network
    expected = {"bus 0": 10, "bus 1": 10, "bus 2": 0.4, "bus 4": 6, "bus 5": 0.69}
    expected |= {"line 0": 10, "trafo 0": 0.4, "trafo3w 0": 0.69}
    new = gridstow.NewTrafo(index=0, parallel=True, sn_mva=0.2, vk_percent=6, vkr_percent=1)
    for each, more in ((network, {}), (network.changed([new]), {"the parallel of trafo 0": 0.4})):
        rows = zip(each.limits.name, each.limits.nominal_kv.tolist(), strict=True)
        assert set(rows) == set((expected | more).items())


def test_a_lone_bus_has_its_voltage():
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 0.4))
    assert levels_by_name(from_net(net).network) == {"bus 0": 0.4}


def test_laterals_and_split_phase_secondaries_go_by_their_voltage_base():
    found = levels_by_name(feeders.read(feeders.ORCHARD))
    expected = {
        "bus grid, phase 1": 69,
        "trafo substation, phase 1": 12.47,
        "bus lane, phase 2": 12.47,
        "line lane, phase 2": 12.47,
        "trafo plant, phase 1": 0.48,
        "bus cottages, phase 1": 0.208,
        "trafo cottages, phase 2": 0.208,
    }
    assert {name: found[name] for name in expected} == expected


@feeders.needs_public
def test_the_levels_of_a_real_feeder_are_its_voltage_bases():
    limits = feeders.read(feeders.PUBLIC / "ckt5" / "Master_ckt5.dss").limits
    assert set(limits.nominal_kv) == {115, 12.47, 0.415}


def test_violations_are_those_of_pandapower_by_level(tmp_path):
    net = with_secondary()
    found = inspected(net, tmp_path)
    pp.runpp(net, numba=False)
    high, low = found["levels"]

    def violation(count, place, worst, limit):
        return {"count": count, "place": place, "worst": pytest.approx(worst), "limit": limit}

    nothing = dict.fromkeys(violations.KINDS)
    assert high == nothing | {
        "nominal_kv": 10,
        "buses": 1,
        "lines": 1,
        "transformers": 0,
        "overloaded_lines": violation(1, "line 0", net.res_line.loading_percent[0] / 100, 1),
    }
    loading = net.res_trafo.loading_percent[0] / 100
    assert low == nothing | {
        "nominal_kv": 0.4,
        "buses": 2,
        "lines": 0,
        "transformers": 1,
        "under_voltage": violation(2, "bus 2", net.res_bus.vm_pu[2], 0.95),
        "overloaded_transformers": violation(1, "trafo 0", loading, 1),
    }
    assert (found["basis"], found["below_kv"]) == ("nominal_power", 1)


@pytest.mark.parametrize(("low_kv", "below_kv"), [(0.69, 1), (1, 2), (4.16, 5), (9.5, 9.6)])
def test_the_suggested_voltage_lies_between_the_levels(tmp_path, low_kv, below_kv):
    assert inspected(with_secondary(low_kv), tmp_path)["below_kv"] == below_kv


def test_the_violations_of_a_feeder_are_those_of_its_snapshot(tmp_path):
    master = feeders.variant(tmp_path, "Edit Line.main1 normamps=100\nSet normvmaxpu=1.01\n")
    found = inspect_network(master)["violations"]
    (primary,) = (each for each in found["levels"] if each["nominal_kv"] == 12.47)
    with feeders.opendss(master) as dss:
        circuit = dss.ActiveCircuit
        circuit.SetActiveElement("line.main1")
        amperes = circuit.ActiveCktElement.CurrentsMagAng[::2].max()
        over = {
            node.split(".")[0]: pu
            for pu, node in sorted(zip(circuit.AllBusVmagPu, circuit.AllNodeNames, strict=True))
            if pu > 1.01 and not node.startswith(("grid", "plant", "cottages"))
        }
    assert found["basis"] == "snapshot"
    assert primary["overloaded_lines"]["count"] == 1
    assert primary["overloaded_lines"]["worst"] == pytest.approx(amperes / 100)
    assert primary["over_voltage"]["count"] == len(over)
    assert primary["over_voltage"]["worst"] == pytest.approx(max(over.values()))


@pytest.mark.parametrize("most_hours", [200, 2])
def test_a_network_with_its_own_series_is_judged_by_their_hours(tmp_path, monkeypatch, most_hours):
    monkeypatch.setattr(violations, "_MOST_CELLS", 0)
    monkeypatch.setattr(violations, "_FEWEST_HOURS", most_hours)
    net = feeder([9000], x_ohm=0)
    pp.create_sgen(net, 1, 11, profile="sun")
    time = [f"01.06.2016 {hour:02}:{minute:02}" for hour in range(3) for minute in (0, 30)]
    net["profiles"] = {
        "load": pd.DataFrame({"time": time, "load_pload": [0.5, 1.5, 0.1, 0.1, 0, 0]}),
        "renewables": pd.DataFrame({"time": time, "sun": np.repeat([0, 0, 1], 2)}),
    }
    found = inspected(net, tmp_path)
    # Through 1 ohm at 10 kV, v·(1 − v) is the load over 100 MW. At nominal power v is 1.02.
    (level,) = found["levels"]
    assert level["under_voltage"]["worst"] == pytest.approx(0.9)
    assert level["over_voltage"]["worst"] == pytest.approx(1.1)
    assert (found["basis"], found["below_kv"]) == ("own_series", None)
    assert (found["recorded_hours"], found["cases"]) == (3, min(3, most_hours))


def test_nothing_is_said_of_a_flow_that_diverges(tmp_path):
    assert inspected(feeder([1e6]), tmp_path) is None
