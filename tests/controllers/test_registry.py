import pytest

from feederloop.controllers.registry import find_controller, settings_for
from feederloop.sim import InputError

MINE = """
from feederloop.sim import Command, Controller

class Mine(Controller):
    def control(self, measurement):
        return Command()

class Plain:
    pass
"""


def test_an_installed_package_can_add_a_controller_by_entry_point(tmp_path, monkeypatch):
    (tmp_path / "their_package.py").write_text(MINE)
    record = tmp_path / "their_package-1.0.dist-info"
    record.mkdir()
    (record / "METADATA").write_text("Name: their-package\nVersion: 1.0\n")
    (record / "entry_points.txt").write_text("[feederloop.controllers]\ntheirs = their_package:Mine\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert find_controller("theirs").__name__ == "Mine"


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("socpm", 'Did you mean "socp-m"'),
        ("{}/absent.py:Mine", "there is no file"),
        ("{}/mine.py:Mien", 'Did you mean "Mine"'),
        ("{}/mine.py:Plain", "subclass of feederloop.sim.Controller"),
        ("{}/broken.py:Mine", "SyntaxError.*line 1"),
    ],
)
def test_a_controller_that_cannot_be_had_is_explained(tmp_path, name, message):
    (tmp_path / "mine.py").write_text(MINE)
    (tmp_path / "broken.py").write_text("def\n")
    with pytest.raises(InputError, match=message):
        find_controller(name.format(tmp_path))


def test_the_built_in_controllers_settings_can_stand_side_by_side():
    both = {"solver": "tree", "category": "A"}
    assert settings_for("socp-m", both, "study") == {"solver": "tree"}
    assert settings_for("volt-var", both, "study") == {"category": "A"}
    with pytest.raises(InputError, match=r'study: controller: unknown key "solvr"\. Did you mean "solver"'):
        settings_for("socp-m", {"solvr": "tree"}, "study")
