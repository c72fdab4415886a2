"""How long a report takes to write and to open: python -m benchmarks.report_speed [FOLDER]

Writing is timed in a process that has just made the run, as it is in `feederloop run`. Opening lasts until
headless Chromium has drawn every chart. With a folder, the runs are kept there to be looked at.
"""

import shutil
import sys
import tempfile
import tracemalloc
from pathlib import Path
from time import perf_counter

from playwright.sync_api import sync_playwright

from benchmarks.feeders import synthetic_feeder
from feederloop.sim.grid.readers.native import write
from feederloop.sim.results.report import write_report
from feederloop.studies import run
from tests.browser import QUIET, opened

LIGHT = {f"record.{what}": False for what in ("report", "voltages", "devices")}


def cases(folder):
    write(synthetic_feeder(10_000), folder / "large.toml", overwrite=True)
    large = {"feeder": str(folder / "large.toml"), "add": {}, "time.step": "10min", "time.interval": "1h"}
    return {
        "the default day": ("socp-m", {}),
        "30 days": ("none", {"time.duration": "30d", "time.interval": "15min", "record.uncontrolled": False}),
        "10,000 buses": ("none", large),
    }


def timed(job):
    started = perf_counter()
    return job(), perf_counter() - started


def measure(browser, results):
    report, writing_s = timed(lambda: write_report(results))
    tracemalloc.start()
    write_report(results)
    peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    with opened(browser, report) as page:
        opening_s = page.evaluate("performance.now()") / 1000
    return f"{writing_s:.2f} | {peak_mb:.0f} | {report.stat().st_size / 1e6:.1f} | {opening_s:.1f}"


def main(folder):
    folder.mkdir(parents=True, exist_ok=True)
    print("| run | steps | writing (s) | Python's peak memory (MB) | file (MB) | opening (s) |")
    print("|---|--:|--:|--:|--:|--:|")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        for number, (name, (controller, changes)) in enumerate(cases(folder).items(), 1):
            out = folder / str(number)
            results = run(out=out, controller=controller, changes=LIGHT | changes, overwrite=True)
            print(f"| {name} | {results.summary['steps']:,} | {measure(browser, results)} |", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if sys.argv[1:] else scratch))
