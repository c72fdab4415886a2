"""The arguments that every command with a scenario shares."""

from pathlib import Path
from typing import Annotated

import typer

ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A shipped scenario's name, or a file.")
]
OutOption = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Where results go. By default, a new folder under runs/.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a scenario key, as in time.step=5s. Repeatable."),
]
OverwriteFlag = Annotated[bool, typer.Option("--overwrite", help="Replace results that are already there.")]
