"""A run's progress bar, on standard error."""

from typing import TYPE_CHECKING

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from ..sim.observer import Frame, Observer
from .output import tell_notes

if TYPE_CHECKING:
    from ..sim.engine import Simulation


class RunProgress(Observer):
    """Use as a context, and pass `watch` to the run."""

    def __init__(self) -> None:
        console = Console(stderr=True)
        self._bar = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
            TimeRemainingColumn(),
            console=console,
            transient=True,
            disable=not console.is_terminal,
            refresh_per_second=5,
        )
        self._task = self._bar.add_task("starting (the first run compiles, for about a minute)", total=None)
        self._label, self._steps = "", 0

    def watch(self, simulation: "Simulation") -> list[Observer]:
        tell_notes(simulation.notes)
        self._label, self._steps = simulation.scenario.name, simulation.timeline.steps
        return [self]

    def step(self, frame: Frame) -> None:
        if frame.state.step % (self._steps // 500 + 1) == 0:
            self._bar.update(
                self._task, description=self._label, total=self._steps, completed=frame.state.step
            )

    def __enter__(self) -> "RunProgress":
        self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self._bar.disable:
            self._bar.stop()
