"""How each load's power moves through a run."""

from collections.abc import Sequence

from .settings import LoadSettings
from .shapes import Consumer, TypicalLoads
from .timeline import Profile, Timeline

__all__ = ["Consumer", "load_profile"]


def load_profile(settings: LoadSettings, timeline: Timeline, seed: int, loads: Sequence[Consumer]) -> Profile:
    """The multiplier on each load's filed power, `scale` included: a row a step and a column a load."""
    if settings.file is None:
        return TypicalLoads(settings, timeline, seed, [load.kind for load in loads])
    from .metered_load import metered_loads

    return metered_loads(settings, timeline, seed, loads)
