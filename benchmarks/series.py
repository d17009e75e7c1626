"""Time and peak memory of reading a profile table, and one with ten times the rows.

Each read runs in a fresh process. Memory is its peak, less that after reading a tiny file.
Run: python benchmarks/series.py [--rows 35040]
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from gridstow.series.profiles import read_profiles
from gridstow.series.settings import ProfileSettings

ZONE = "Europe/Berlin"
NAMES = [f"load {n}" for n in range(10)]
FORMS = ["iso.csv", "local.csv", "typed.parquet"]


def write(path: Path, rows: int) -> None:
    """Quarter hours: with offsets, on the local clock with decimal commas, or typed."""
    index = pd.date_range("2001", periods=rows, freq="15min", tz=ZONE, name="time")
    frame = pd.DataFrame(np.random.default_rng(0).random((rows, 10)).round(4), index, NAMES)
    if path.suffix == ".parquet":
        frame.to_parquet(path)
    elif path.name.endswith("iso.csv"):
        frame.to_csv(path)
    else:
        frame.tz_localize(None).to_csv(path, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M")


def read(path: Path) -> tuple[float, float]:
    """Seconds, and the peak memory of this process so far in MB."""
    started = time.process_time()
    read_profiles(ProfileSettings(file=path.name, timezone=ZONE), path.parent, NAMES)
    seconds = time.process_time() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)


def measure(tiny: Path, path: Path) -> tuple[float, float]:
    _, before_mb = read(tiny)
    seconds, peak_mb = read(path)
    return seconds, peak_mb - before_mb


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=35_040)
    rows = parser.parse_args().rows
    print(f"| file | {rows:,} rows | {10 * rows:,} rows | time | memory |")
    print("| --- | --- | --- | --- | --- |")
    # The files are written in other processes too: a child inherits its parent's peak.
    pool = multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1)
    with pool, tempfile.TemporaryDirectory() as folder:
        for form in FORMS:
            paths = {count: Path(folder, f"{count}-{form}") for count in (96, rows, 10 * rows)}
            pool.starmap(write, [(path, count) for count, path in paths.items()], chunksize=3)
            small, large = (pool.apply(measure, (paths[96], paths[n])) for n in (rows, 10 * rows))
            shown = " | ".join(f"{seconds:.2f} s, {mb:.0f} MB" for seconds, mb in (small, large))
            ratios = f"×{large[0] / small[0]:.1f} | ×{large[1] / max(small[1], 1):.1f}"
            print(f"| {form} | {shown} | {ratios} |", flush=True)


if __name__ == "__main__":
    main()
