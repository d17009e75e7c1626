"""Feeders as they come: the time of `check` and `need`, and the plans of `compare`.

    python benchmarks/real_feeders.py need FOLDER [NAME…]      each as a whole process
    python benchmarks/real_feeders.py relief FOLDER [NAME…]    peak needs, injected in another tool
    python benchmarks/real_feeders.py compare FOLDER [NAME…]   plans, replayed in the other tool

FOLDER has a study NAME.toml for each feeder.
"""

import copy
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandapower as pp

import gridstow
import measure
import replay


def command(*arguments):
    """Its seconds, its peak memory in GB, and the longest time in which it wrote no progress."""
    start = last = time.perf_counter()
    silent_s, line = 0.0, [sys.executable, "-m", "gridstow", *map(str, arguments)]
    env = os.environ | measure.ONE_THREAD
    with subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, env=env) as ran:
        for _ in ran.stderr:
            silent_s, last = max(silent_s, time.perf_counter() - last), time.perf_counter()
        usage = os.wait4(ran.pid, 0)[2]
    return time.perf_counter() - start, usage.ru_maxrss / 2**20, silent_s


def need(folder, names):
    unit_s = np.median([measure.run("all-candidates", 1e-4, 60)["seconds"] for _ in range(3)])
    print(f"all-candidates: {unit_s:.2f} s")
    print("| feeder | `check` | `need` | memory | constraints | first year | longest silence |")
    for name in names:
        study, out = folder / f"{name}.toml", folder / name / "need"
        runs = command("check", study), command("need", study, "--out", out)
        found = json.loads((out / "need.json").read_text())
        times = " | ".join(f"{each[0]:.0f} s, {each[0] / unit_s:.1f} ×" for each in runs)
        _, most_gb, silent_s = np.max(runs, axis=0)
        print(
            f"| `{name}` | {times} | {most_gb:.1f} GB | {len(found['constraints'])} | "
            f"{found['first_year']} | {silent_s:.0f} s |",
            flush=True,
        )


def relief(folder, names):
    for name in names:
        study = gridstow.load_study(folder / f"{name}.toml")
        dates, by_day = list(study.record.dates.strftime("%Y-%m-%d")), study.record.by_day()
        for each in gridstow.need(study).constraints:
            for year in (each["years"][0], each["years"][-1]) if not each["outage"] else ():
                hour = by_day[dates.index(year["date"]), year["hour"]]
                values = dict(zip(study.record.names, hour, strict=True))
                by_tool = _by_pandapower if study.network.is_balanced else _by_opendss
                kw = (year["peak_kw"] or 0) * (1 if each["direction"] == "inject" else -1)
                found = by_tool(study, each, values, year["year"], kw)
                worst = min(found) if each["kind"] == "min_voltage" else max(found)
                print(
                    f"| `{name}` | {each['place']} | {year['year']} | {kw:,.0f} kW | "
                    f"{year['worst']:.4f} | {worst:.4f} | {year['limit']:g} |"
                )


def _by_pandapower(study, constraint, values, year, kw):
    net = replay.at_hour(study, copy.deepcopy(study.network.net), values, year)
    pp.create_sgen(net, constraint["relief_bus"], kw / 1000)
    pp.runpp(net, numba=False)
    for table, index in map(str.split, constraint["places"]):
        row = net[f"res_{table}"].loc[int(index)]
        yield row["vm_pu"] if table == "bus" else row["loading_percent"] / 100


def _by_opendss(study, constraint, values, year, kw):
    load = values[study.settings["network"]["load_profile"]] * study.horizon.load_factor[year]
    (dss := replay.solved_feeder(study, 1)).Circuit.SetActiveBus(bus := constraint["relief_bus"])
    nodes = dss.Bus.Nodes()
    kv = dss.Bus.kVBase() * (np.sqrt(3) if len(nodes) > 1 else 1)
    place = f"bus1={'.'.join([bus, *map(str, nodes)])} phases={len(nodes)} kv={kv}"
    added = f"new generator.relief {place} kw={kw} kvar=0 vminpu=0.5 vmaxpu=1.5"
    dss = replay.solved_feeder(study, load, added)
    for table, name in map(str.split, constraint["places"]):
        if table == "bus":
            dss.Circuit.SetActiveBus(name)
            yield from dss.Bus.puVmagAngle()[::2]
        else:
            dss.Lines.Name(name)
            yield max(dss.CktElement.CurrentsMagAng()[::2]) / dss.Lines.NormAmps()


def compare(folder, names):
    print("| feeder | alternative | net benefit | gap | first plan | search | by the other tool |")
    for name in names:
        path, out = folder / f"{name}.toml", folder / name / "compare"
        seconds, most_gb, silent_s = command("compare", path, "--out", out)
        study = gridstow.load_study(path)
        for label in ("without_storage", "storage_only", "everything"):
            result = gridstow.load_result(out / label)
            if not result.confirmed:
                print(f"| `{name}` | {label} | {' '.join(result.warnings[0].split())} |")
                continue
            solver, gap = result.solver, "none" if result.gap is None else f"{result.gap:.1%}"
            print(
                f"| `{name}` | {label} | {result.net_benefit:,.0f} | {gap} | "
                f"{solver['first_plan_seconds']:.0f} s | "
                f"{solver['seconds'] + solver['build_seconds']:.0f} s | "
                f"{replay.worst(study, result, out / label):+.4f} |",
                *(each for each in result.warnings if "solver failed" in each),
            )
        print(f"{name}: {seconds:.0f} s, {most_gb:.1f} GB, silent for {silent_s:.0f} s", flush=True)


if __name__ == "__main__":
    what, given, *chosen = sys.argv[1:]
    every = sorted(path.stem for path in Path(given).glob("*.toml"))
    {"need": need, "relief": relief, "compare": compare}[what](Path(given), chosen or every)
