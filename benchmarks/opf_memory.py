"""The whole `opf` command on 10,000 buses with each solver: time and peak memory, from start to exit.

    python -m benchmarks.opf_memory

Load is light and the substation high, so the upper limit binds. Each figure is the best of seven runs, made in turn.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.feeders import synthetic_feeder
from feederloop.sim.grid.readers.native import write

BUSES = 10_000
SOLVERS = ("tree", "cvxpy")
OPTIONS = ("--load-scale", "0.2", "--substation-pu", "1.03", "--json")
BYTES_PER_RSS_UNIT = 1 if sys.platform == "darwin" else 1024


def run(feeder: Path, solver: str) -> tuple[float, float, float, float, bool]:
    """Wall and processor seconds, peak MB, the objective, and whether it was exact."""
    command = [sys.executable, "-m", "feederloop.cli", "opf", str(feeder), "--solver", solver, *OPTIONS]
    with tempfile.TemporaryFile() as output:
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=output)
        _, status, usage = os.wait4(process.pid, 0)
        wall_s = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, command)
        output.seek(0)
        result = json.load(output)
    peak_mb = usage.ru_maxrss * BYTES_PER_RSS_UNIT / 1e6
    return wall_s, usage.ru_utime + usage.ru_stime, peak_mb, result["objective_kw"], result["exact"]


def main() -> None:
    print(f"| `opf` on {BUSES:,} buses | wall s | processor s | peak MB | objective kW | exact |")
    print("|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        feeder = Path(folder) / "feeder.toml"
        write(synthetic_feeder(BUSES), feeder)
        rounds = [[run(feeder, solver) for solver in SOLVERS] for _ in range(7)]
        for solver, runs in zip(SOLVERS, zip(*rounds, strict=True), strict=True):
            wall_s, processor_s, peak_mb, objective_kw, exact = min(runs)
            figures = f"{wall_s:.2f} | {processor_s:.2f} | {peak_mb:.0f} | {objective_kw:.4f}"
            print(f"| {solver} | {figures} | {'yes' if exact else 'no'} |")


if __name__ == "__main__":
    main()
