import sys

import pytest

from tests.command_line import feederloop


@pytest.mark.parametrize(
    "arguments",
    [
        ["flow", "valley"],
        ["check", "valley"],
        ["opf", "valley"],
        ["convert", "valley", "out.toml"],
        ["run", "unbalanced_day", "--controller", "none", "--out", "out"],
    ],
    ids=lambda arguments: arguments[0],
)
def test_without_the_extra_the_message_says_what_to_install(tmp_path, monkeypatch, arguments):
    monkeypatch.setitem(sys.modules, "opendssdirect", None)
    monkeypatch.chdir(tmp_path)
    outcome = feederloop(*arguments)
    assert (outcome.code, outcome.err.count("\n")) == (2, 1)
    assert "valley.dss" in outcome.err
    assert 'pip install -c constraints.txt -e ".[opendss]"' in outcome.err
    assert not list(tmp_path.iterdir())
