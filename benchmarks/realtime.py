"""Whether the loop keeps up with the wall clock: `python -m benchmarks.realtime`.

1,000 intervals of 100 ms under socp-m, in its own process, at noon on the default feeder with every table
recorded. It exits with 1 if 1% are missed, or if the lag grows from the first tenth of the run to the last.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from feederloop.studies import run

INTERVALS = 1000
MOST_MISSED = 0.01
MOST_GROWTH_MS = 1.0  # a clock that slipped by 0.001 ms an interval would drift this far

CHANGES = {
    "time.start": "2026-06-21 12:00",
    "time.step": "100ms",
    "time.interval": "100ms",
    "time.duration": f"{INTERVALS * 100}ms",
    "time.realtime": 1,
    "record.report": False,
}


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        results = run("sce56_day", Path(folder), controller="socp-m", changes=CHANGES)
        summary, lag_ms = results.summary, results["steps"]["lag_s"].to_numpy() * 1000
    first, *_, last = (float(np.median(tenth)) for tenth in np.array_split(lag_ms, 10))
    latency = " / ".join(f"{summary[f'latency_ms_{name}']:.2f}" for name in ("median", "p99", "max"))
    print("| real time, intervals of 100 ms under socp-m | |\n|---|---|")
    print(f"| missed | {summary['missed_intervals']} of {summary['intervals']:,} |")
    print(f"| latency in ms: median / p99 / most | {latency} |")
    print(
        f"| lag in ms: median / p99 / most | {' / '.join(f'{x:.2f}' for x in np.percentile(lag_ms, [50, 99, 100]))} |"
    )
    print(f"| median lag in ms: first tenth / last tenth | {first:.2f} / {last:.2f} |")
    kept_up = summary["missed_intervals"] < MOST_MISSED * INTERVALS and last - first < MOST_GROWTH_MS
    return 0 if kept_up and summary["intervals"] == INTERVALS else 1


if __name__ == "__main__":
    sys.exit(main())
