import numpy as np
import pandas as pd

from feederloop.sim.results.report.envelopes import Envelopes


def test_parts_of_any_size_and_order_give_each_buckets_extremes():
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"t_s": np.arange(50_003) * 10.0, "v": rng.normal(size=50_003)})
    table.loc[1000:1200, "v"] = np.nan
    envelopes = Envelopes(500_030, 10)
    for rows in np.split(rng.permutation(len(table)), [0, 7, 8, 30_000]):
        envelopes.add({name: table[name].to_numpy()[rows] for name in table})
    expected = table.groupby(table.t_s // envelopes.width_s).v
    assert envelopes.count <= 2000
    np.testing.assert_array_equal(envelopes.low("v"), expected.min())
    np.testing.assert_array_equal(envelopes.high("v"), expected.max())


def test_steps_of_a_tenth_of_a_second_each_keep_their_own_bucket():
    steps = np.arange(9000)
    envelopes = Envelopes(9000 * 0.1, 0.1)
    envelopes.add({"t_s": steps * 0.1, "step": steps})
    np.testing.assert_array_equal(envelopes.high("step"), steps)
