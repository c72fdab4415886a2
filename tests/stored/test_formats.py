"""Files as each version of the formats was written. They are never regenerated: a new version gets a new folder."""

import shutil
from pathlib import Path

import pytest

from feederloop.sim import flow, load_results, load_scenario
from feederloop.studies import draw_report
from feederloop.testing import assert_replays
from tests.small import two_bus_voltage


@pytest.fixture(params=["format_1"])
def stored(request, tmp_path):
    return shutil.copytree(Path(__file__).with_name(request.param), tmp_path / "stored")


def test_a_feeder_and_scenarios_load(stored):
    assert flow(stored / "feeder.toml").v_pu["1"] == pytest.approx(two_bus_voltage(1, 0, r=0.1, x=0.2))
    for path in (stored / "study.toml", stored / "run/scenario.toml"):
        assert load_scenario(path).time.duration.s == 120


@pytest.mark.parametrize(
    ("kind", "rows"),
    [
        (
            "run",
            {
                "steps": 2,
                "intervals": 2,
                "voltages": 4,
                "devices": 2,
                "vehicles": 0,
                "buses": 2,
                "equipment": 1,
            },
        ),
        ("comparison", {"comparison": 1}),
        ("sweep", {"cases": 2}),
    ],
)
def test_results_open_whole_and_are_drawn(stored, kind, rows):
    results = load_results(stored / kind)
    assert {table: len(results[table]) for table in results.tables} == rows
    assert "sce56_day" in draw_report(results).read_text("utf-8")


def test_a_recording_replays(stored):
    assert_replays("none", stored / "messages.jsonl")
    with pytest.raises(AssertionError):
        assert_replays("volt-var", stored / "messages.jsonl")
