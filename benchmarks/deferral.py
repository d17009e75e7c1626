"""Optimising deferral directly on das69, beside a grid search over the two steering weights.

    python benchmarks/deferral.py [--gap 0.005] [--time-limit 120] [--only grid|optimized]

Both are valued by `upgrade_deferral` and `curtailment`. The grid runs on one core, one study after
another. Times are by the clock, so use a quiet machine.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import itertools
import time
from importlib.resources import files

import gridstow

VOLTAGE_WEIGHTS = (0, 50, 100, 200, 400)
PEAK_WEIGHTS = (0, 400, 800, 1200, 1600)


def run(arguments, changes):
    without = {f"plugins.{name}.enabled": False for name in ("ac_check", "finance", "uncertainty")}
    solver = {"solver.gap": arguments.gap, "solver.time_limit_s": arguments.time_limit}
    path = str(files("gridstow") / "examples" / "das69.toml")
    study = gridstow.load_study(path, without | solver | changes)
    start = time.perf_counter()
    result = gridstow.plan(study)
    return result, time.perf_counter() - start


def describe(result, seconds):
    years = [asset["year_with"] for asset in result.evaluations["upgrade_deferral"]["assets"]]
    sites = " ".join(f"{s.bus}:{s.energy_kwh:g}:{s.power_kva:g}" for s in result.sites)
    return (
        f"net benefit {result.net_benefit:>9,.0f}  {seconds:6.1f} s  {result.status}, "
        f"gap {result.gap:.2%}  due {years}  {sites}"
    )


def grid_search(arguments):
    runs = {}
    for voltage, peak in itertools.product(VOLTAGE_WEIGHTS, PEAK_WEIGHTS):
        changes = {
            "plugins.voltage_regularizer.weight": voltage,
            "plugins.peak_shaving.weight_per_kw": peak,
            "plugins.peak_shaving.enabled": peak > 0,
        }
        runs[voltage, peak] = run(arguments, changes)
        print(f"weights {voltage:>4}, {peak:>5}: {describe(*runs[voltage, peak])}", flush=True)
    best = max(runs, key=lambda weights: runs[weights][0].net_benefit)
    result, seconds = runs[best][0], sum(seconds for _, seconds in runs.values())
    print(f"\nbest of {len(runs)}, at {best}: {describe(result, seconds)}")
    return result, seconds


def optimized(arguments):
    changes = {
        "plugins.voltage_regularizer.enabled": False,
        "plugins.peak_shaving.enabled": False,
        "plugins.optimized_deferral": {},
    }
    result, seconds = run(arguments, changes)
    print(f"optimized_deferral, {result.solver['rounds']} rounds: {describe(result, seconds)}")
    return result, seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gap", type=float, default=0.005)
    parser.add_argument("--time-limit", type=float, default=120)
    parser.add_argument("--only", choices=("grid", "optimized"))
    arguments = parser.parse_args()
    if arguments.only:
        {"grid": grid_search, "optimized": optimized}[arguments.only](arguments)
        return
    (searched, search_s), (direct, direct_s) = grid_search(arguments), optimized(arguments)
    print(
        f"optimized_deferral over the grid search: net benefit "
        f"{direct.net_benefit - searched.net_benefit:+,.0f}, time ×{direct_s / search_s:.2f}"
    )


if __name__ == "__main__":
    main()
