"""How a network file is read, in figures."""

from pathlib import Path
from typing import Any

from gridstow.errors import InputError
from gridstow.readers.settings import NetworkSettings
from gridstow.readers.unpacking import holds_network


def is_network_file(path: str | Path) -> bool:
    """Whether `path` looks like a network. A file that cannot be read does not."""
    try:
        return holds_network(Path(path))
    except (InputError, OSError):
        return False


def inspect_network(source: str | Path | NetworkSettings) -> dict[str, Any]:
    """The network at nominal power, as plain data. AC figures are None if the flow diverges."""
    from gridstow.network.ac import AcFlow, AcState
    from gridstow.readers.read import read_network
    from gridstow.readers.violations import find_violations

    settings = source if isinstance(source, NetworkSettings) else NetworkSettings(file=str(source))
    found = read_network(settings, Path())
    network = found.network
    flow, demand = AcFlow(network), network.nominal_demand_kva()
    # A feeder's own positions are those of its snapshot solution.
    held = (
        None
        if network.is_balanced
        else network.switching.positions(network.switching.start[:, None])
    )
    state = flow.solve(demand, positions=held)
    solved = bool(state.converged[0])
    voltage, bus = state.bus_voltage_pu[0][:, 0], list(range(len(network.buses)))
    notices = list(network.notices)
    if (legs := network.circuit.legs) is not None:  # as OpenDSS lists them: each phase to ground
        least, is_phase = voltage.min(), legs.wire_node >= 0
        voltage = abs(state.wire_voltage_pu[is_phase, 0])
        bus = network.node_bus[legs.wire_node[is_phase]].tolist()
        if abs(least - voltage.min()) > 1e-4:
            notices.append(
                f"Voltages are to ground here. As the limits take them, the lowest is {least:.4f}."
            )
    linear = AcState.linearised(flow.linear, demand)
    loads, generators = network.loads, network.generators
    load_kva = loads.power_kva[[table != "storage" for table in loads.table]].sum()
    named = (*loads.profile, *loads.reactive_profile)
    named += (*generators.profile, *generators.reactive_profile)
    return {
        "format": found.format.value if found.format else "SimBench",
        "buses": len(network.buses),
        "branches": len(network.branches),
        "controls": len(network.controls),
        "loads": len(loads),
        "generators": len(generators),
        "load_kw": float(load_kva.real),
        "load_kvar": float(load_kva.imag),
        "generation_kw": float(generators.power_kva.real.sum()),
        "ac_loss_kw": float(state.loss_kw[0]) if solved else None,
        "linear_loss_kw": float(linear.loss_kw[0]),
        "min_voltage_pu": float(voltage.min()) if solved else None,
        "min_voltage_bus": network.buses.tolist()[bus[voltage.argmin()]] if solved else None,
        "max_voltage_pu": float(voltage.max()) if solved else None,
        "series": sorted({name for name in named if name is not None}),
        "own_series": found.profiles is not None or bool(found.shapes),
        "loads_without_series": loads.profile.count(None),
        "generators_without_series": generators.profile.count(None),
        "violations": find_violations(flow, state, found.profiles),
        "notices": notices,
    }
