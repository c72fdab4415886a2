"""A comparison's progress bar, which names the run under way and gives the scenario's notes only once."""

from collections.abc import Sequence

from ..sim.engine import Simulation
from ..sim.observer import Observer
from .output import tell_notes
from .progress import RunProgress


class ComparisonProgress(RunProgress):
    def __init__(self, controllers: Sequence[str]) -> None:
        super().__init__()
        self._total, self._begun = len(controllers), 0

    def watch(self, simulation: Simulation) -> list[Observer]:
        if not self._begun:
            tell_notes(simulation.notes)
        self._begun += 1
        self._label = f"{simulation.scenario.seats[0].name} ({self._begun} of {self._total})"
        self._steps = simulation.timeline.steps
        self._bar.reset(self._task, description=self._label)
        return [self]
