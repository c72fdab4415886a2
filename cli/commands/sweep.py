import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import TYPE_CHECKING, Annotated

import typer

from ..output import JsonFlag, print_json, print_table, tell, tell_notes
from ..scenario_options import OutOption, OverwriteFlag, ScenarioArgument, SetOption

if TYPE_CHECKING:
    from ...studies.sweeps.study import Progress

MOST_ROWS = 40


def command(
    scenario: ScenarioArgument = "sce56_day",
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=V1,V2", help="Values of a scenario key, or a range like 0..1:0.25. Repeatable."
        ),
    ] = None,
    controllers: Annotated[
        str | None, typer.Option(metavar="A,B,C", help="Names or file.py:Class, with commas between.")
    ] = None,
    seeds: Annotated[str | None, typer.Option(metavar="LIST", help="Such as 1..20 or 3,7.")] = None,
    days: Annotated[
        str | None,
        typer.Option(
            metavar="LIST", help="Such as 2026-06-01..2026-06-30, or 1..20 from the scenario's day."
        ),
    ] = None,
    assignments: SetOption = None,
    out: OutOption = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Processes in the local cluster. By default, one a core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use a Dask cluster that is running, and trusted.")
    ] = None,
    serial: Annotated[bool, typer.Option("--serial", help="Run one case at a time, without Dask.")] = False,
    csv: Annotated[bool, typer.Option("--csv", help="Write the table as cases.csv too.")] = False,
    overwrite: OverwriteFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Run a scenario over a grid of keys, controllers, seeds and days. The same --out resumes it."""
    from ...sim.results.folder import REPORT
    from ...sim.scenario.files import load_scenario, parse_changes
    from ...studies.sweeps.axes import parse_vary
    from ...studies.sweeps.digest import cautions, digest, notes
    from ...studies.sweeps.study import sweep, sweep_folder

    changes = parse_changes(assignments or [])
    folder = out or sweep_folder(load_scenario(scenario, changes))
    try:
        with _progress_bar() as progress:
            results = sweep(
                scenario,
                folder,
                vary=parse_vary(vary or []),
                controllers=controllers,
                days=days,
                seeds=seeds,
                changes=changes,
                workers=workers,
                scheduler=scheduler,
                serial=serial,
                csv=csv,
                overwrite=overwrite,
                progress=progress,
            )
    except KeyboardInterrupt:
        tell(f"interrupted; the same command with --out {folder} resumes it")
        raise typer.Exit(130) from None

    summary, cases = results.summary, results["cases"]
    tell_notes([*summary["notes"], *notes(cases)])
    tell(*(f"warning: {caution}" for caution in cautions(cases)))
    if as_json:
        print_json({**summary, "folder": str(folder)})
    else:
        header, rows = digest(cases, summary, MOST_ROWS)
        earlier = f", {summary['resumed']:,} of them earlier" if summary["resumed"] else ""
        title = f"{summary['scenario']}: {summary['complete']:,} of {summary['cases']:,} cases complete"
        narrow = [re.sub(r"(?<=\.)| ", "\n", heading) for heading in header]
        print_table(title + earlier, rows, narrow)
        print(f"Report: {folder / REPORT}" if (folder / REPORT).exists() else f"Results: {folder}")
    if summary["failed"]:
        tell(f"error: {summary['error']}")
        raise typer.Exit(1)


@contextmanager
def _progress_bar() -> Iterator[Callable[["Progress"], None]]:
    from rich import progress as bars
    from rich.console import Console

    console = Console(stderr=True)
    label = bars.TextColumn("{task.description}")
    columns = (label, bars.BarColumn(), bars.MofNCompleteColumn(), bars.TimeRemainingColumn())
    bar = bars.Progress(*columns, console=console, transient=True, speed_estimate_period=3600)
    task = bar.add_task("checking and starting", total=None)

    def show(now: "Progress") -> None:
        # Cases that were done before must not count towards the speed.
        change = bar.reset if bar.tasks[0].total is None else bar.update
        failed = f" ({now.failed:,} failed)" if now.failed else ""
        change(task, description=f"cases{failed}", completed=now.done, total=now.total)

    with bar if console.is_terminal else nullcontext():
        yield show
