"""The three-phase flow against OpenDSS's."""

import numpy as np
import pandas as pd
import pytest

import support
from feeders import ORCHARD, PUBLIC, needs_public, opendss, read, taps, variant, voltage_error_pu
from gridstow import AcFlow, Closing, NewCapacitor, NewLine, NewTrafo, Outage

LINE = {"r_ohm_per_km": 0.16, "x_ohm_per_km": 0.35, "max_i_ka": 0.5, "c_nf_per_km": 10}
TRAFO = {"sn_mva": 12, "vk_percent": 8, "vkr_percent": 0.5, "pfe_kw": 9, "i0_percent": 0.2}
FOUR_WIRES = """
New Transformer.lv buses=[school lv.1.2.3.4] conns=[delta wye] kvs=[12.47 0.48] kvas=[300 300]
New Reactor.earth phases=1 bus1=lv.4 bus2=lv.0 r=2 x=0
New Line.lv phases=4 bus1=lv.1.2.3.4 bus2=shop.1.2.3.4 length=0.1 r1=0.3 x1=0.1 r0=0.4 x0=0.3
New Load.shop phases=1 bus1=shop.2.4 kv=0.277 kw=30
"""
VARIANTS = {
    "as it is": "",
    "below and above the loads' ranges": "BatchEdit load..* vminpu=0.99 vmaxpu=1.0\n",
    "far below": "BatchEdit load..* vminpu=1.2 vmaxpu=1.3 vlowpu=0.99\n",
    "other load models": "Load.mill.model=3\nLoad.lane.model=6\nLoad.plant.model=7\n",
    "those outside their range": "Load.mill.model=3\nLoad.lane.model=6\nLoad.plant.model=7\n"
    "BatchEdit load..* vminpu=1.04 vmaxpu=1.1\n",
    "a multiplier": "Load.mill.status=fixed\nSet loadmult=0.6\n",
    "a neutral wire": FOUR_WIRES,
    "a load with phases missing": "New Load.x bus1=lane kv=12.47 kw=90\n",
    "an autotransformer": "New AutoTrans.a buses=[ridge lo] conns=[s w] kvs=[12.47 4.16]\n"
    "New Load.lo bus1=lo kv=4.16 kw=100\nSet VoltageBases=[69 12.47 4.16 0.48 0.208]\n",
    "an open line": "Open line.farms 2\n",
    "a loop and a second source": "Enable line.tie\nNew Vsource.two bus1=ridge basekv=12.47 angle=-33 mvasc3=20 mvasc1=20\n",  # noqa: E501
    "three windings": "New Transformer.t3 windings=3 buses=[ridge a b] kvs=[12.47 0.48 0.208] "
    "kvas=[500 300 200]\nNew Load.a bus1=a kv=0.48 kw=90\nNew Load.b bus1=b kv=0.208 kw=50\n",
    "other devices": "New PVSystem.pv bus1=ridge kv=12.47 pmpp=300 kva=330 pf=0.95\n"
    "New Storage.old bus1=mill kv=12.47 kwrated=100 kwhrated=400 state=discharging\n"
    "New Isource.i bus1=ridge amps=2 angle=-30\nNew Generator.g bus1=lane.2 phases=1 kv=6 kw=50\n",
}


def solved(network):
    return AcFlow(network).solve(network.nominal_demand_kva())


def assert_same(network, dss):
    state = solved(network)
    assert voltage_error_pu(network, state, dss) < 1e-5
    assert state.loss_kw[0] == pytest.approx(dss.ActiveCircuit.Losses[0] / 1000, rel=1e-3)
    return state


@pytest.mark.parametrize("name", VARIANTS)
def test_the_snapshot_is_that_of_opendss(tmp_path, name):
    more = VARIANTS[name] + "CalcVoltageBases\n"
    network = read(path := variant(tmp_path, more))
    with opendss(path) as dss:
        state = assert_same(network, dss)
        circuit = dss.ActiveCircuit
        drawn = sum(circuit.ActiveCktElement.Powers.view(complex).sum() for _ in circuit.Vsources)
    assert state.import_kva[0] == pytest.approx(-drawn, rel=1e-5)
    assert not network.slips


