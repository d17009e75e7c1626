"""Every study of a folder, planned to 1 % within a multiple of the solve of all-candidates.

    python benchmarks/corpus.py FOLDER [--only TEXT] [--times 30] [--gap 0.01] [--time-limit S]

With a short `--time-limit` it shows how well that limit holds. Use a quiet machine.
"""

import argparse
from pathlib import Path

from measure import baseline, print_table, ratio, run, show


def row(path, gap, limit_s, baseline_s):
    case = run(str(path), gap, limit_s)
    # The time limit covers the plugins' first guesses and corrections too.
    seconds = case["seconds"] + case["build_seconds"] if "seconds" in case else None
    return {
        "study": path.stem,
        "status": case["status"],
        "objective": show(case.get("objective"), ",.0f"),
        "gap": show(case.get("gap"), ".2%"),
        "rounds": case.get("rounds", "–"),
        "dispatches": case.get("dispatches", "–"),
        "build and solve, s": show(seconds, ".1f"),
        "× all": ratio(seconds, baseline_s),
        "× time limit": ratio(seconds, limit_s),
        "peak, MB": show(case.get("peak_mb"), ",.0f"),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", default="", help="the studies with this in their name")
    parser.add_argument("--times", type=float, default=30)
    parser.add_argument("--gap", type=float, default=0.01)
    parser.add_argument("--time-limit", type=float, help="in seconds, in place of --times")
    arguments = parser.parse_args()
    paths = sorted(p for p in arguments.folder.resolve().glob("*.toml") if arguments.only in p.stem)
    if not paths:
        parser.error(f"{arguments.folder} has no such study file")
    baseline_s = baseline(3)
    limit_s = arguments.time_limit or arguments.times * baseline_s
    rows = (row(path, arguments.gap, limit_s, baseline_s) for path in paths)
    print_table(f"To {show(arguments.gap, '.1%')}, within {limit_s:.0f} s", rows)


if __name__ == "__main__":
    main()
