"""How a run's cost grows with buses and with days, and 10,000 buses under one-second control in real time."""

import tempfile
from pathlib import Path

from benchmarks.measuring import measure_run, print_rows, synthetic_scenario

MIDDAY = {"time.start": "2026-06-21 09:00", "time.duration": "6h"}
LIVE = {
    "time.start": "2026-06-21 12:00",
    "time.duration": "2min",
    "time.step": "1s",
    "time.interval": "1s",
    "time.realtime": 1,
}


def main() -> None:
    measure_run("sce56_day", {"time.duration": "2min"})  # compiles, if that is still to do
    with tempfile.TemporaryDirectory() as folder:
        small, large = (synthetic_scenario(Path(folder), buses) for buses in (1000, 10_000))
        runs = {
            "1,000 buses, 09:00 to 15:00": measure_run(small, MIDDAY),
            "10,000 buses, 09:00 to 15:00": measure_run(large, MIDDAY),
            "sce56_day, 1 day": measure_run("sce56_day", {}),
            "sce56_day, 10 days": measure_run("sce56_day", {"time.duration": "10d"}),
        }
        live = measure_run(large, LIVE)
    print_rows(
        ("run", "whole command, s", "loop alone, s", "memory, MB"),
        *(
            (name, f"{m.wall_s:.1f}", f"{m.result['wall_s']:.1f}", f"{m.peak_mb:.0f}")
            for name, m in runs.items()
        ),
    )
    s = live.result
    print_rows(
        (
            "10,000 buses, 1,000 inverters, real time",
            "missed",
            "latency, median and most, ms",
            "most lag, ms",
            "memory, MB",
        ),
        (
            f"{s['intervals']} intervals of 1 s",
            s["missed_intervals"],
            f"{s['latency_ms_median']:.0f}, {s['latency_ms_max']:.0f}",
            f"{1000 * s['lag_s_max']:.0f}",
            f"{live.peak_mb:.0f}",
        ),
    )


if __name__ == "__main__":
    main()
