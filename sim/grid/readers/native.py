"""Our own TOML feeder format."""

from pathlib import Path

from ....inputs.records import to_data, to_record
from ....inputs.toml import read_toml, toml_text
from ..spec import FEEDER_FORMAT, FeederSpec


def read(path: Path) -> FeederSpec:
    return to_record(read_toml(path, FEEDER_FORMAT), FeederSpec, path)


def feeder_text(spec: FeederSpec) -> str:
    """The TOML that `read` turns back into `spec`, to the last bit."""
    return toml_text(to_data(spec, defaults=False), FEEDER_FORMAT)