@needs_public
@pytest.mark.parametrize(
    "master",
    [
        "13Bus/IEEE13Nodeckt.dss",
        "34Bus/ieee34Mod1.dss",
        "37Bus/ieee37.dss",
        "123Bus/IEEE123Master.dss",
        pytest.param("ckt5/Master_ckt5.dss", marks=pytest.mark.long),
        pytest.param("8500-Node/Master-unbal.dss", marks=pytest.mark.long),
    ],
)
def test_a_public_feeder_is_solved_as_in_opendss(master):
    network = read(PUBLIC / master)
    with opendss(PUBLIC / master) as dss:
        assert_same(network, dss)


def test_limits_hold_for_each_phase_and_from_line_to_line_without_a_ground():
    network = read(ORCHARD)
    state = AcFlow(network).solve(network.nominal_demand_kva())
    size = dict(zip(network.limits.name, np.abs(state.phasors()[:, 0]), strict=True))
    with opendss(ORCHARD) as dss:
        circuit = dss.ActiveCircuit
        expected = circuit.Buses("ridge").puVmagAngle[::2]
        assert [size[f"bus ridge, phase {n}"] for n in "123"] == pytest.approx(expected)
        expected = np.abs(circuit.Buses("plant").VLL.view(complex)) / 480
        assert [size[f"bus plant, phase {n}"] for n in ("1-2", "2-3", "3-1")] == pytest.approx(
            expected
        )
        amperes = circuit.CktElements("line.main2").CurrentsMagAng[::2]
    (branch,) = network.branches_of("line", "MAIN2")
    assert state.loading[branch, 0] == pytest.approx(amperes.max() / 340)
    assert network.branches_of("trafo", "boost1") == network.branches_of("trafo", "boost3") != []


@pytest.mark.parametrize(
    "bank",
    [
        "New Transformer.t buses=[ridge a.1.2.3.4] kvs=[12.47 0.24] conns=[delta wye]",
        "New Transformer.t buses=[ridge a] kvs=[12.47 0.24] conns=[wye delta]",
        "New Transformer.t phases=1 buses=[ridge.1 a.1.2] kvs=[7.2 0.24]\n"
        "New Transformer.u phases=1 buses=[ridge.2 a.2.3] kvs=[7.2 0.24]",
        "New Transformer.t phases=1 windings=3 buses=[ridge.1 a.1.0 a.0.2] kvs=[7.2 0.12 0.12]\n"
        "New Transformer.u phases=1 buses=[ridge.2 a.2.3] kvs=[7.2 0.24]",
    ],
    ids=["floating star", "delta", "open delta", "high leg"],
)
def test_a_secondary_without_a_grounded_star_is_taken_from_line_to_line(tmp_path, bank):
    more = f"""{bank}
        New Line.b bus1=a bus2=b length=0.01
        New Load.b bus1=b conn=delta kv=0.24 kw=40
        Set VoltageBases=[69 12.47 0.48 0.24 0.208]
        CalcVoltageBases
        SetkVBase b kvll=0.24
    """
    network = read(path := variant(tmp_path, more), controls=False)
    state = AcFlow(network).solve(network.nominal_demand_kva() - network.at_nodes(["b"], [[30]]))
    with opendss(
        path, "New Generator.b bus1=b conn=delta kv=0.24 kw=30 pf=1", "solve controlmode=off"
    ) as dss:
        volts = dss.ActiveCircuit.Buses("b").Voltages.view(complex)
    rows = network.limits.is_voltage & (network.limits.bus == "b")
    expected = np.abs(volts - np.roll(volts, -1)) / 240
    assert np.abs(state.phasors(rows)[:, 0]) == pytest.approx(expected, abs=1e-5)


