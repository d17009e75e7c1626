"""A pandapower net as a `Network`. The only module that touches pandapower's internals."""

import copy
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from gridstow.arrays import Complexes, Floats, Ints
from gridstow.errors import InputError, Problems
from gridstow.network.circuit import Circuit
from gridstow.network.model import Network
from gridstow.network.parts import Branches
from gridstow.readers.messages import listed, quietly, reason
from gridstow.readers.pandapower import options
from gridstow.readers.pandapower.controllers import CONTROLLERS, check_held, hold_controllers
from gridstow.readers.pandapower.devices import DeviceReader, in_service, numbers
from gridstow.readers.pandapower.regulators import Regulator, controls_of, find_regulators
from gridstow.readers.pandapower.slips import likely_slips
from gridstow.readers.pandapower.source import PandapowerSource
from gridstow.readers.pandapower.validate import validate


def from_pandapower(
    net: Any, source: str = "the network", controls: bool = False, *, is_stock: bool = False
) -> Network:
    """The supplied part of `net`, which is left as it is. `source` names it in messages.

    A stock grid comes straight from its publisher, so it is not searched for a user's slips.
    """
    with quietly():
        notices = validate(net, source)
        own = copy.deepcopy(net)
        try:
            network = _convert(own, find_regulators(own, controls, notices), notices)
            slips = [] if is_stock else likely_slips(network)
        except InputError as error:
            raise InputError(*(f"{source}: {problem}" for problem in error.problems)) from None
    said = tuple(f"{source}: {each}" for each in (*notices, *slips))
    return attrs.evolve(network, notices=said, slips=said[len(notices) :])


def _convert(net: Any, regulators: list[Regulator], notices: list[str]) -> Network:
    try:
        work = _working_copy(net)
        asked = options.options_of(net)
        notices += options.enforce_limits(work, asked)
        held, solved_pu = hold_controllers(
            work, bool(asked.get("enforce_q_lims")), regulators, notices
        )
        limited = dict(work)
        _remove_controllers(work)
        case = _internal_case(work)
    except Exception as error:  # pandapower raises many kinds, UserWarning among them
        raise InputError(
            f"pandapower cannot model it ({reason(error)}); pandapower.diagnostic may say why"
        ) from error
    bus = case["bus"].real
    buses = np.sort(net.bus.index.to_numpy(dtype=int)[in_service(net.bus)])
    nodes = work._pd2ppc_lookups["bus"][buses]
    supplied = nodes < len(bus)
    node_of = dict(zip(buses[supplied].tolist(), nodes[supplied].tolist(), strict=True))
    notices += _left_out(net, buses[~supplied]) + list(options.unused_options(net))
    switched = net.shunt["bus"][[each.index for each in regulators if each.table == "shunt"]]
    branches, circuit = _branches(
        work, case, [node_of[bus] for bus in switched if bus in node_of], notices
    )
    devices = DeviceReader(limited, node_of, held)
    lowest, highest = _voltage_limits(net, node_of, len(bus))
    network = Network(
        source=PandapowerSource(net, from_pandapower),
        buses=buses[supplied],
        bus_node=node_of,
        circuit=circuit,
        slack_nodes=circuit.fixed_wires,
        slack_voltage_pu=circuit.fixed_voltage_pu,
        min_voltage_pu=lowest,
        max_voltage_pu=highest,
        branches=branches,
        loads=devices.loads(),
        generators=devices.generators(),
        fixed_demand_kva=devices.fixed_demand_kva(len(bus)),
    )
    notices += devices.notices
    if solved_pu is not None:
        check_held(network, solved_pu)
    if not regulators:
        return network
    controls = controls_of(
        work, regulators, network, lambda net: _ratios(_internal_case(net)), notices
    )
    return attrs.evolve(network, controls=controls)


def _working_copy(net: Any) -> Any:
    """A copy for pandapower to write in, which shares the tables that are empty or not its own."""
    import pandas as pd

    work: Any = dict.__new__(type(net))
    dict.update(work, net)
    work.__dict__.update(net.__dict__)
    for name, rows in net.items():
        if isinstance(rows, pd.DataFrame) and len(rows.index) and not name.startswith("res_"):
            work[name] = rows = rows.copy()
            for flag in {"in_service", "closed", "slack"}.intersection(rows.columns):
                if rows[flag].dtype != bool:
                    rows[flag] = rows[flag].astype(bool)
    work["user_pf_options"] = options.passed_on(net)
    return work


