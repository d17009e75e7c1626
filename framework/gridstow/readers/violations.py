"""Where a network violates its own limits as it stands, by voltage level."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from gridstow.arrays import Bools, Complexes, Floats
from gridstow.network.ac import AcFlow, AcState
from gridstow.network.model import Network

KINDS = ("under_voltage", "over_voltage", "overloaded_lines", "overloaded_transformers")
_ROUNDING = 1e-6  # of a voltage that is held at its limit
_MOST_CELLS, _FEWEST_HOURS = 5_000_000, 200  # nodes × hours that are solved in a few seconds
_CELLS_AT_ONCE = 500_000


def find_violations(flow: AcFlow, nominal: AcState, series: Any) -> dict[str, Any] | None:
    """As plain data; None if no case converges. `series` is the network's own, or None.

    Nominal powers need not occur together, so the network's own hours go before `nominal`.
    """
    network, limits = flow.network, flow.network.limits
    hourly = _hourly(network, series)
    states = [nominal] if hourly is None else _states(flow, hourly)
    lowest, highest = np.full(len(limits), np.inf), np.zeros(len(limits))
    cases = solved = 0
    for state in states:
        size = np.abs(state.phasors()[:, state.converged])
        lowest = np.minimum(lowest, size.min(axis=1, initial=np.inf))
        highest = np.maximum(highest, size.max(axis=1, initial=0))
        cases, solved = cases + len(state.converged), solved + size.shape[1]
    if not solved:
        return None
    levels = _levels(network, lowest, highest)
    violated = [each["nominal_kv"] for each in levels if any(each[kind] for kind in KINDS)]
    basis = "nominal_power" if network.is_balanced else "snapshot"
    return {
        "basis": basis if hourly is None else "own_series",
        "recorded_hours": None if hourly is None else len(hourly),
        "cases": cases,
        "diverged_cases": cases - solved,
        "levels": levels,
        "below_kv": secondary_below_kv(network, violated),
    }


def primary_kv(network: Network) -> float:
    """A feeder's primary voltage. Of a balanced network, the highest that has lines, or 0."""
    limits, branches = network.limits, network.branches
    if network.primary_buses:
        rows = limits.is_voltage & (limits.bus == network.primary_buses[0])
    else:
        rows = np.isin(limits.branch, [k for k, own in enumerate(branches.table) if own == "line"])
    return float(limits.nominal_kv[rows].max(initial=0))


def secondary_below_kv(network: Network, levels_kv: list[float]) -> float | None:
    """A round `below_kv` for those of the levels that lie under the primary, if any do."""
    primary, nominal_kv = primary_kv(network), network.limits.nominal_kv
    lower = max((kv for kv in levels_kv if 0 < kv < primary), default=None)
    if lower is None:
        return None
    upper = float(nominal_kv[nominal_kv > lower].min())
    if lower < 1 < upper:
        return 1
    for decimals in range(7):
        if (kv := (math.floor(round(lower * 10**decimals, 3)) + 1) / 10**decimals) < upper:
            return kv if decimals else int(kv)
    return upper


def _levels(network: Network, lowest: Floats, highest: Floats) -> list[dict[str, Any]]:
    """From the highest voltage down. `lowest` and `highest` are each row's, over the cases."""
    limits, branches = network.limits, network.branches
    is_trafo = np.isin(
        limits.branch, [k for k, own in enumerate(branches.table) if own.startswith("trafo")]
    )
    # No plan moves the voltage of a grid connection, so `grid_limits` does not watch it.
    voltages = limits.is_voltage & ~limits.at_supply
    currents = limits.can_bind & ~limits.is_voltage
    first_bus = network.node_bus[network.nodes_of(network.buses)]  # fused buses share a row

    def count(rows: Bools) -> int:
        if limits.is_voltage[rows].any():
            return int(np.isin(first_bus, network.node_bus[limits.node[rows]]).sum())
        return len({branches.name[each] for each in limits.branch[rows]})

    def beyond(rows: Bools, value: Floats, limit: Floats, sign: int) -> dict[str, Any] | None:
        excess = np.where(rows, sign * (value - limit), 0)
        if excess[worst := int(excess.argmax())] <= _ROUNDING:
            return None
        return {
            "count": count(excess > _ROUNDING),
            "place": limits.name[worst],
            "worst": float(value[worst]),
            "limit": float(limit[worst]),
        }

    found = []
    for kv in np.unique(limits.nominal_kv[voltages | currents])[::-1].tolist():
        here = limits.nominal_kv == kv
        buses, lines, trafos = (
            here & rows for rows in (voltages, currents & ~is_trafo, currents & is_trafo)
        )
        found.append(
            {
                "nominal_kv": kv,
                "buses": count(buses),
                "lines": count(lines),
                "transformers": count(trafos),
                "under_voltage": beyond(buses, lowest, limits.lowest, -1),
                "over_voltage": beyond(buses, highest, limits.highest, 1),
                "overloaded_lines": beyond(lines, highest, limits.highest, 1),
                "overloaded_transformers": beyond(trafos, highest, limits.highest, 1),
            }
        )
    return found


def _hourly(network: Network, series: Any) -> Any:
    """Hourly means of the series that the devices name; None unless the network has them all."""
    named = {
        name
        for devices in (network.loads, network.generators)
        for name in (*devices.profile, *devices.reactive_profile)
        if name is not None
    }
    if series is None or not named or not named <= set(series.columns):
        return None
    table = series[sorted(named)]
    if table.index.dtype.kind == "M":
        seconds = table.index.as_unit("s").asi8
        table = table.groupby(seconds // 3600).mean()
    table = table.dropna()
    return table if len(table) else None


def _states(flow: AcFlow, hourly: Any) -> Iterator[AcState]:
    """Every hour; on a large network, those of the highest and the lowest net load."""
    network = flow.network
    per_unit = _per_unit_kva(network, list(hourly.columns))
    values = np.vstack([hourly.to_numpy(float).T, np.ones(len(hourly))])
    half = max(_MOST_CELLS // network.nodes, _FEWEST_HOURS) // 2
    if len(hourly) > 2 * half:
        order = np.argsort(per_unit.real.sum(axis=0) @ values)
        values = values[:, np.r_[order[:half], order[-half:]]]
    step = max(_CELLS_AT_ONCE // network.nodes, 1)
    for first in range(0, values.shape[1], step):
        yield flow.solve(per_unit @ values[:, first : first + step])


def _per_unit_kva(network: Network, names: list[str]) -> Complexes:
    """(nodes, series + 1): the net demand for each series at 1, and what follows none."""
    column: dict[str | None, int] = {name: place for place, name in enumerate(names)}
    column[None] = len(names)
    kva = np.zeros((network.nodes, len(column)), complex)
    kva[:, -1] = network.fixed_demand_kva
    for sign, devices in ((1, network.loads), (-1, network.generators)):
        for node, power, active, reactive in zip(
            devices.node, devices.power_kva, devices.profile, devices.reactive_profile, strict=True
        ):
            kva[node, column[active]] += sign * power.real
            kva[node, column[reactive or active]] += sign * 1j * power.imag
    return kva
