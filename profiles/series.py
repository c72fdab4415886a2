"""Values that each hold over an interval, and their means over any other intervals."""

import numpy as np

from ..inputs.arrays import Floats, Ints


class Series:
    """Row i of `values` holds from `edges[i]` to `edges[i + 1]`, and the whole repeats for ever."""

    def __init__(self, edges: Floats, values: Floats) -> None:
        self.first, self.period = float(edges[0]), float(edges[-1] - edges[0])
        self._edges = edges - edges[0]
        self._values = values.reshape(len(values), -1)
        self._areas = np.zeros((len(edges), self._values.shape[1]))
        np.cumsum(self._values * np.diff(edges)[:, None], axis=0, out=self._areas[1:])

    def means(self, starts: Floats, length_s: float) -> Floats:
        """A row of means for each interval, so that resampling up or down conserves energy."""
        since = (starts - self.first) % self.period
        rows = self._rows(since)
        means = self._values[rows]
        # An interval inside one row keeps that row's very value, free of the rounding of long sums.
        across = np.flatnonzero(since + length_s > self._edges[rows + 1] + 1e-6)
        means[across] = (self._area(since[across] + length_s) - self._area(since[across])) / length_s
        return means

    def _rows(self, since: Floats) -> Ints:
        return np.minimum(np.searchsorted(self._edges, since, side="right"), len(self._values)) - 1

    def _area(self, since: Floats) -> Floats:
        turns, rest = np.divmod(since, self.period)
        rows = self._rows(rest)
        within = self._values[rows] * (rest - self._edges[rows])[:, None]
        area: Floats = turns[:, None] * self._areas[-1] + self._areas[rows] + within
        return area
