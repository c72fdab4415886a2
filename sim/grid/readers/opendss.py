"""An OpenDSS master file, as its balanced equivalent."""

from pathlib import Path

from ..opendss.compiled import Compiled
from ..opendss.equivalent import equivalent
from ..spec import FeederSpec


def read(path: Path) -> FeederSpec:
    return equivalent(Compiled(path))
