"""Ties that are found automatically, and N-1 for load alone, against a search by pandapower."""

import copy
import itertools
import math

import networkx as nx
import numpy as np
import pandapower as pp
import pandapower.topology
import pytest

import gridstow
import support

AUTO = {"line": "all", "restore": "auto"}
RATED_KA = 1000 / (math.sqrt(3) * 10_000)


def random_grid(seed):
    """Three feeders with spurs, and ties of each kind: a line out of service, or an open switch."""
    rng = np.random.default_rng(seed)
    parents = [0, 0, 0, *(int(rng.integers(1, bus)) for bus in range(4, 9))]
    loads = rng.uniform(100, 330, 8) * (1 + 0.3j)
    net = support.feeder(loads, parents, r_ohm=0.8, x_ohm=0.6, max_i_ka=1.6 * RATED_KA)
    for kind in ("line", "line switch", "coupler"):
        one, other = rng.choice(np.arange(1, 9), 2, replace=False)
        if kind == "coupler":
            pp.create_switch(net, one, other, "b", closed=False)
            continue
        data = rng.uniform(0.5, 3), 0.8, 0.6, 0.0, rng.uniform(0.5, 1.5) * RATED_KA
        tie = pp.create_line_from_parameters(net, one, other, *data, in_service=kind != "line")
        if kind == "line switch":
            pp.create_switch(net, other, tie, "l", closed=False)
    return net


def search(net, line):
    """By tie that supplies every bus with no loop: the sum of the excesses by `runpp`."""
    found = {}
    for table, index in [("line", 8), *(("switch", each) for each in net.switch.index)]:
        tried = copy.deepcopy(net)
        tried.line.at[line, "in_service"] = False
        tried[table].at[index, "in_service" if table == "line" else "closed"] = True
        if nx.is_tree(pandapower.topology.create_nxgraph(tried)):
            pp.runpp(tried, numba=False)
            over = np.r_[
                tried.res_line.loading_percent / 100 - 1, (0.95 - tried.res_bus.vm_pu) / 0.05
            ]
            found[table, index] = np.maximum(np.nan_to_num(over), 0).sum()
    return found


def closed(outage):
    (tie,) = [("line", i) for i in outage["close_lines"]] + [
        ("switch", i) for i in outage["close_switches"]
    ]
    return tie


@pytest.mark.parametrize(
    "seed", [*range(3), *(pytest.param(s, marks=pytest.mark.long) for s in range(3, 60))]
)
def test_automatic_ties_equal_a_search_by_runpp(seed):
    net = random_grid(seed)
    searched = {line: search(net, line) for line in range(8)}
    limits = {"outages": [AUTO], "existing": "mend"}
    need = gridstow.need(support.study(net, plugins={"grid_limits": limits}))
    assert set(need.not_secured) == {f"line {k}" for k, ties in searched.items() if not ties}
    failing = {c["outage"]["line"]: closed(c["outage"]) for c in need.constraints if c["outage"]}
    hopeless = {k for k, ties in searched.items() if ties and min(ties.values()) > 0}
    # An outage that only repeats a violation of the intact network is not listed.
    assert failing.keys() <= hopeless if need.existing else failing.keys() == hopeless

    # With limits that some tie holds in every outage, each outage names such a tie.
    held = [
        {"line": k, "restore": "auto"} for k, ties in searched.items() if ties and k not in hopeless
    ]
    if held and not need.existing:
        result = gridstow.plan(support.study(net, plugins={"grid_limits": {"outages": held}}))
        assert result.sites == ()
        for outage in result.evaluations["grid_limits"]["outages"]:
            assert searched[outage["line"]][closed(outage)] == 0


def ring(tie_kva=1000, loads_kw=(600, 600)):
    """Two feeders of one line each, and an open tie between their ends."""
    net = support.feeder(loads_kw, [0, 0], r_ohm=0.01, x_ohm=0.01, max_i_ka=RATED_KA)
    data = 1.0, 0.01, 0.01, 0.0, RATED_KA * tie_kva / 1000
    pp.create_line_from_parameters(net, 1, 2, *data, in_service=False)
    return net


def needs(net, frame=None, **outage):
    study = support.study(net, frame, plugins={"grid_limits": {"outages": [AUTO | outage]}})
    return {
        (c["outage"] and c["outage"]["line"], c["place"], c["direction"]): c["years"][0]["peak_kw"]
        for c in gridstow.need(study).constraints
    }


def test_only_load_is_secured_if_generation_may_be_cut():
    net = ring(loads_kw=(100, 100))
    pp.create_sgens(net, [1, 2], 0.9, profile="load")
    expected = {(0, "line 1", "absorb"): 600, (1, "line 0", "absorb"): 600}
    assert needs(net) == pytest.approx(expected, rel=1e-3)
    assert needs(net, generation="curtail") == {}


def test_generation_that_helps_is_kept():
    net = ring()
    pp.create_sgen(net, 1, 0.15, profile="load")
    expected = {(0, "line 1", "inject"): 50, (1, "line 0", "inject"): 50}
    assert needs(net, generation="curtail") == pytest.approx(expected, rel=1e-2)


def test_one_generator_is_cut_while_another_is_needed():
    # With line 0 out, the tie cannot take all of bus 1's export, and line 1 needs bus 2's.
    net = ring(tie_kva=300, loads_kw=(100, 1700))
    pp.create_sgens(net, [1, 2], [0.8, 0.9], profile="load")
    assert (0, "line 2", "absorb") in needs(net)
    assert not [key for key in needs(net, generation="curtail") if key[0] == 0]


