"""A sweep of default days on two workers against one, from the start of the command to its report."""

import argparse
import os
import tempfile

from benchmarks.measuring import measure_command, measure_run, print_rows

TARGET = 1.6
VENUES = {"1 worker": ("--workers", 1), "2 workers": ("--workers", 2), "`--serial`": ("--serial",)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=12)
    parser.add_argument("--duration", default="24h", help="of each case")
    options = parser.parse_args()
    measure_run("sce56_day", {"time.duration": "2min"})  # compiles, if that is still to do
    grid = ("--seeds", f"1..{options.cases}", "--set", f"time.duration={options.duration}")
    measured = {}
    for name, flags in VENUES.items():
        with tempfile.TemporaryDirectory() as folder:
            measured[name] = measure_command("sweep", "sce56_day", *grid, *flags, "--out", folder)
        assert measured[name].result["complete"] == options.cases, measured[name].result["error"]
    one_s = measured["1 worker"].wall_s
    print(f"{options.cases} cases on {os.cpu_count()} cores. The target for 2 workers is {TARGET}.\n")
    print_rows(
        ("run on", "wall time, s", "times as fast as 1 worker", "memory of all processes, MB"),
        *((n, f"{m.wall_s:.1f}", f"{one_s / m.wall_s:.2f}", f"{m.peak_mb:.0f}") for n, m in measured.items()),
    )


if __name__ == "__main__":
    main()
