"""Each example against the plant and `conform`. The MQTT one is run with the bridge's tests."""

import runpy
import shutil
import sys

import pytest

from feederloop.testing import assert_conforms, assert_in_range
from tests.children import EXAMPLES, Child, needs

NOON = {"start": "2026-06-21 12:00", "duration": "20min"}


def check(closed_loop, controller, settling_minutes):
    assert_conforms(controller)
    results = closed_loop(controller, **NOON)
    assert results.summary["outcomes"] == {"applied": 20}
    assert results.summary["uncontrolled_minutes_out_of_range"] > 15
    assert_in_range(results, allow_minutes=settling_minutes)


def test_the_plain_pyzmq_controller_needs_nothing_of_ours(closed_loop):
    script = EXAMPLES / "plain_zmq.py"
    start = f"runpy.run_path({str(script)!r}, run_name='__main__')"
    without_us = f"import sys, runpy; sys.modules['feederloop'] = None; {start}"
    with Child(sys.executable, "-c", without_us, "tcp://127.0.0.1:*") as child:
        check(closed_loop, child.endpoint(), settling_minutes=0)


def test_the_javascript_controller(closed_loop):
    needs(
        shutil.which("node") and (EXAMPLES / "js/node_modules").is_dir(),
        "Node, and `npm install` in examples/js",
    )
    with Child("node", EXAMPLES / "js/controller.js", "tcp://127.0.0.1:*") as child:
        check(closed_loop, child.endpoint(), settling_minutes=0)


def test_the_controller_class(closed_loop):
    # It starts from no reactive power at all, and takes a few intervals to wind up.
    check(closed_loop, f"{EXAMPLES / 'droop.py'}:Droop", settling_minutes=3)


def test_the_outage_example_passes_and_would_fail_without_its_controller(closed_loop):
    example = runpy.run_path(str(EXAMPLES / "test_outage.py"))
    test = example["test_stays_in_range_through_a_five_minute_outage"]
    test(closed_loop)
    assert_conforms(example["Absorb"])
    with pytest.raises(AssertionError, match="out of range"):
        test(lambda controller, **rest: closed_loop("none", **rest))
