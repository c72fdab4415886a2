"""How the voltage of each phase answers the power injected on each.

The balanced equivalent will not do for this. Power on one phase raises that phase about twice as much as the
equivalent says and moves the other two as well, so a search that it steers swings from phase to phase.
"""

from collections import Counter

import numpy as np

from ....inputs.arrays import Ints
from ..circuit import Sensitivity
from .wiring import Wiring


def phase_sensitivity(wiring: Wiring, bases: dict[int, float], device_nodes: list[Ints]) -> Sensitivity:
    """Its nodes are the buses that have a device or where the ways to devices part. The rest are merged."""
    links, buses = wiring.links, [int(wiring.compiled.bus[nodes[0]]) for nodes in device_nodes]
    served, ways = set(buses), Counter[int]()
    for bus in reversed(links):
        if bus in served or ways[bus]:
            ways[links[bus].parent] += 1

    parent, per_kva, follows = list[int](), [], []
    index: dict[int, int] = {}
    unmerged = -1, np.zeros((3, 3), np.complex128), np.eye(3)
    pending = {-1: unmerged}  # by bus: the last node above it, and all that lies between the two
    for bus, link in links.items():
        if not (bus in served or ways[bus]):
            continue
        above, z_above, share_above = pending[link.parent]
        z, share = np.zeros((3, 3), np.complex128), np.zeros((3, 3))
        z[np.ix_(link.fed, link.fed)] = link.ohms * 1000 / bases[bus] ** 2
        share[link.fed, : link.follows.shape[1]] = link.follows
        pending[bus] = _, z, share = above, z + share @ z_above @ share.T, share @ share_above
        if bus in served or ways[bus] > 1:
            index[bus] = len(parent)
            parent.append(above)
            per_kva.append(z)
            follows.append(share)
            pending[bus] = (index[bus], *unmerged[1:])

    shares = np.zeros((len(buses), 3))
    for row, bus, nodes in zip(shares, buses, device_nodes, strict=True):
        row[np.flatnonzero(np.isin(wiring.phases[bus], nodes))] = 1 / len(nodes)
    blocks = np.array(per_kva, np.complex128).reshape(-1, 3, 3)
    return Sensitivity(
        np.array(parent, np.int64),
        blocks.real.copy(),
        blocks.imag.copy(),
        np.array([index[bus] for bus in buses], np.int64),
        np.array(follows, float).reshape(-1, 3, 3),
        shares,
    )
