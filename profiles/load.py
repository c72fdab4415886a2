"""How each load's power moves through a run."""

from collections.abc import Sequence
from typing import NamedTuple

from .settings import LoadKind, LoadSettings
from .shapes import TypicalLoads
from .timeline import Profile, Timeline


class Consumer(NamedTuple):
    """A load as filed. Without a `kind`, the scenario's `shape` decides."""

    bus: str
    p_kw: float
    kind: LoadKind | None = None


def load_profile(settings: LoadSettings, timeline: Timeline, seed: int, loads: Sequence[Consumer]) -> Profile:
    """The multiplier on each load's filed power, `scale` included: a row a step and a column a load."""
    return TypicalLoads(settings, timeline, seed, [load.kind for load in loads])