def test_star_loads_without_a_ground_meet_at_the_phases_centre(tmp_path):
    """OpenDSS's star point wanders, so only the voltages between the phases can agree."""
    star = "".join(f"New Load.w{n} phases=1 bus1=plant.{n} kv=0.277 kw=50\n" for n in "123")
    network = read(variant(tmp_path, star))
    with opendss(variant(tmp_path, "New Load.w bus1=plant conn=delta kv=0.48 kw=150\n")) as dss:
        lowest_pu = np.abs(dss.ActiveCircuit.Buses("plant").VLL.view(complex)).min() / 480
    ours = dict(zip(network.buses, solved(network).bus_voltage_pu[0][:, 0], strict=True))
    assert ours["plant"] == pytest.approx(lowest_pu, abs=1e-3)


def test_the_controls_follow_opendss_hour_after_hour(tmp_path):
    load = pd.read_csv(support.EXAMPLES / "profiles.csv", nrows=300)["rural1"].to_numpy()
    load = load / load.max()
    network = read(ORCHARD)
    demand = network.nominal_demand_kva().repeat(len(load), axis=1)
    demand[network.loads.node] *= load
    flow = AcFlow(network)
    first = flow.replay(demand[:, :100])
    states = first, flow.replay(demand[:, 100:], before=first.positions[:, -1])
    expected, loss_kw = [], []
    with opendss(ORCHARD) as dss:
        for share in load:
            dss.Text.Command = f"solve loadmult={share}"
            expected.append([*taps(dss), *dss.ActiveCircuit.Capacitors.States])
            loss_kw.append(dss.ActiveCircuit.Losses[0] / 1000)
    positions = np.hstack([each.positions for each in states]).T
    assert (np.ptp(expected, axis=0) > 0).all()
    assert np.abs(positions - expected).max() <= 1
    assert (positions == expected).mean() > 0.95
    assert sum(each.loss_kw.sum() for each in states) == pytest.approx(sum(loss_kw), rel=1e-3)


def test_without_controls_the_snapshots_positions_stay():
    network = read(ORCHARD, controls=False)
    demand = network.nominal_demand_kva()
    demand[network.loads.node] *= 0.3
    with opendss(ORCHARD, "solve controlmode=off loadmult=0.3") as dss:
        assert voltage_error_pu(network, AcFlow(network).solve(demand), dss) < 1e-6


@pytest.mark.parametrize(
    ("figure", "name"),
    [("loss_kw", None), ("import_kva", None), ("to_kva", "trafo boost1 + boost2 + boost3"),
     ("phasors", "bus plant, phase 2-3"), ("phasors", "trafo boost1 + boost2 + boost3, phase 2")],
)  # fmt: skip
def test_a_sensitivity_is_the_slope_of_the_flow(figure, name):
    network = read(ORCHARD)
    flow, demand = AcFlow(network), 0.7 * network.nominal_demand_kva()
    names = network.limits.name if figure == "phasors" else network.branches.name
    row, held, along = names.index(name) if name else 0, [[-3], [5], [2], [0]], 0.6 + 0.8j
    slopes = flow.solve(demand, positions=held).sensitivity(figure, row, along)[:, 0]
    for node in (*network.nodes_of(["orchard", "plant", "lane"]), network.loads.node[0]):
        nudged = demand - np.outer(np.arange(network.nodes) == node, [0.5, -0.5, 0.5j, -0.5j])
        state = flow.solve(nudged, positions=held)
        values = state.phasors() if figure == "phasors" else getattr(state, figure)
        values = (np.atleast_2d(values)[row] * np.conj(along)).real
        expected = complex(values[0] - values[1], values[2] - values[3])
        assert slopes[node] == pytest.approx(expected, rel=1e-3, abs=1e-9)


