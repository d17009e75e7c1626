"""Outages and spare sites, by hand and with pandapower as the judge."""

import copy
import functools
import itertools

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

import gridstow
import support
from gridstow import InfeasibleError, InputError
from options import judge

LOSSLESS = {"r_ohm": 1e-4, "x_ohm": 1e-4, "max_i_ka": 0.1 / np.sqrt(3)}  # rated 1,000 kVA
PEAK = [0.4] * 17 + [1.0] * 2 + [0.4] * 5
# A module of 100 kWh delivers 60, and costs 1,000. One of 100 kVA costs 500.
STORAGE = support.STORAGE | {"max_kwh_per_site": 2000, "max_kva_per_site": 600}


def twin(net, line, **changes):
    net.line.loc[len(net.line)] = net.line.loc[line].to_dict() | changes
    net.line = net.line.astype({"in_service": bool, "from_bus": int, "to_bus": int})
    return net


def two_lines(load_kw, **changes):
    return twin(support.feeder([load_kw], **LOSSLESS), 0, **changes)


def study(net, limits, storage=STORAGE, horizon=(), frame=None, gap=1e-5, **plugins):
    return gridstow.Study.from_pandapower(
        net,
        support.days(load=PEAK) if frame is None else frame,
        profiles={"timezone": "UTC"},
        horizon=support.HORIZON | dict(horizon),
        tariff=support.TARIFF,
        solver={"gap": gap},
        plugins={"grid_limits": limits, **plugins},
        **({"storage": storage} if storage else {}),
    )


def sizes(result):
    assert result.status == "optimal"
    return sorted((site.energy_kwh, site.power_kva) for site in result.sites)


def with_outage(net, outage):
    net = copy.deepcopy(net)
    if outage:
        table = "line" if "line" in outage else "trafo"
        net[table].at[outage[table], "in_service"] = False
        net.switch.loc[outage["close_switches"], "closed"] = True
    return net


@pytest.mark.parametrize(
    ("outages", "by_hand"),
    [
        # One line leaves 250 kW for two hours, which is 500 kWh: nine modules.
        ([{"line": 0}], [(900, 300)]),
        # At 120 % it leaves 50 kW, and 100 kWh: two modules.
        ([{"line": "all", "max_loading": 1.2}], [(200, 100)]),
    ],
)
def test_storage_stands_in_for_one_of_two_lines(outages, by_hand):
    result = gridstow.plan(study(two_lines(1250), {"outages": outages}))
    assert sizes(result) == by_hand
    figures = result.evaluations["grid_limits"]
    (decided,) = figures["decided_by"]
    assert (decided["outage"]["line"], decided["needed_when_intact"]) in {(0, False), (1, False)}
    assert "is about 125.0 %" in decided["without_it"]["miss"]
    day = next(day for day in figures["stress_days"] if day["out"] == "line 0 out")
    left_kw = 1250 * np.array(PEAK) - day["dispatch"][0]["p_kw"]
    assert left_kw.max() <= 1000 * outages[0].get("max_loading", 1) + 0.01


def test_storage_puts_off_the_line_that_an_outage_asks_for():
    # With line 0 out, year 1 lacks about 50 kW and year 3 270, which is more than the inverters can
    # give. Two modules and an inverter cost 2,500, and the wait saves 36 % of 40,000.
    horizon = {"years": 4, "interest": 0.25, "load_growth": 0.1, "build_years": [0, 2]}
    wires = {"lines": [judge.TYPES[0] | {"candidates": [1]}], "actions": ["replace"]}
    limits = {"years": "all", "outages": [{"line": 0}]}
    net, storage = two_lines(950), STORAGE | {"max_kva_per_site": 200}
    net.line[["r_ohm_per_km", "x_ohm_per_km"]] = 0.6, 0.4
    result = gridstow.plan(study(net, limits, storage, horizon, reinforcement=wires))
    assert result.purchases == (gridstow.Purchase(0, 1, 200, 100, "storage"),)
    assert result.net_benefit == pytest.approx(-2500 - 0.64 * 40_000)
    decided = result.evaluations["grid_limits"]["decided_by"]
    assert [(e["what"], e["outage"]["name"], e["without_it"]["year"]) for e in decided] == [
        ("medium in place of line 1", "line 0 out", 3),
        ("200 kWh and 100 kVA at bus 1", "line 0 out", 1),
    ]


