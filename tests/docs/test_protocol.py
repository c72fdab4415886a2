"""docs/protocol.md and docs/schemas against the code. `python docs/make_protocol.py` brings them up to date."""

import json
import re
import runpy
from pathlib import Path

import jsonschema
import pytest

DOCS = Path(__file__).parents[2] / "docs"
PAGE = (DOCS / "protocol.md").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def maker():
    return runpy.run_path(str(DOCS / "make_protocol.py"))


def schema(name):
    return json.loads((DOCS / "schemas" / f"{name}.json").read_text())


def test_the_schemas_are_current(maker):
    assert {path.name: path.read_text() for path in (DOCS / "schemas").iterdir()} == maker["schemas"]()


def test_the_transcript_has_the_fields_of_a_fresh_one_and_both_fit_the_schemas(maker):
    shown, fresh = (
        [json.loads(line) for line in text.splitlines()]
        for text in (maker["TRANSCRIPT"].search(PAGE)[0], maker["transcript"]())
    )
    assert [list(message) for message in shown] == [list(message) for message in fresh]
    for message in shown + fresh:
        jsonschema.validate(message, schema(message["type"]))


@pytest.mark.parametrize("command", [{"run": "r"}, {"run": "r", "seq": 0, "q_kvar": [None]}])
def test_the_schema_refuses_commands_that_the_plant_does(command):
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"type": "command", **command}, schema("command"))


def test_the_page_explains_every_field():
    fields = set()
    for path in (DOCS / "schemas").glob("*.json"):
        if not path.name.startswith("bus-"):
            top = schema(path.stem)
            fields.update(*(part["properties"] for part in (top, *top.get("$defs", {}).values())))
    prose = re.sub(r"(?s)```.*?```", "", PAGE)
    assert fields - set(re.findall(r'[`"](\w+)(?=[`"])', prose)) == set()


def test_the_manual_shows_the_outage_example_as_it_is():
    example = (DOCS.parent / "examples/test_outage.py").read_text().split("\n\n", 1)[1]
    assert example in (DOCS / "testing.md").read_text(encoding="utf-8")