def test_a_voltage_that_a_regulator_undoes_is_worth_nothing(tmp_path):
    """With fine taps and a narrow band, the flow's own response is what the slopes must be."""
    fine = "BatchEdit transformer.boost.* wdg=2 numtaps=8000\nDisable capcontrol.village\n"
    network = read(
        variant(tmp_path, fine + "BatchEdit regcontrol..* band=0.006 maxtapchange=999\n")
    )
    flow, demand = AcFlow(network), 0.5 * network.nominal_demand_kva()
    row, (node,) = network.limits.name.index("bus orchard, phase 1"), network.nodes_of(["orchard"])
    injection = network.at_nodes(["village", "orchard"], 300j * np.eye(2))
    before = flow.solve(demand)
    rise = np.abs(flow.solve(demand - injection).phasors([row])[0]) - np.abs(
        before.phasors([row])[0]
    )
    held = np.abs(flow.solve(demand - injection, positions=before.positions).phasors([row])[0])
    assert held[0] - np.abs(before.phasors([row])[0]) > 5e-3
    assert rise == pytest.approx([0, 0.003], abs=1e-3)
    slopes = before.sensitivity("phasors", row, np.exp(1j * np.angle(before.phasors([row])[0])))
    assert slopes[:, 0].imag @ injection.imag == pytest.approx(rise, abs=3e-4)
    response = flow.linear.response(injection)
    assert flow.linear.unstack(response)[2][node] == pytest.approx(rise, abs=3e-4)
    prices = np.random.default_rng(0).normal(size=(len(response), 1))
    by_prices = (flow.linear.injection_prices(prices).conj().T @ injection).real
    assert by_prices == pytest.approx(prices.T @ response)


@pytest.mark.parametrize(
    "changes",
    [
        [NewCapacitor("Ridge", 300), NewCapacitor("plant", 90), NewCapacitor("lane", 50)],
        [NewLine(index="main2", **LINE), NewLine(index="farms", parallel=True, **LINE)],
        [NewTrafo(index="substation", **TRAFO)],
        [NewTrafo(index="substation", parallel=True, **TRAFO)],
        [Outage("line", "main2"), Closing("line", "tie")],
    ],
)
def test_a_changed_feeder_is_what_opendss_makes_of_its_commands(changes):
    network = read(ORCHARD, controls=False).changed(changes)
    commands = network.source.export(network, (), ()).splitlines()
    with opendss(ORCHARD, *commands, "solve controlmode=off") as dss:
        assert_same(network, dss)


@pytest.mark.parametrize("more", ["", "Enable line.tie", "Line.spur.bus1=school bus2=village"])
def test_the_linear_loss_saving_is_the_ac_one_at_a_light_load(tmp_path, more):
    network = read(
        variant(tmp_path, f"{more}\nBatchEdit load..* vmaxpu=2 model=1\n"), controls=False
    )
    flow, demand = AcFlow(network), 0.05 * network.nominal_demand_kva()
    injection = network.at_nodes(["school", "orchard", "plant"], np.diag([-150, 90 + 90j, 120j]))
    ac_kw = flow.solve(demand).loss_kw - flow.solve(demand - injection).loss_kw
    linear_kw = flow.linear.loss_kw(demand) - flow.linear.loss_kw(demand - injection)
    assert linear_kw == pytest.approx(ac_kw, rel=0.1)
    change_kva = flow.linear.flow_change_kva(injection)
    assert flow.linear.flow_slopes(np.arange(3)) @ injection == pytest.approx(change_kva[:3])


@needs_public
@pytest.mark.long
def test_regulators_follow_each_capacitor_that_leaves_at_light_load():
    master = PUBLIC / "8500-Node/Master-unbal.dss"
    network = read(master)
    state = AcFlow(network).solve(0.15 * network.nominal_demand_kva())
    with opendss(master, "batchedit load..* status=variable", "solve loadmult=0.15") as dss:
        # Regulators in series may each rest anywhere in a band of 2 V in 120.
        assert voltage_error_pu(network, state, dss) < 2 / 120
