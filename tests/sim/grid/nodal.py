"""A reference power flow on the bus admittance matrix, in per unit. It shares nothing with the sweep."""

import numpy as np


def nodal_flow(branches, sources, drawn):
    """Voltage magnitudes by bus, and the loss.

    A branch is (from, to, z, y, complex ratio at the from end), `sources` gives voltages by bus, and
    `drawn` gives for a bus its power as a function of its voltage magnitude.
    """
    buses = [*sources, *sorted({bus for branch in branches for bus in branch[:2]} - set(sources))]
    admittance = np.zeros((len(buses), len(buses)), complex)
    for start, end, z, y, ratio in branches:
        ends = [buses.index(start), buses.index(end)]
        admittance[np.ix_(ends, ends)] += [
            [(1 / z + y / 2) / abs(ratio) ** 2, -1 / z / np.conj(ratio)],
            [-1 / z / ratio, 1 / z + y / 2],
        ]
    known = len(sources)
    impedance = np.linalg.inv(admittance[known:, known:])
    unloaded = -impedance @ admittance[known:, :known] @ list(sources.values())
    v = unloaded
    for _ in range(100):
        s = [drawn[bus](abs(u)) if bus in drawn else 0 for bus, u in zip(buses[known:], v, strict=True)]
        v = unloaded - impedance @ np.conj(s / v)
    v = np.concatenate([list(sources.values()), v])
    return dict(zip(buses, abs(v), strict=True)), (v @ np.conj(admittance @ v)).real
