"""The steps of a run, and series that have a value for each."""

import zlib
from dataclasses import dataclass
from datetime import datetime
from typing import Protocol

import numpy as np

from ..inputs.arrays import Floats


@dataclass(frozen=True)
class Timeline:
    """`steps` steps of `step_s` seconds of real time from `start`, whose zone is a `ZoneInfo`."""

    start: datetime
    step_s: float
    steps: int

    @property
    def duration_s(self) -> float:
        return self.steps * self.step_s


class Profile(Protocol):
    """A series that is made as it is needed, so that memory does not grow with the length of a run."""

    @property
    def notes(self) -> tuple[str, ...]:
        """What the user should be told: gaps filled, rows skipped, days mapped."""

    def block(self, first: int, count: int) -> Floats:
        """The values that hold during steps `first` to `first + count - 1`, one row a step.

        A step's value does not depend on how the blocks are cut. Forecasts also ask for steps up to
        two days before and after the run.
        """


def random_stream(seed: int, purpose: str, *keys: int) -> np.random.Generator:
    """An independent stream for each purpose, so that a change to one leaves the others as they were."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode()), *keys])
