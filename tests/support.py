"""Small networks and studies whose answers can be worked out by hand."""

from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import gridstow
from gridstow_plugins.stress.network_limits import NetworkLimits
from remembering import remembered

ROOT = Path(__file__).parent.parent
EXAMPLES = Path(gridstow.__file__).parent / "examples"
SHARED = ROOT.parent / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the shared folder is not there")

STORAGE = {
    "module_kwh": 100,
    "module_kva": 100,
    "max_kwh_per_site": 200,
    "max_kva_per_site": 200,
    "charge_efficiency": 0.9,
    "discharge_efficiency": 0.8,
    "depth_of_discharge": 0.75,
    "life_years": 10,
    "cost_per_kwh": 10,
    "cost_per_kva": 5,
    "upkeep_per_kva_year": 0,
}
HORIZON = {"years": 1, "segments": 1, "interest": 0.0}
TARIFF = {"peak": "16:00-20:00", "peak_price_per_kwh": 0.3, "off_peak_price_per_kwh": 0.1}


@remembered
def feeder(loads_kva, parents=None, r_ohm=1.0, x_ohm=1.0, max_i_ka=1.0):
    """A 10 kV net: slack bus 0, then a bus for each load, which follows the series "load".

    Line k feeds bus k + 1 from `parents[k]`; by default they make a chain.
    """
    net = pp.create_empty_network()
    count = len(loads_kva)
    pp.create_buses(net, count + 1, vn_kv=10.0)
    pp.create_ext_grid(net, 0)
    buses = np.arange(1, count + 1)
    pp.create_lines_from_parameters(
        net, buses - 1 if parents is None else parents, buses, 1.0, r_ohm, x_ohm, 0.0, max_i_ka
    )
    loads = np.array(loads_kva, complex) / 1000
    pp.create_loads(net, buses, p_mw=loads.real, q_mvar=loads.imag)
    net.load["profile"] = "load"
    return net


def limits_of(network, max_loading=1.0):
    """Every voltage within 0.95 and 1.05, and every current."""
    bounds = np.where(network.limits.is_voltage, [[0.95], [1.05]], [[0], [max_loading]])
    return NetworkLimits.within(network, bounds).limits


def days(**series):
    """Hourly profiles from 1 January 2021, UTC. Each series is a number, or whole days."""
    hours = max([24, *(np.size(values) for values in series.values())])
    index = pd.date_range("2021-01-01", periods=hours, freq="h", tz="UTC")
    columns = {name: np.resize(np.array(values, float), hours) for name, values in series.items()}
    return pd.DataFrame(columns, index=index)


def study(net, frame=None, *, plugins, horizon=(), storage=(), tariff=None, solver=(), **tables):
    """A study with the defaults above, and a constant load unless a `frame` is given."""
    several = isinstance(storage, list)
    return gridstow.Study.from_pandapower(
        net,
        days(load=1.0) if frame is None else frame,
        profiles={"timezone": "UTC"},
        horizon=HORIZON | dict(horizon),
        tariff=tariff or TARIFF,
        storage=[STORAGE | each for each in storage] if several else STORAGE | dict(storage),
        solver={"gap": 1e-5} | dict(solver),
        plugins=plugins,
        **tables,
    )
