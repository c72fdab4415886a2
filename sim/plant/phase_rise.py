"""The linear rise in voltage on a three-phase circuit, by one pass up its tree and one down.

It is the balanced elimination of `response`, with a vector of three phases for each number and a 3 by 3 matrix
for each factor. The products are written out, as a call to BLAS costs more than they do.
"""

import numpy as np

from ...inputs.arrays import Floats, Ints, kernel


@kernel
def phase_rise(
    parent: Ints,
    r: Floats,
    x: Floats,
    node: Ints,
    follows: Floats,
    shares: Floats,
    change: Floats,
    slope: Floats,
) -> Floats:
    """The rise in voltage at each device when each injects `change`, plus `slope` times its own rise."""
    count, sloped = len(parent), slope.any()
    # P and Q up each branch, by phase: a constant in column 3, and before it their slopes in the node's rise.
    flow = np.zeros((count, 2, 3, 4))
    for k in range(len(node)):
        for axis in range(2):
            for a in range(3):
                flow[node[k], axis, a, 3] += shares[k, a] * change[axis, k]
                for b in range(3):
                    flow[node[k], axis, a, b] += shares[k, a] * shares[k, b] * slope[axis, k]

    rise = np.empty((count, 3, 4))  # the same form, with slopes in the parent's rise
    system, first = np.empty((3, 3)), 0 if sloped else 3
    for i in range(count - 1, -1, -1):
        for a in range(3):
            for b in range(first, 4):
                total = 0.0
                for c in range(3):
                    total += r[i, a, c] * flow[i, 0, c, b] + x[i, a, c] * flow[i, 1, c, b]
                if b == 3:
                    rise[i, a, 3] = total
                else:
                    system[a, b] = (a == b) - total
            for b in range(3):
                rise[i, a, b] = follows[i, a, b]
        if sloped:
            _solve(system, rise, i)
        if parent[i] < 0:
            continue
        for axis in range(2):
            for a in range(3):
                for b in range(first, 4):
                    total = flow[i, axis, a, 3] if b == 3 else 0.0
                    for c in range(3):
                        total += flow[i, axis, a, c] * rise[i, c, b]
                    for c in range(3):
                        flow[parent[i], axis, c, b] += follows[i, a, c] * total

    for i in range(count):
        if parent[i] >= 0:
            for a in range(3):
                for b in range(3):
                    rise[i, a, 3] += rise[i, a, b] * rise[parent[i], b, 3]
    seen = np.zeros(len(node))
    for k in range(len(node)):
        for a in range(3):
            seen[k] += shares[k, a] * rise[node[k], a, 3]
    return seen


@kernel
def _solve(system: Floats, sides: Floats, i: int) -> None:
    """Gauss-Jordan on `sides[i]`, in place. Falling curves only add to the unit diagonal, so no pivot is sought."""
    for a in range(3):
        for other in range(3):
            if other != a and system[other, a] != 0:
                factor = system[other, a] / system[a, a]
                for b in range(3):
                    system[other, b] -= factor * system[a, b]
                for b in range(4):
                    sides[i, other, b] -= factor * sides[i, a, b]
    for a in range(3):
        scale = 1 / system[a, a]
        for b in range(4):
            sides[i, a, b] *= scale
