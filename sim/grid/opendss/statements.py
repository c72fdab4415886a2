"""The words of a line of OpenDSS script, and the files that they name."""

import re
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

_VALUE = r""" "[^"]*"? | '[^']*'? | \([^)]*\)? | \[[^\]]*\]? | \{[^}]*\}? | (?:[^\s,=!/]|/(?!/))+ """
_WORD = re.compile(
    rf"(?P<comment>!|//) | (?P<first>{_VALUE}) (?:\s*(?P<equals>=)\s*(?P<second>{_VALUE})?)?", re.X
)
_CLOSERS = dict(zip("\"'([{", "\"')]}", strict=True))


class Word(NamedTuple):
    """`name=value`, or a value alone with an empty name. The name is in lower case; `text` keeps its quotes."""

    name: str
    text: str

    @property
    def value(self) -> str:
        closer = _CLOSERS.get(self.text[:1])
        return self.text[1:].removesuffix(closer).strip() if closer else self.text

    def __str__(self) -> str:
        return f"{self.name}={self.text}" if self.name else self.text


def split(line: str) -> list[Word]:
    words = []
    for match in _WORD.finditer(line):
        if match["comment"]:
            break
        named = match["equals"]
        words.append(
            Word(bare(match["first"]), match["second"] or '""') if named else Word("", match["first"])
        )
    return words


def bare(text: str) -> str:
    return Word("", text).value.lower()


def spell_out(word: str, known: Sequence[str]) -> str:
    """The name that OpenDSS takes a word for: itself, or else the first that begins with it."""
    return (
        word if word in known or not word else next((name for name in known if name.startswith(word)), word)
    )


def find_path(written: str, folder: Path) -> Path | None:
    """What a path means on Windows, where either slash will do and letter case does not count.

    A full path from another machine is looked for by ever shorter ends of it, from `folder`.
    """
    path = PureWindowsPath(written)
    if (direct := _follow(folder, Path(written.replace("\\", "/")).parts)) or not path.anchor:
        return direct
    ends = (path.parts[start:] for start in range(1, len(path.parts)))
    return next(filter(None, (_follow(folder, end) for end in ends)), None)


def _follow(here: Path, parts: Sequence[str]) -> Path | None:
    try:
        for part in parts:
            if (here / part).exists():
                here /= part
            elif same := sorted(
                entry for entry in here.iterdir() if entry.name.casefold() == part.casefold()
            ):
                here = same[0]
            else:
                return None
    except OSError:
        return None
    return here