def test_a_parallel_stands_in_for_the_tie():
    kind = {
        "name": "new",
        "r_ohm_per_km": 0.01,
        "x_ohm_per_km": 0.01,
        "max_i_ka": 1,
        "cost_per_km": 1,
    }
    wires = {"lines": [kind | {"candidates": [0]}], "actions": ["parallel"]}
    limits = {"outages": [{"line": 0, "restore": "auto"}]}
    result = gridstow.plan(
        support.study(ring(), plugins={"grid_limits": limits, "reinforcement": wires})
    )
    assert (result.net_benefit, result.sites) == (-1, ())
    figures = result.evaluations["grid_limits"]
    assert [each["name"] for each in figures["outages"]] == ["line 0 out"]
    assert figures["decided_by"][0]["outage"]["close_lines"] == [2]


def test_storage_takes_the_tie_that_it_can_hold():
    # By either tie bus 1's 600 kW overload a feeder: line 1 by 100 kVA, or line 2 by 200 kVA.
    net = support.feeder([600, 500, 600], [0, 0, 0], r_ohm=0.01, x_ohm=0.01, max_i_ka=RATED_KA)
    pp.create_lines_from_parameters(
        net, [1, 1], [2, 3], 1.0, 0.01, 0.01, 0.0, 1.0, in_service=False
    )
    study = support.study(
        net,
        support.days(load=[1.0] + [0.5] * 23),
        storage={"cycle": "free", "max_kwh_per_site": 1000, "max_kva_per_site": 300},
        plugins={"grid_limits": {"outages": [{"line": 0, "restore": "auto"}]}},
    )
    (outage,) = gridstow.evaluate(study, [(3, 400, 300)]).evaluations["grid_limits"]["outages"]
    assert outage["close_lines"] == [4]


def ring_with_breakers(sections=1):
    """The tie has buses of its own, and an open switch at each end."""
    net = support.feeder([600, 500], [0, 0], r_ohm=0.8, x_ohm=0.6, max_i_ka=RATED_KA)
    own = pp.create_buses(net, sections + 1, 10)
    for one, other in itertools.pairwise(own):
        pp.create_line_from_parameters(net, one, other, 2, 0.8, 0.6, 200, RATED_KA / 2)
    pp.create_switches(net, [1, 2], own[[0, -1]], "b", closed=False)
    return net


@pytest.mark.parametrize("closings", [{"close_switches": [0, 1]}, {"restore": "auto"}])
@pytest.mark.parametrize(("sections", "is_idle"), [(0, False), (1, False), (1, True)])
def test_a_tie_on_buses_of_its_own(closings, sections, is_idle):
    net = ring_with_breakers(sections)
    net.line.loc[2:, "in_service"] = not is_idle
    lines = {"close_lines": [2]} if is_idle and "restore" not in closings else {}
    limits = {"outages": [{"line": 0, **closings, **lines}]}
    need = gridstow.need(support.study(net, plugins={"grid_limits": limits}))
    net.switch["closed"], net.line["in_service"] = True, net.line.index != 0
    pp.runpp(net, numba=False)
    assert {tuple(c["outage"]["close_switches"]) for c in need.constraints} == {(0, 1)}
    worst = max(c["years"][0]["worst"] for c in need.constraints)
    assert worst == pytest.approx(net.res_line.loading_percent.max() / 100, rel=1e-5)


def test_an_unsupplied_tie_of_two_sections_is_refused_with_the_way_out():
    net, limits = ring_with_breakers(2), {"outages": [{"line": 0, "close_switches": [0, 1]}]}
    with pytest.raises(gridstow.InputError, match=r"runs through bus 4, .* close the tie at one"):
        support.study(net, plugins={"grid_limits": limits})
    need = gridstow.need(support.study(net, plugins={"grid_limits": {"outages": [AUTO]}}))
    assert need.not_secured == ("line 0", "line 1")
    net.switch.loc[0, "closed"] = True
    assert gridstow.need(support.study(net, plugins={"grid_limits": limits})).first_year == 0


def test_an_emergency_limit_never_narrows_a_rule():
    rule = {"lines": [1], "max_loading": 1.25}
    limits = {"rules": [rule], "outages": [AUTO | {"max_loading": 1.1}]}
    need = gridstow.need(support.study(ring(), plugins={"grid_limits": limits}))
    assert [(c["place"], c["years"][0]["limit"]) for c in need.constraints] == [("line 0", 1.1)]


@pytest.mark.parametrize(
    ("outage", "said"),
    [
        ({"line": 0, "restore": "auto", "close_lines": [2]}, "closings are listed too"),
        ({"line": 3, "restore": "auto"}, "cuts off .* bus 3, and no open switch or line restores"),
        ({"line": 0, "restore": "yes"}, 'restore is "yes"; it must be "auto"'),
    ],
)
def test_bad_outages(outage, said):
    net = ring()
    pp.create_line_from_parameters(net, 2, spur := pp.create_bus(net, 10), 1, 0.1, 0.1, 0, 1)
    pp.create_load(net, spur, 0.1)
    with pytest.raises(gridstow.InputError, match=said):
        support.study(net, plugins={"grid_limits": {"outages": [outage]}})
