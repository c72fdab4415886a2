import pytest

from tests.command_line import feederloop
from tests.sim.grid.refusals import assert_refused

TWO_TREES = """\
format = 1
base_kv = 11
substation = [{bus = "A"}, {bus = "B"}]
lines = [
  {from = "A", to = "a1", r_ohm = 1, x_ohm = 1},
  {from = "a1", to = "a2", r_ohm = 1, x_ohm = 1},
  {from = "B", to = "b1", r_ohm = 1, x_ohm = 1},
]
loads = [{bus = "a2", p_kw = 100}]
"""


def with_regulators(folder, entries):
    (path := folder / "feeder.toml").write_text(f"{TWO_TREES}regulators = [{entries}]\n")
    return path


@pytest.mark.parametrize(
    ("entries", "words"),
    [
        ('{bus = "a1"}, {bus = "A"}, {bus = "a1"}', ["entry 3", '"a1" already has', "entry 1", "Keep one"]),
        ('{bus = "a1", sense_bus = "b1"}', ["entry 1: sense_bus", 'substation "B"', 'substation "A"']),
        ('{bus = "B", sense_bus = "a2"}', ["entry 1: sense_bus", '"a2"', "leave sense_bus out"]),
    ],
)
def test_regulators_that_cannot_work_are_refused(tmp_path, entries, words):
    assert_refused(with_regulators(tmp_path, entries), *words)


def test_regulators_in_a_row_may_watch_any_bus_of_their_tree(tmp_path):
    entries = '{bus = "A", sense_bus = "a2"}, {bus = "a2", sense_bus = "a1"}, {bus = "B", sense_bus = "b1"}'
    assert feederloop("flow", with_regulators(tmp_path, entries)).code == 0


def test_a_scenario_cannot_add_a_second_regulator_to_a_bus(tmp_path):
    with_regulators(tmp_path, '{bus = "a1"}')
    study = tmp_path / "study.toml"
    study.write_text('format = 1\nfeeder = "feeder.toml"\n[add]\nregulators = {bus = "a1"}\n')
    outcome = feederloop("run", study, "--out", tmp_path / "out")
    assert outcome.code == 2
    assert '"a1" already has a regulator' in outcome.err
    assert "add.regulators" in outcome.err
