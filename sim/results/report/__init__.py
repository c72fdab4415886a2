"""Reports: one HTML file that opens offline, drawn from a stored folder alone.

`page` and `figures` are the building blocks of any report, and `series` puts a run's tables on a time axis.
"""

from .run import write_report

__all__ = ["write_report"]
