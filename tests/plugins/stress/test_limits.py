import numpy as np
import pandapower as pp
import pytest

import support
from gridstow import AcFlow
from gridstow_plugins.stress.assets import Asset
from gridstow_plugins.stress.linearisation import linearise

LOW = 3  # the bus behind the transformer


@pytest.fixture(scope="module")
def net():
    """A loop with line charging, a load at the slack, and a phase-shifting transformer."""
    net = support.feeder([900 + 300j, 1200 + 500j], r_ohm=2.0, max_i_ka=0.2)
    pp.create_line_from_parameters(net, 0, 2, 3.0, 1.0, 2.0, 300.0, 0.2)
    pp.create_transformer(net, 2, pp.create_bus(net, 0.4), "0.63 MVA 10/0.4 kV", tap_pos=1)
    pp.create_loads(net, [LOW, 0], p_mw=[0.4, 0.1], q_mvar=[0.1, 0.05])
    net.ext_grid["vm_pu"] = 1.02
    return net


def worst_end(table, side, other):
    return lambda net: max(
        np.hypot(*table(net)[[f"p_{s}_mw", f"q_{s}_mvar"]]) for s in (side, other)
    )


CASES = {
    "import kW": ({"limit_kw": 1000}, lambda net: net.res_ext_grid.p_mw[0]),
    "import kVA": ({"limit_kva": 1000}, lambda net: np.hypot(*net.res_ext_grid.loc[0])),
    "line kW": ({"line": 0, "limit_kw": 1000}, lambda net: net.res_line.p_from_mw[0]),
    "line rating": ({"line": 2}, lambda net: net.res_line.loading_percent[2] / 100),
    "trafo rating": ({"trafo": 0}, lambda net: net.res_trafo.loading_percent[0] / 100),
    "trafo kVA": (
        {"trafo": 0, "limit_kva": 1000},
        worst_end(lambda net: net.res_trafo.loc[0], "hv", "lv"),
    ),
    "voltage": (None, lambda net: (1 - net.res_bus.vm_pu[1:].min()) / 0.05),
}


@pytest.mark.parametrize("case", CASES)
def test_a_reading_and_its_slopes_are_those_of_pandapower(net, case):
    asset, measure = CASES[case]
    study = support.study(net, plugins={})
    flow, demand = AcFlow(study.network), study.network.nominal_demand_kva()
    if asset:
        limits = Asset(name="a", cost=1, **asset).limits(study.network)
    else:
        limits = support.limits_of(study.network, max_loading=3.0)
    worst = np.abs(limits.solve(flow, demand)).argmax()
    (tangent,) = linearise(flow, limits, [worst], demand)

    def by_pandapower(injection_kva):
        added = pp.create_sgen(net, LOW, injection_kva.real / 1e3, injection_kva.imag / 1e3)
        pp.runpp(net, numba=False, tolerance_mva=1e-10)
        net.sgen = net.sgen.drop(added)
        return measure(net)

    without = by_pandapower(0j)
    assert abs(tangent.base[0]) == pytest.approx(without, rel=1e-6)
    for injection in (0.1, 0.1j):
        dispatch = np.zeros_like(demand)
        dispatch[study.network.node_of[LOW]] = injection
        predicted = tangent.excess(dispatch)[0] + 1 - abs(tangent.base[0])
        assert predicted == pytest.approx(by_pandapower(injection) - without, rel=5e-3)
