"""Reading and writing our versioned TOML files."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from .errors import InputError
from .text import read_text

MAX_TOML_BYTES = 200 << 20


def read_toml(path: Path, version: int) -> dict[str, Any]:
    """The tables of a file whose `format` this release can read, without that key."""
    try:
        data = tomllib.loads(read_text(path, MAX_TOML_BYTES))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            str(path),
            f"not valid TOML: {error}",
            "Mend that line: text goes in straight quotes, and numbers take a decimal point.",
        ) from None
    if "format" not in data:
        raise InputError(str(path), 'the key "format" is missing', f"Put `format = {version}` at the top.")
    check_format(data.pop("format"), version, path)
    return data


def check_format(found: object, version: int, source: object) -> None:
    """Refuse a stored format other than 1 to `version`."""
    if type(found) is not int or not 1 <= found <= version:
        newer = type(found) is int and found > version
        raise InputError(
            f"{source}: format",
            f"this release reads format {version}, not {found!r}",
            "Upgrade feederloop." if newer else f"Write `format = {version}`.",
        )


def toml_text(data: dict[str, Any], version: int) -> str:
    """A file in the project's style: one line for each entry of a list, and top-level tables as sections.

    Writers such as tomli-w spread a long entry over many lines, which makes a feeder hard to read.
    """
    lines, lists, sections = [f"format = {version}"], [], []
    for key, value in data.items():
        if isinstance(value, dict):
            sections += ["", f"[{_key(key)}]", *(_assignment(*item) for item in value.items())]
        elif isinstance(value, list) and value:
            lists += ["", _assignment(key, value)]
        else:
            lines.append(_assignment(key, value))
    return "\n".join(lines + lists + sections) + "\n"


def _assignment(key: str, value: Any) -> str:
    if isinstance(value, list) and any(isinstance(entry, dict | str) for entry in value):
        return f"{_key(key)} = [\n" + "".join(f"  {_inline(entry)},\n" for entry in value) + "]"
    return f"{_key(key)} = {_inline(value)}"


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_inline(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_inline, value)) + "]"
    # JSON spells finite numbers, truth values and strings as TOML does, but for the delete character.
    return json.dumps(value, ensure_ascii=False, allow_nan=False).replace("\x7f", "\\u007f")


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _inline(key)
