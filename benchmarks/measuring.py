"""What the benchmarks share: timing a command with its children, scratch feeders, and Markdown tables."""

import contextlib
import json
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from benchmarks.feeders import synthetic_feeder
from feederloop.sim.grid.readers.native import feeder_text


class Measured(NamedTuple):
    wall_s: float
    peak_mb: float
    result: dict[str, Any]


def measure_command(*arguments: object) -> Measured:
    """Run `feederloop ... --json`. Memory is the most that it and its children held at once, sampled at 20 Hz."""
    with tempfile.TemporaryFile() as output:
        start, peak = time.perf_counter(), 0
        command = [sys.executable, "-m", "feederloop.cli", *map(str, arguments), "--json"]
        process = psutil.Popen(command, stdout=output)
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                peak = max(
                    peak, sum(p.memory_info().rss for p in (process, *process.children(recursive=True)))
                )
            with contextlib.suppress(psutil.TimeoutExpired):
                process.wait(0.05)
        wall_s = time.perf_counter() - start
        output.seek(0)
        return Measured(wall_s, peak / 1e6, json.load(output))


def measure_run(scenario: object, changes: dict[str, Any]) -> Measured:
    with tempfile.TemporaryDirectory() as folder:
        settings = [
            word for key, value in changes.items() for word in ("--set", f"{key}={json.dumps(value)}")
        ]
        return measure_command("run", scenario, "--out", folder, *settings)


def synthetic_scenario(folder: Path, buses: int) -> Path:
    """A cloudy day on a synthetic feeder, light enough for the upper limit to bind around noon."""
    (folder / f"feeder_{buses}.toml").write_text(feeder_text(synthetic_feeder(buses)))
    scenario = folder / f"day_{buses}.toml"
    scenario.write_text(
        f'format = 1\nfeeder = "feeder_{buses}.toml"\n'
        'grid = { substation_pu = 1.02 }\nsolar = { source = "clouds" }\nload = { scale = 0.7 }\n'
    )
    return scenario


def print_rows(*rows: tuple[object, ...]) -> None:
    """A Markdown table whose first row is the header."""
    for row in (rows[0], ("---",) * len(rows[0]), *rows[1:]):
        print(f"| {' | '.join(map(str, row))} |")
    print(flush=True)
