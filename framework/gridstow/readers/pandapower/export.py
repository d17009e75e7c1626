"""The user's network with a plan in it."""

import copy
from collections.abc import Iterable
from typing import Any

import attrs

from gridstow.network.changes import Change, Closing, NewCapacitor, NewLine, Outage
from gridstow.network.parts import Parts
from gridstow.readers.messages import quietly
from gridstow.readers.pandapower.devices import in_service, numbers


def with_storage(network: Parts, sites: Iterable[Any]) -> str:
    """pandapower JSON with the network's changes, and an idle storage element for each site.

    A site has `bus`, `technology`, `energy_kwh` (nameplate) and `power_kva`.
    """
    import pandapower

    with quietly():
        net = copy.deepcopy(network.net)
        for change in network.changes:
            apply_change(net, change)
        for site in sites:
            pandapower.create_storage(
                net,
                bus=int(site.bus),
                name=f"planned {site.technology} at bus {site.bus}",
                type=site.technology,
                p_mw=0.0,
                q_mvar=0.0,
                max_e_mwh=site.energy_kwh / 1000,
                sn_mva=site.power_kva / 1000,
            )
        net["user_pf_options"] = _needed_options(network) | net.get("user_pf_options", {})
        return str(pandapower.to_json(net))


def apply_change(net: Any, change: Change) -> None:
    import pandapower

    if isinstance(change, NewCapacitor):
        name = f"planned capacitor at bus {change.bus}"
        pandapower.create_shunt(net, int(change.bus), q_mvar=-change.kvar / 1000, name=name)
        return
    table, index = net[change.table], int(change.index)
    if isinstance(change, Outage):
        table.at[index, "in_service"] = False
    elif isinstance(change, Closing) and change.table == "switch":
        table.at[index, "closed"] = True
    elif isinstance(change, Closing):
        table.at[index, "in_service"] = True
        net.switch.loc[_switches(net, change.table, index), "closed"] = True
    else:
        if change.parallel:
            index = _twin(net, change.table, index)
        data = attrs.asdict(change) | {"parallel": 1, "df": 1.0, "std_type": None}
        data |= {"g_us_per_km": 0.0} if isinstance(change, NewLine) else {"unrated": 0}
        for column in net[change.table].columns.intersection(list(data)):
            net[change.table].at[index, column] = data[column]


def _switches(net: Any, table: str, index: int) -> Any:
    return (net.switch["et"] == table[0]) & (net.switch["element"] == index)


def _twin(net: Any, table: str, index: int) -> int:
    """Add a copy of a line or transformer, with its switches, and return its index."""
    import pandapower
    import pandas as pd

    twin = int(net[table].index.max()) + 1
    row = net[table].loc[[index]].set_axis([twin]).assign(name=f"planned beside {table} {index}")
    net[table] = pd.concat([net[table], row])
    for _, switch in net.switch[_switches(net, table, index)].iterrows():
        pandapower.create_switch(net, switch["bus"], twin, table[0], closed=switch["closed"])
    return twin


def _needed_options(network: Parts) -> dict[str, Any]:
    """The options without which `runpp` would fail on this network."""
    net = network.net
    options: dict[str, Any] = {}
    if (numbers(net.line, "x_ohm_per_km")[in_service(net.line)] == 0).any():
        options["init"] = "flat"  # its usual start, a DC flow, divides by each reactance
    # Beside a branch of next to no impedance, rounding alone exceeds its usual tolerance.
    rounding = 1e-15 * float(abs(network.circuit.admittance).max()) / (1000 * net.sn_mva)
    if rounding > 1e-8:
        options["tolerance_mva"] = rounding
    return options
