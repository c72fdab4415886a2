import numpy as np
import pytest

from feederloop.sim.results.report.tree_layout import tidy_places


def random_forest(seed, buses, roots):
    rng, own = np.random.default_rng(seed), np.arange(buses)
    parent = np.where(rng.random(buses) < 0.6, own - 1, (rng.random(buses) * own).astype(int))
    parent[:roots] = -1
    return parent


@pytest.mark.parametrize("seed", range(8))
def test_no_two_buses_share_a_place_and_no_branch_runs_over_a_bus(seed):
    parent = random_forest(seed, 300, roots=1 + seed % 3)
    x, y = tidy_places(parent)
    places = set(zip(x, y, strict=True))
    assert len(places) == len(parent)
    for bus in np.flatnonzero(parent >= 0):
        above = parent[bus]
        assert x[bus] == x[above] + 1
        low, high = sorted((y[above], y[bus]))
        assert {(x[above], row) for row in np.arange(low, high + 1)} & places == {(x[above], y[above])}


def test_a_chain_of_ten_thousand_buses_is_one_straight_line():
    x, y = tidy_places(np.arange(10_000) - 1)
    np.testing.assert_array_equal(x, np.arange(10_000))
    assert not y.any()
