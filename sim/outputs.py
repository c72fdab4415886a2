"""The observers that a scenario asks for."""

from contextlib import ExitStack
from pathlib import Path

from .engine import Simulation
from .observer import Observer
from .results.folder import claim_folder
from .results.recorder import Recorder


def open_outputs(
    simulation: Simulation, folder: Path, stack: ExitStack, *, overwrite: bool
) -> list[Observer]:
    """Whatever can still be refused is opened before the folder is touched. `stack` closes it all."""
    claim_folder(folder, overwrite=overwrite)
    return [Recorder(simulation, folder)]
