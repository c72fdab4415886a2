from pathlib import Path

import pytest

from feederloop.configs import shipped
from feederloop.sim import InputError, load_scenario
from feederloop.sim.scenario.files import parse_changes, scenario_text
from tests.small import write_scenario


@pytest.mark.parametrize("name", shipped("scenario"))
def test_a_resolved_scenario_reads_back_the_same(tmp_path, name):
    scenario = load_scenario(
        name, {"link.outages": [{"at": "1h", "duration": "5min"}], "controller.refine": True}
    )
    (tmp_path / "again.toml").write_text(scenario_text(scenario))
    assert load_scenario(tmp_path / "again.toml") == scenario


def test_paths_in_a_file_are_relative_to_it_and_changed_ones_to_the_working_folder(tmp_path, monkeypatch):
    path = write_scenario(
        tmp_path / "study", {}, solar={"file": "sun.csv"}, controller={"name": "mine.py:Mine"}
    )
    monkeypatch.chdir(tmp_path)
    scenario = load_scenario(Path("study/study.toml"), {"load.file": "load.csv"})
    assert Path(scenario.feeder) == path.with_name("feeder.toml")
    assert scenario.solar.file == path.with_name("sun.csv")
    assert scenario.seats[0].name == f"{path.with_name('mine.py')}:Mine"
    assert scenario.load.file == tmp_path / "load.csv"


def test_set_reads_toml_values_and_bare_text():
    texts = ["seed=7", "time.step=5s", "time.start=2026-01-02", 'name="7"', "add.chargers.2.count=3"]
    scenario = load_scenario("sce56_day", parse_changes(texts))
    assert (scenario.seed, scenario.time.step.s, str(scenario.time.start), scenario.name) == (
        7,
        5,
        "2026-01-02",
        "7",
    )
    assert [entry["count"] for entry in scenario.add.chargers] == [80, 3, 8]


def test_a_list_of_one_needs_no_number():
    assert load_scenario("sce47_day", {"add.pv.penetration": 2}).add.pv == ({"penetration": 2},)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"time.stpe": "5s"}, 'time: unknown key "stpe". Did you mean "step"'),
        ({"time.step": 10}, "time.step: 10 is not a duration"),
        ({"time.interval": "45s"}, r"time.interval \(45s\) is not a whole multiple of time.step \(10s\)"),
        ({"link.loss": 1.5}, "link.loss: 1.5 is not allowed"),
        ({"load.scale": float("nan")}, "load.scale: nan is not a finite number"),
        ({"feeder": "sce65"}, 'no such feeder. Did you mean "sce56"'),
        ({"events": [{"kind": "trp", "at": "1h"}]}, 'events entry 1: kind: .* Did you mean "trip"'),
        ({"add.chargers.count": 3}, "number, from 1 to 3"),
        ({"seed.x": 3, "name.y": 1}, "a value, not a table"),
    ],
)
def test_a_bad_key_is_named_with_its_mend(changes, message):
    with pytest.raises(InputError, match=message):
        load_scenario("sce56_day", changes)


def test_a_scenario_from_a_later_release_is_refused_by_its_version(tmp_path):
    (tmp_path / "new.toml").write_text('format = 2\nfeeder = "sce56"\n')
    with pytest.raises(InputError, match=r"reads format 1, not 2\. Upgrade"):
        load_scenario(tmp_path / "new.toml")
