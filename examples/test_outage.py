"""A controller and its test in one file. Run it with: pytest examples/test_outage.py"""

from feederloop.sim import Command, Controller
from feederloop.testing import assert_in_range


class Absorb(Controller):
    def control(self, measurement):
        return Command(q_kvar=[-0.2 * available for available in measurement.p_max_kw])


def test_stays_in_range_through_a_five_minute_outage(closed_loop):
    results = closed_loop(Absorb, start="2026-06-21 12:00", duration="20min", outage=("5min", "5min"))
    assert_in_range(results)
