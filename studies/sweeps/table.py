"""The table of cases, and its CSV."""

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from ..comparisons.table import METRICS
from .axes import label
from .plan import Case
from .worker import Outcome

_TEXTS = ("error", "first_fault", "notes")
_FORMULA_SIGNS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")  # and their full-width forms


def cases_table(cases: Sequence[Case], outcomes: Mapping[str, Outcome]) -> Any:
    """A row for each case, run or not: where it is in the grid, its status, its figures, and then its texts."""
    found = [outcomes.get(case.fingerprint) for case in cases]
    known = [outcome or Outcome() for outcome in found]
    others = sorted({key for outcome in outcomes.values() for key in outcome.figures})
    head = {
        "case": pa.array(range(1, len(cases) + 1), pa.int64()),
        **{key: _axis_column([case.point[key] for case in cases]) for key in cases[0].point},
        "status": ["not run" if o is None else "failed" if o.error else "complete" for o in found],
    }
    figures = {
        key: pa.array([outcome.figures.get(key) for outcome in known], pa.float64())
        for key in dict.fromkeys([*(metric.key for metric in METRICS), *others])
        if key not in head
    }
    texts = {key: [getattr(outcome, key) for outcome in known] for key in _TEXTS}
    return pa.table(head | figures | texts | {"fingerprint": [case.fingerprint for case in cases]})


def completed(table: Any) -> dict[str, Outcome]:
    """The outcomes that went into a table, but for failures."""
    names = table.column_names
    figures = names[names.index("status") + 1 : names.index(_TEXTS[0])]
    return {
        row["fingerprint"]: Outcome(**{key: row[key] for key in _TEXTS}, figures={k: row[k] for k in figures})
        for row in table.to_pylist()
        if row["status"] == "complete"
    }


def _axis_column(values: list[Any]) -> Any:
    kinds = set(map(type, values))
    return pa.array(values if kinds <= {int, float} or kinds == {bool} else list(map(label, values)))


def write_csv(table: Any, path: Path) -> None:
    """With a byte-order mark, without which Excel takes UTF-8 for the local code page."""
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        rows = zip(*table.to_pydict().values(), strict=True)
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerows(map(_inert, row) for row in (table.column_names, *rows))


def _inert(cell: Any) -> Any:
    """A spreadsheet runs text that opens like a formula, even in quotes, unless an apostrophe comes first."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_SIGNS) else cell