def test_a_parallel_that_the_plan_builds_can_be_out_too():
    # The old lines carry 2,078 kVA each. A thick parallel beside one holds 5,000 kW with either of
    # them out, but not its own loss.
    net = twin(support.feeder([5000], **judge.THIN), 0)
    plugins = {"reinforcement": {"lines": judge.TYPES[1:], "actions": ["parallel"]}}
    for outages, count in (([{"line": 0}, {"line": 1}], 1), ("all", 2)):
        result = gridstow.plan(study(net, {"outages": outages}, None, **plugins))
        assert len(result.investments) == count
    listed = [each["name"] for each in result.evaluations["grid_limits"]["outages"]]
    assert "the parallel of line 1 out" in listed


def ring_holds(lines, load_kva):
    """Each line is its two buses, its impedance in ohms and its rating in kA, at 10 kV."""
    admittance, voltage = np.zeros((3, 3), complex), np.ones(3, complex)
    for ends, ohm, _ in lines:
        admittance[np.ix_(ends, ends)] += 1e5 / ohm * np.array([[1, -1], [-1, 1]])
    impedance = np.linalg.inv(admittance[1:, 1:])
    for _ in range(20):
        voltage[1:] = 1 - impedance @ (load_kva / voltage[1:]).conj()
    return abs(voltage).min() >= 0.93 and all(
        abs(np.diff(voltage[ends])[0] / ohm) * 10 / np.sqrt(3) <= ka for ends, ohm, ka in lines
    )


@pytest.mark.long
@pytest.mark.parametrize("seed", range(5))
def test_the_wires_of_a_ring_are_the_cheapest_that_survive_every_outage(seed):
    rng = np.random.default_rng(seed)
    net = support.feeder(load_kva := rng.uniform(700, 1900, 2) * (1 + 0.4j), **judge.THIN)
    twin(net, 0, to_bus=2).line["length_km"] = lengths_km = rng.uniform(0.6, 1.4, 3)
    choices = [None, *itertools.product(judge.TYPES, ("replace", "parallel"))]
    horizon = {"years": 4, "interest": 0.25, "load_growth": 0.15, "build_years": [0, 2]}

    @functools.cache
    def holds(state, year):
        lines = []
        for k, old in zip(state, net.line.to_dict("records"), strict=True):
            new, action = choices[k] or (old, "replace")
            for each in [new] + [old] * (action == "parallel"):
                ohm = old["length_km"] * complex(each["r_ohm_per_km"], each["x_ohm_per_km"])
                lines.append(([old["from_bus"], old["to_bus"]], ohm, each["max_i_ka"]))
        left = (lines[:out] + lines[out + 1 :] for out in range(len(lines) + 1))
        return all(ring_holds(each, load_kva * 1.15**year) for each in left)

    def cost(plan):
        pairs = zip(plan, lengths_km, strict=True)
        return sum(choices[k][0]["cost_per_km"] * km * 0.8**year for (k, year), km in pairs if k)

    timed = [(0, 0), *itertools.product(range(1, len(choices)), horizon["build_years"])]
    cheapest = next(
        plan
        for plan in sorted(itertools.product(timed, repeat=3), key=cost)
        if all(holds(tuple(k * (at <= year) for k, at in plan), year) for year in (3, 1))
    )
    limits = {"years": "all", "min_voltage_pu": 0.93, "outages": "all"}
    result = gridstow.plan(study(net, limits, None, horizon, reinforcement={"lines": judge.TYPES}))
    assert result.status == "optimal"
    assert -result.net_benefit == pytest.approx(cost(cheapest))


def test_all_leaves_out_what_would_be_cut_off_and_screens_the_rest():
    # Line 1 is a spur. Line 2 is twice as strong as line 0, so only its loss matters.
    net = twin(support.feeder([1000, 50], **LOSSLESS), 0, max_i_ka=0.2 / np.sqrt(3))
    result = gridstow.plan(study(net, {"outages": "all"}))
    assert result.net_benefit == pytest.approx(-2500)
    outages = result.evaluations["grid_limits"]["outages"]
    assert [(each["line"], each["screened_out"]) for each in outages] == [(0, True), (2, False)]


