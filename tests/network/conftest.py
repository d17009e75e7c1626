"""The comparison with pandapower's own power flow that these tests share."""

import copy
import warnings

import numpy as np
import pandapower as pp
import pytest

from gridstow.network.ac import AcFlow


@pytest.fixture(autouse=True)
def _quiet_pandapower():
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pandapower|simbench")
        yield


@pytest.fixture
def equals_runpp():
    def check(network, **options):
        net = copy.deepcopy(network.net)
        pp.runpp(net, numba=False, tolerance_mva=1e-10, max_iteration=50, **options)
        state = AcFlow(network).solve(network.nominal_demand_kva())
        solved = net.res_bus.dropna(subset="vm_pu").sort_index()
        assert list(network.buses) == list(solved.index)
        voltage = state.voltage_pu[[network.node_of[bus] for bus in solved.index], 0]
        expected = solved.vm_pu * np.exp(1j * np.radians(solved.va_degree))
        assert np.abs(voltage - expected).max() < 1e-6
        tables = ("line", "trafo", "trafo3w", "impedance")
        loss_mw = sum(net[f"res_{table}"].pl_mw.sum() for table in tables)
        if "switch" in network.branches.table:
            loss_mw += (net.res_switch.p_from_mw + net.res_switch.p_to_mw)[
                net.switch.z_ohm > 0
            ].sum()
        assert state.loss_kw[0] == pytest.approx(1000 * loss_mw, rel=1e-6)
        supply = [net.res_ext_grid, net.res_gen[net.gen.slack]]
        import_mva = sum(rows.p_mw.sum() + 1j * rows.q_mvar.sum() for rows in supply)
        assert state.import_kva[0] == pytest.approx(1000 * import_mva, rel=1e-6)
        branches = network.branches
        for table, start, stop in (
            ("line", "from", "to"),
            ("trafo", "hv", "lv"),
            ("trafo3w", 0, 0),
        ):
            for index in set(branches.index[np.array(branches.table) == table]):
                rows = np.array(branches.name) == f"{table} {index}"
                result = net[f"res_{table}"].loc[index]
                loading = np.nan_to_num(result.loading_percent / 100)
                assert state.loading[rows].max() == pytest.approx(loading, abs=1e-6)
                for end, ours in ((start, state.from_kva), (stop, state.to_kva)) if start else ():
                    mva = result[f"p_{end}_mw"] + 1j * result[f"q_{end}_mvar"]
                    assert ours[rows].item() == pytest.approx(1000 * mva, rel=1e-6, abs=1e-3)
        return state

    return check