def _remove_controllers(work: Any) -> None:
    """Their power is held instead. An extended ward's constant impedance stays, as a ward."""
    import pandas as pd

    if len(work.xward):
        wards = [rows for rows in (work.ward, work.xward) if len(rows)]
        work["ward"] = pd.concat(wards, ignore_index=True)
    for table in CONTROLLERS:
        if len(work[table]):
            rows = work[table]
            work[table] = rows[rows["slack"]] if table == "gen" else rows.iloc[:0]


def _internal_case(work: Any) -> Any:
    from pandapower.auxiliary import _init_runpp_options
    from pandapower.pd2ppc import _pd2ppc

    _init_runpp_options(
        work,
        algorithm="nr",
        calculate_voltage_angles=True,
        init="flat",
        max_iteration=10,
        tolerance_mva=1e-8,
        trafo_model="t",
        trafo_loading="current",
        enforce_p_lims=False,
        enforce_q_lims=False,
        check_connectivity=True,
        voltage_depend_loads=False,
        passed_parameters={},
        numba=False,
        lightsim2grid=False,
    )
    tables = ("bus", "bus_dc", "ext_grid", "gen", "branch", "branch_dc")
    work["_pd2ppc_lookups"] = {table: np.zeros(0, int) for table in tables}
    return _pd2ppc(work)[1]


def _branches(
    work: Any, case: Any, switched_nodes: list[int], notices: list[str]
) -> tuple[Branches, Circuit]:
    """The branches and their admittances, on the base of 1 kVA."""
    from pandapower.pypower import idx_brch, idx_bus
    from pandapower.pypower.makeYbus import branch_vectors

    rows, bus, base_kva = case["branch"].real, case["bus"].real, 1000 * float(case["baseMVA"])
    table, index, from_ka, to_ka, max_loading = _elements(work, case["internal"]["branch_is"])
    names = tuple(f"{kind} {number}" for kind, number in zip(table, index, strict=True))
    ends = rows[:, [idx_brch.F_BUS, idx_brch.T_BUS]].astype(int)
    impedance = (rows[:, idx_brch.BR_R] + 1j * rows[:, idx_brch.BR_X]) / base_kva
    _check_impedances(names, rows, impedance)
    y_tt, y_ff, y_ft, y_tf = (base_kva * y for y in branch_vectors(rows, len(rows)))
    shunt = 1000 * (bus[:, idx_bus.GS] + 1j * bus[:, idx_bus.BS])
    star = (table == "trafo3w") & np.isfinite(from_ka)  # iron losses may sit at the star point
    y_tt[star] += shunt[ends[star, 1]]
    shunt[ends[star, 1]] = 0
    shunt[switched_nodes] += np.finfo(float).tiny  # a bank that is off needs a terminal too
    start, stop = ends.T
    negative = dict.fromkeys(name for name, z in zip(names, impedance, strict=True) if z.real < 0)
    if negative:
        notices.append(
            f"{listed('the equivalent circuit of', negative)} has a negative resistance, which "
            "counts as zero in the linear loss; the AC flow is exact"
        )
    kva_per_ka = 1000 * np.sqrt(3) * bus[:, idx_bus.BASE_KV]
    branches = Branches(
        table=tuple(table.tolist()),
        index=index,
        name=names,
        from_node=start,
        to_node=stop,
        from_kv=bus[start, idx_bus.BASE_KV],
        to_kv=bus[stop, idx_bus.BASE_KV],
        length_km=np.where(
            table == "line", work.line["length_km"].reindex(index).to_numpy(float), np.nan
        ),
        replaceable=(table == "line") | (table == "trafo"),
        resistance_pu=np.maximum(impedance.real, 0),
        from_rating_kva=from_ka * kva_per_ka[start],
        to_rating_kva=to_ka * kva_per_ka[stop],
        max_loading=max_loading,
    )
    slack = np.flatnonzero(bus[:, idx_bus.BUS_TYPE] == idx_bus.REF)
    circuit = Circuit.balanced(
        ends=ends.T,
        admittances=np.array([[y_ff, y_ft], [y_tf, y_tt]]),
        series_admittances=np.array([1 / (impedance * _ratios(case)), -1 / impedance]),
        rating_kva=np.array([branches.from_rating_kva, branches.to_rating_kva]),
        shunt_kva=shunt,
        nominal_kv=bus[:, idx_bus.BASE_KV],
        slack_nodes=slack,
        slack_voltage_pu=bus[slack, idx_bus.VM] * np.exp(1j * np.radians(bus[slack, idx_bus.VA])),
    )
    return branches, circuit


def _ratios(case: Any) -> Complexes:
    from pandapower.pypower.idx_brch import SHIFT, TAP

    ratio, degrees = case["branch"].real[:, [TAP, SHIFT]].T
    return np.asarray(np.where(ratio == 0, 1, ratio) * np.exp(1j * np.radians(degrees)))