def test_all_on_a_radial_network_says_that_nothing_was_checked():
    result = gridstow.plan(study(support.feeder([100]), {"outages": "all"}))
    assert any("No outage was checked" in each for each in result.warnings)


def test_the_tie_itself_is_reinforced():
    net = twin(support.feeder([100, 1500], **judge.THIN), 0, to_bus=2, max_i_ka=0.06)
    pp.create_switch(net, 2, 2, "l", closed=False)
    wires = {"lines": [each | {"candidates": [0, 2]} for each in judge.TYPES]}
    limits = {"outages": [{"line": 1, "close_switches": [0]}]}
    result = gridstow.plan(study(net, limits, None, reinforcement=wires))
    assert [(each["index"], each["type"]) for each in result.investments] == [(2, "medium")]


@pytest.mark.long
def test_oberrhein_holds_by_pandapower_with_a_tie_switch_closed(tmp_path):
    net = pn.mv_oberrhein()
    net.load["profile"] = "load"
    net.sgen.drop(net.sgen.index, inplace=True)
    outage = {"line": 162, "close_switches": [311], "min_voltage_pu": 0.94}
    assert not judge.holds(judge.solved(with_outage(net, outage)), 0.94)
    horizon = {"years": 4, "interest": 0.05, "load_growth": 0.02, "build_years": [0, 2]}
    storage = STORAGE | {"module_kwh": 500, "module_kva": 250, "cost_per_kwh": 5}
    storage |= {"max_kwh_per_site": 6000, "max_kva_per_site": 2500, "candidates": [45, 80]}
    cable = {"name": "400 Al", "r_ohm_per_km": 0.08, "x_ohm_per_km": 0.1, "max_i_ka": 0.8}
    wires = {"lines": [cable | {"cost_per_km": 150_000}]}
    limits = {"years": "all", "outages": [outage]}
    result = gridstow.plan(study(net, limits, storage, horizon, gap=0.01, reinforcement=wires))
    figures = result.evaluations["grid_limits"]
    assert figures["confirmed"]
    assert result.sites
    assert {each["without_it"]["out"] for each in figures["decided_by"]} == {
        "line 162 out and switch 311 closed"
    }
    result.write(tmp_path)
    days = [day for day in figures["stress_days"] if day["outage"]]
    assert [day["year"] for day in days] == [0, 1, 2, 3]
    for day in days[1::2]:
        files = (tmp_path / f"networks/year-{year}.json" for year in (day["year"] - 1, 0))
        written = with_outage(pp.from_json(next(f for f in files if f.exists())), outage)
        kva = np.array([np.array(s["p_kw"]) + 1j * np.array(s["q_kvar"]) for s in day["dispatch"]])
        for hour in (int(kva.real.sum(axis=0).argmin()), 17, 18):
            dispatch = zip([site["bus"] for site in day["dispatch"]], kva[:, hour], strict=True)
            solved = judge.solved(written, PEAK[hour] * 1.02 ** day["year"], dispatch)
            assert judge.holds(solved, 0.94)
            assert solved.res_trafo.loading_percent.max() <= 100


@pytest.mark.parametrize(
    ("buses", "spare_sites", "by_hand"),
    [
        # 140 kW for two hours takes five modules and two inverters, whichever sites are left.
        pytest.param(2, 1, [(500, 200)] * 2, marks=pytest.mark.long),
        (3, 1, [(200, 100), (300, 100), (300, 100)]),
        pytest.param(3, 2, [(500, 200)] * 3, marks=pytest.mark.long),
    ],
)
def test_spare_sites(buses, spare_sites, by_hand):
    net = support.feeder([1140] + [0] * (buses - 1), **LOSSLESS)
    result = gridstow.plan(study(net, {"spare_sites": spare_sites}))
    assert sizes(result) == by_hand
    days = [day for day in result.evaluations["grid_limits"]["stress_days"] if day["sites_out"]]
    assert len(days) == buses
    for day in days:
        p_kw = {each["bus"]: np.array(each["p_kw"]) for each in day["dispatch"]}
        assert not any(p_kw[each["bus"]].any() for each in day["sites_out"])
        assert (1140 * np.array(PEAK) - sum(p_kw.values())).max() <= 1000.01


