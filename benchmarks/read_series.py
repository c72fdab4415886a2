"""How reading a load file scales with its rows: `python -m benchmarks.read_series`.

Each size is written as a meter would export it (semicolons, decimal commas, local stamps across clock
changes) and read in a fresh process, which checks the energy against what was written.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from feederloop.profiles.inspection import inspect_file

YEAR = 525_600
ZONE = "Europe/Vienna"


def write_meter_file(path: Path, rows: int) -> float:
    """Write one-minute rows, and return their energy in kWh."""
    clock = [f"{minute // 60:02}:{minute % 60:02}" for minute in range(1440)]
    local = pd.date_range("2015-01-01", periods=rows, freq="min", tz=ZONE).tz_localize(None)
    day_of_row, days = pd.factorize(local.normalize())
    dates = list(days.strftime("%d.%m.%Y"))
    watt_hours = np.random.default_rng(0).integers(0, 1000, rows)
    with path.open("w") as file:
        file.write("Start;Verbrauch (kWh)\n")
        for day, minute, energy in zip(day_of_row, local.hour * 60 + local.minute, watt_hours, strict=True):
            file.write(f"{dates[day]} {clock[minute]};0,{energy:03}\n")
    return float(watt_hours.sum()) / 1000


def read(path: Path) -> tuple[float, float, float]:
    """Seconds, peak memory in MB and the energy read."""
    began = time.perf_counter()
    facts = inspect_file(path, "load", timezone=ZONE)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return time.perf_counter() - began, peak / (1e6 if sys.platform == "darwin" else 1e3), facts["energy_kwh"]


def main() -> None:
    print("| 1-minute rows | file, MB | read, s | µs a row | peak memory, MB |\n|---:|---:|---:|---:|---:|")
    with (
        tempfile.TemporaryDirectory() as folder,
        multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as fresh,
    ):
        for rows in (YEAR // 10, YEAR, 10 * YEAR):
            path = Path(folder) / f"{rows}.csv"
            written_kwh = fresh.apply(write_meter_file, (path, rows))
            seconds, peak_mb, read_kwh = fresh.apply(read, (path,))
            np.testing.assert_allclose(read_kwh, written_kwh, rtol=1e-9)
            size_mb = path.stat().st_size / 1e6
            print(
                f"| {rows:,} | {size_mb:.1f} | {seconds:.2f} | {seconds / rows * 1e6:.1f} | {peak_mb:.0f} |"
            )


if __name__ == "__main__":
    main()