def _check_impedances(names: tuple[str, ...], rows: Floats, impedance: Complexes) -> None:
    from pandapower.pypower.idx_brch import BR_B, BR_G, BR_R, BR_X, SHIFT, TAP

    problems = Problems()
    for row in np.flatnonzero(impedance == 0)[:20]:
        problems.add(f"{names[row]} has no impedance; give it one, or make it a closed switch")
    used = rows[:, [BR_R, BR_X, BR_G, BR_B, TAP, SHIFT]]
    for row in np.flatnonzero(~np.isfinite(used).all(axis=1))[:20]:
        problems.add(f"{names[row]} has no finite impedance or ratio; check its figures and taps")
    problems.raise_if_any()


def _elements(work: Any, energised: Any) -> tuple[Any, Ints, Floats, Floats, Floats]:
    """Each branch's table, index, rated kA at either end, and highest loading."""
    count = len(energised)
    table, index = np.empty(count, object), np.zeros(count, int)
    rated_ka, percent = np.zeros((2, count)), np.zeros(count)
    for name, (start, stop) in work._pd2ppc_lookups["branch"].items():
        rows = work[name][work._impedance_bb_switches] if name == "switch" else work[name]
        windings = (stop - start) // len(rows)
        table[start:stop], index[start:stop] = name, np.tile(rows.index, windings)
        rated_ka[:, start:stop] = _rated_ka(name, rows)
        percent[start:stop] = np.tile(numbers(rows, "max_loading_percent"), windings)
    from_ka, to_ka = np.where(rated_ka > 0, rated_ka, np.inf)[:, energised]
    max_loading = np.where(percent > 0, percent / 100, 1)
    return table[energised], index[energised], from_ka, to_ka, max_loading[energised]


def _rated_ka(table: str, rows: Any) -> Any:
    """The rated current at the two ends; zero or NaN where there is none."""

    def winding(power: str, side: str) -> Floats:
        current: Floats = numbers(rows, power) / numbers(rows, f"vn_{side}_kv") / np.sqrt(3)
        return current

    factor = numbers(rows, "df", 1) * numbers(rows, "parallel", 1)
    if table == "line":
        return numbers(rows, "max_i_ka") * factor
    if table == "trafo":
        factor = factor * (numbers(rows, "unrated", 0) == 0)  # its sn_mva is only a base
        return [winding("sn_mva", "hv") * factor, winding("sn_mva", "lv") * factor]
    if table == "trafo3w":
        high, middle, low = (winding(f"sn_{side}_mva", side) for side in ("hv", "mv", "lv"))
        none = np.zeros(len(rows))
        return [np.r_[high, none, none], np.r_[none, middle, low]]
    return numbers(rows, "in_ka")


def _voltage_limits(net: Any, node_of: Mapping[int, int], count: int) -> tuple[Floats, Floats]:
    """The tightest limits of each node's buses."""
    at = net.bus.index.get_indexer(list(node_of))
    low, high = numbers(net.bus, "min_vm_pu", 0)[at], numbers(net.bus, "max_vm_pu", 2)[at]
    # pandapower writes 0 and 2 for "none", and equal limits only pin a grid connection's voltage.
    stated = np.where((low > 0) & (low != high), low, np.nan)
    nodes = np.array(list(node_of.values()))
    lowest, highest = np.full(count, np.nan), np.full(count, np.nan)
    np.fmax.at(lowest, nodes, stated)
    np.fmin.at(highest, nodes, np.where((high > 0) & (high < 2) & (low != high), high, np.nan))
    has_bus = np.isin(np.arange(count), nodes)
    return (
        np.where(np.isnan(lowest), np.where(has_bus, 0.95, 0), lowest),
        np.where(np.isnan(highest), np.where(has_bus, 1.05, 2), highest),
    )


def _left_out(net: Any, unsupplied: Ints) -> list[str]:
    notices = []
    dead = net.bus.index[~in_service(net.bus)]
    for buses, state in ((unsupplied, "not supplied"), (dead, "out of service")):
        if len(buses):
            powers = []
            for table, word in (("load", "load"), ("sgen", "generation")):
                rows = net[table][in_service(net[table]) & net[table]["bus"].isin(buses)]
                if kw := 1000 * np.sum(numbers(rows, "p_mw", 0) * numbers(rows, "scaling", 1)):
                    powers.append(f"{kw:,.1f} kW of {word}")
            along = f", with {' and '.join(powers)}" if powers else ""
            notices.append(f"{listed('bus', buses)}: {state} and left out{along}")
    return notices