@pytest.mark.long
def test_a_spare_is_found_among_many_candidates_in_few_rounds():
    # With 3,000 to open a site, two cost 18,000, and three 18,500.
    net = support.feeder([1140] + [0] * 11, **LOSSLESS)
    result = gridstow.plan(study(net, {"spare_sites": 1}, STORAGE | {"cost_per_site": 3000}))
    assert sizes(result) == [(500, 200)] * 2
    assert result.solver["rounds"] <= 2


@pytest.mark.long
def test_a_spare_for_too_much_generation():
    # 4 h × 30 kW × 0.9 = 108 kWh, which takes two modules at 75 kWh.
    net = support.feeder([0, 0], **LOSSLESS)
    pp.create_sgen(net, 1, p_mw=1.03, profile="sun")
    frame = support.days(load=1.0, sun=[0] * 10 + [1] * 4 + [0] * 10)
    assert sizes(gridstow.plan(study(net, {"spare_sites": 1}, frame=frame))) == [(200, 100)] * 2


@pytest.mark.long
def test_sites_with_a_spare_put_a_line_off():
    # Year 1 lacks about 100 kWh, which any two of three small sites give. Year 3 lacks 270 kW.
    horizon = {"years": 4, "interest": 0.25, "load_growth": 0.1, "build_years": [0, 2]}
    net = support.feeder([950, 0, 0], **LOSSLESS | {"r_ohm": 0.1, "x_ohm": 0.1})
    limits, wires = {"years": "all", "spare_sites": 1}, {"lines": judge.TYPES[:1]}
    storage = STORAGE | {"max_kva_per_site": 100}
    result = gridstow.plan(study(net, limits, storage, horizon, reinforcement=wires))
    assert sizes(result) == [(100, 100)] * 3
    assert result.net_benefit == pytest.approx(-4500 - 0.64 * 40_000)
    _, *sites = result.evaluations["grid_limits"]["decided_by"]
    assert all(each["sites_out"] and not each["needed_when_intact"] for each in sites)


def test_an_outage_and_a_spare_site_are_not_combined():
    result = gridstow.plan(study(two_lines(1250), {"outages": "all", "spare_sites": 1}))
    assert sizes(result) == [(900, 300)]


@pytest.mark.parametrize(
    ("net", "limits", "said"),
    [
        (
            two_lines(1700),
            {"outages": [{"line": 1}]},
            "with line 1 out, the loading of line 0 is about 110.0 %",
        ),
        (
            support.feeder([1140], **LOSSLESS),
            {"spare_sites": 1},
            "with the storage at bus 1 out, the loading of line 0 is about 114.0 %",
        ),
    ],
)
def test_if_no_plan_holds_what_is_out_is_named(net, limits, said):
    with pytest.raises(InfeasibleError, match=said):
        gridstow.plan(study(net, limits, STORAGE | {"max_kwh_per_site": 3000}))


@pytest.mark.parametrize(
    ("outages", "message"),
    [
        ([{"line": 0}], r"outages\[1\].line is 0, but it cuts off .* at bus 1, 2; close a line"),
        ([{"line": 7}], "line is 7, but the network has none such in service"),
        ([{"line": 1, "close_lines": [1]}], "close_lines has 1, which is the line that is out"),
        ([{"line": 1, "close_switches": [4]}], "no such switch"),
        ([{"line": 1, "close_lines": [2]}] * 2, r"outages\[2\].line is 1 again"),
        ([{"line": 1, "trafo": 0}], "make them two outages"),
        ([{"close_lines": [2]}], r"outages\[1\].line is missing"),
        ([{"line": 1, "close_line": [2]}], "close_line is not a known key"),
        ([{"line": 1, "max_loading": 120}], r"did you mean 1\.2"),
        ([{"line": 1, "close_lines": [2], "min_voltage_pu": 1.1}], "set the first below"),
        ([{"line": "all", "max_loading": 0.8}], "tighter than the normal limit"),
        ([{"line": "all", "close_lines": [2]}], "no closing can be listed for it"),
        ("every", 'must be a list in square brackets or "all"'),
    ],
)
def test_bad_outages(outages, message):
    net = twin(support.feeder([100, 100]), 0, to_bus=2, in_service=False)
    with pytest.raises(InputError, match=message):
        study(net, {"outages": outages})
