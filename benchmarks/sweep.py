"""A sweep on a Dask scheduler with two worker processes, beside the same sweep run serially.

    python benchmarks/sweep.py [--runs 8]

Each run plans das69 at another battery cost, with all its post-evaluators. The serial sweep has one
worker process, without Dask. Times are wall time, so the machine needs two idle cores. They are
given with and without starting the workers, which a standing cluster does not pay for each sweep.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import tempfile
import time
from contextlib import closing
from pathlib import Path

import pandas as pd

from gridstow import load_study
from gridstow.examples import copy
from gridstow.sweep.cluster import Cluster
from gridstow.sweep.driver import sweep
from gridstow.sweep.runs import combinations
from gridstow.sweep.workers import Processes, cores


def timed(start_workers, count, study, costs, folder):
    """The seconds until each worker has done a trivial run, and those of the sweep after that."""
    begun = time.perf_counter()
    with closing(start_workers(count)) as workers:
        trivial = {"storage.candidates": [29], "storage.cost_per_kwh": 1e6, "horizon.years": 1}
        warm_up = combinations([study], {"name": [str(number) for number in range(count)]})
        sweep(warm_up, folder.with_suffix(".warm"), workers, overrides=trivial)
        started = time.perf_counter()
        rows = sweep(combinations([study], {"storage.cost_per_kwh": costs}), folder, workers)
        ended = time.perf_counter()
    assert all(row.status == "optimal" and not row.problems for row in rows)
    return started - begun, ended - started


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=8)
    costs = [305 + 5 * number for number in range(parser.parse_args().runs)]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        study = copy("das69", folder)[0]
        load_study(study)  # so that neither side pays for this process's imports
        serial = timed(Processes, 1, study, costs, folder / "serial")
        parallel = timed(Cluster.local, 2, study, costs, folder / "dask")
        summaries = [pd.read_csv(folder / name / "summary.csv") for name in ("serial", "dask")]
    pd.testing.assert_frame_equal(*summaries, rtol=1e-9)
    print(f"{len(costs)} runs on {cores()} cores; the two summaries are equal")
    print(f"{'':18}{'start, s':>10}{'sweep, s':>10}")
    for name, (start_s, sweep_s) in (("serial", serial), ("Dask, 2 workers", parallel)):
        print(f"{name:18}{start_s:10.1f}{sweep_s:10.1f}")
    print(
        f"speed-up {serial[1] / parallel[1]:.2f}; with the start {sum(serial) / sum(parallel):.2f}"
    )


if __name__ == "__main__":
    main()
