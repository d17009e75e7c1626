"""A written result, replayed by OpenDSS or pandapower. Nothing here uses Gridstow's power flow.

Each function gives the most that any watched limit is violated, in pu or as a share of the rating.
It is negative if they all hold.
"""

import os
from pathlib import Path

import numpy as np
import pandapower as pp


def hardest_hours(study, result):
    """Of the last year's stress days: each margin's hour, and that of the highest net load."""
    dates, by_day = list(study.record.dates.strftime("%Y-%m-%d")), study.record.by_day()
    for day in result.evaluations["grid_limits"]["stress_days"]:
        if day["year"] == study.horizon.years - 1:
            values = by_day[dates.index(day["date"])]
            peak = np.nanargmax(study.demand.net_kva(values, day["year"]).real.sum(axis=0))
            for hour in {int(peak), *(each["hour"] for each in day["margins"].values())}:
                yield day, hour, dict(zip(study.record.names, values[hour], strict=True))


def last_network(folder):
    return max(Path(folder, "networks").iterdir(), key=lambda path: int(path.stem[5:]))


def worst(study, result, folder):
    by_tool = by_pandapower if study.network.is_balanced else by_opendss
    return max(by_tool(study, last_network(folder), *each) for each in hardest_hours(study, result))


def solved_feeder(study, load, *commands):
    import opendssdirect

    dss, here = opendssdirect.NewContext(), os.getcwd()
    dss.Basic.AllowEditor(False)
    dss(f'compile "{study.settings["network"]["file"]}"')
    os.chdir(here)
    dss("set maxiterations=200 maxcontroliter=500 tolerance=1e-7\nsolve")
    dss("\n".join(["batchedit load..* status=variable", *commands, f"solve loadmult={load}"]))
    return dss


def by_opendss(study, path, day, hour, values):
    """The rules are those of primary feeders: a lowest voltage level, and lines left out."""
    limits, commands = study.plugins["grid_limits"], [f'redirect "{path.absolute()}"']
    banks = [line.split() for line in path.read_text().splitlines() if "New Capacitor" in line]
    off = {each["bus"] for each in day.get("on_call", ()) if not each["is_on"][hour]}
    commands += [f"disable {bank[1]}" for bank in banks if bank[2][5:].split(".")[0] in off]
    for site in day["dispatch"]:
        power = f"kw={site['p_kw'][hour]} kvar={site['q_kvar'][hour]}"
        commands.append(f"edit storage.plan_{site['bus']} {power}")
    load = values[study.settings["network"]["load_profile"]] * study.horizon.load_factor[-1]
    dss, found = solved_feeder(study, load, *commands), []
    least_kv = max(each.below_kv or 0 for each in limits.rules) / np.sqrt(3)
    for bus in dss.Circuit.AllBusNames()[1:]:
        dss.Circuit.SetActiveBus(bus)
        if dss.Bus.kVBase() >= least_kv and (size := [v for v in dss.Bus.puVmagAngle()[::2] if v]):
            found += [limits.min_voltage_pu - min(size), max(size) - limits.max_voltage_pu]
    left_out = {name.lower() for each in limits.rules for name in each.lines or ()}
    for line in dss.Lines:
        amperes, name = max(dss.CktElement.CurrentsMagAng()[::2]), line.Name()
        rating, bus = line.NormAmps(), line.Bus1()
        dss.Circuit.SetActiveBus(bus)
        if name not in left_out and dss.Bus.kVBase() >= least_kv:
            found.append(amperes / rating - 1)
    return max(found)


def at_hour(study, net, values, year):
    """Scale the loads, the generators and the existing storage by their series and growth."""
    load, generation = study.horizon.load_factor[year], study.horizon.generation_factor[year]
    for table, growth, suffixes in (
        ("load", load, ("_pload", "_qload")),
        ("sgen", generation, ("", "")),
        ("storage", load, ("_storage", "_storage")),
    ):
        for index, name in net[table].get("profile", {}).items():
            for column, suffix in zip(("p_mw", "q_mvar"), suffixes, strict=True):
                share = values.get(f"{name}{suffix}", values.get(name, 1.0))
                net[table].at[index, column] *= share * growth
    return net


def by_pandapower(study, path, day, hour, values):
    limits, outage = study.plugins["grid_limits"], day["outage"]
    net = at_hour(study, pp.from_json(path), values, day["year"])
    for row, site in zip(net.storage.index[::-1], day["dispatch"][::-1], strict=False):
        kva = [site["p_kw"][hour], site["q_kvar"][hour]]
        net.storage.loc[row, ["p_mw", "q_mvar"]] = -np.array(kva) / 1000
    for bank in day.get("on_call", ()):
        is_it = net.shunt["name"] == f"planned capacitor at bus {bank['bus']}"
        net.shunt.loc[is_it, "in_service"] = bank["is_on"][hour]
    if not outage:
        return _excess(net, limits.limits)
    table = "line" if "line" in outage else "trafo"
    is_beside = net[table]["name"] == f"planned beside {table} {outage[table]}"
    net[table].loc[is_beside if outage["parallel"] else outage[table], "in_service"] = False
    net.line.loc[outage["close_lines"], "in_service"] = True
    net.switch.loc[outage["close_switches"], "closed"] = True
    emergency = next(each for each in limits.outages if each.element[0] == table)
    found = [_excess(net, emergency.limits)]
    if emergency.generation == "curtail":
        net.sgen["in_service"] = False
        found.append(_excess(net, emergency.limits))
    return min(found)


def _excess(net, limits):
    pp.runpp(net, numba=False)
    buses = net.bus.index.difference(net.ext_grid["bus"])
    low = limits[0] or net.bus.get("min_vm_pu", 0.95)
    high = limits[1] or net.bus.get("max_vm_pu", 1.05)
    voltage = net.res_bus["vm_pu"]
    loading = np.nanmax(np.r_[net.res_line["loading_percent"], net.res_trafo["loading_percent"]])
    over = max((low - voltage)[buses].max(), (voltage - high)[buses].max())
    return max(over, loading / 100 - (limits[2] or 1))
