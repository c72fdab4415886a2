"""A one-line feeder to sweep over, and what it means for two sweeps to agree."""

import pandas as pd

from tests.small import STEADY_PV, write_scenario

SHORT = {"start": "2026-06-21 12:00", "duration": "10min", "step": "60s"}
ON_THE_WALL_CLOCK = "^(wall_s|latency_ms|solve_ms)"


def small_study(folder, lines=None, **tables):
    """1 pu of steady PV at the end of the line, under no control, unless the arguments say otherwise."""
    usual = {"time": SHORT, "controller": {"name": "none"}, "record": {"report": False}}
    return write_scenario(folder, {"lines": lines} if lines else {"pv": [STEADY_PV]}, **usual | tables)


def assert_same_cases(one, other):
    first, second = (results["cases"] for results in (one, other))
    assert set(first["status"]) == {"complete"}, set(first["error"])
    timed = first.filter(regex=ON_THE_WALL_CLOCK).columns
    pd.testing.assert_frame_equal(first.drop(columns=timed), second.drop(columns=timed), check_exact=True)


def stop_after(count):
    """A `progress` that presses Ctrl-C."""

    def progress(now):
        if now.done >= count:
            raise KeyboardInterrupt

    return progress
