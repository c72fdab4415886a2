"""A sweep's table boiled down for people, for the terminal and the report alike."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ..comparisons.table import METRICS

if TYPE_CHECKING:
    import pandas as pd

REPEATS = ("day", "seed")
MOST_NOTES = 12

BY_KEY = {metric.key: metric for metric in METRICS}
_COLUMNS = (
    ("minutes_out_of_range", "mean", "Minutes out"),
    ("v_min_pu", "min", "Lowest pu"),
    ("v_max_pu", "max", "Highest pu"),
    ("curtailed_share", "mean", "Curtailed %"),
)


def digest(cases: "pd.DataFrame", summary: Mapping[str, Any], most: int) -> tuple[list[str], list[list[str]]]:
    """A header, and at `most` so many rows: one for each setting, with its seeds and days taken together."""
    keys = [key for key in summary["axes"] if key not in REPEATS] or ["controller"]
    rows: list[list[str]] = []
    for values, group in cases.groupby(keys, sort=False):
        if len(rows) == most:
            rows.append(["and more", *[""] * (len(keys) + len(_COLUMNS))])
            break
        done = group[group["status"] == "complete"]
        in_range = f"{(done['minutes_out_of_range'] == 0).sum():,} of {len(done):,}"
        figures = (BY_KEY[key].show(float(done[key].agg(how))) for key, how, _ in _COLUMNS)
        rows.append([*map(str, values), in_range, *figures])
    return [*keys, "In range", *(heading for *_, heading in _COLUMNS)], rows


def cautions(cases: "pd.DataFrame") -> list[str]:
    """Cases that completed, but whose figures are not what they seem."""
    said = []
    if len(faulty := cases[cases["first_fault"] != ""]):
        first = f"The first, in case {faulty['case'].iloc[0]}: {faulty['first_fault'].iloc[0]}"
        said.append(f"The controller missed intervals through a fault in {len(faulty):,} cases. {first}")
    if "diverged_steps" in cases and (count := (cases["diverged_steps"] > 0).sum()):
        said.append(f"The power flow had no solution at some steps of {count:,} cases; see diverged_steps.")
    return said


def notes(cases: "pd.DataFrame") -> list[str]:
    """What was approximated, filled in or skipped in the cases' input, each said once."""
    said = list(dict.fromkeys(note for text in cases["notes"] for note in text.splitlines()))
    more = len(said) - MOST_NOTES
    return said[:MOST_NOTES] + ([f"{more:,} more are in the table's notes column"] if more > 0 else [])
