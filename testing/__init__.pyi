from .assertions import assert_at_most, assert_conforms, assert_in_range, assert_replays
from .loop import ClosedLoop, serving

__all__ = ["ClosedLoop", "assert_at_most", "assert_conforms", "assert_in_range", "assert_replays", "serving"]
