"""Printing: one JSON object for programs, or tables for people. Users' text is never read as markup."""

import sys
from collections.abc import Iterable, Sequence
from typing import Annotated, Any

import typer

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
FeederArgument = Annotated[
    str, typer.Argument(metavar="FEEDER", help="A shipped feeder's name, or a file or folder in any format.")
]


def print_json(data: Any) -> None:
    """Infinity and NaN come out as null; arrays as lists."""
    import msgspec

    def plain(value: Any) -> Any:
        return value.tolist() if hasattr(value, "tolist") else str(value)

    print(msgspec.json.format(msgspec.json.encode(data, enc_hook=plain)).decode())


def print_table(title: str, rows: Iterable[Sequence[str]], header: Sequence[str] = ()) -> None:
    """A table whose first column is a label. Under a header, the other columns are aligned right."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_header=bool(header), show_edge=False)
    for position, name in enumerate(header):
        table.add_column(Text(name), justify="right" if position else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    Console().print(Text(title, style="bold"), table, "", sep="\n")


def tell(*lines: str) -> None:
    """Notes and warnings go to standard error, which leaves standard output to the result."""
    for line in lines:
        print(line, file=sys.stderr, flush=True)


def tell_notes(notes: Iterable[str]) -> None:
    tell(*(f"note: {note}" for note in notes))
