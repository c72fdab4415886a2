from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

from feederloop.controllers.opf.optimiser import Optimiser
from feederloop.controllers.opf.problem import Status
from feederloop.controllers.socp_m import SocpM
from tests.loop import run_with
from tests.small import LINE, STEADY_PV, run_small, series, two_bus_voltage, voltage

BARE = {"controller.upper_margin_pu": 0.0, "controller.lower_margin_pu": 0.0}
EVEN_LINE = [LINE | {"r_ohm": 0.1, "x_ohm": 0.1}]
NO_Q = {"q_min_kvar": 0, "q_max_kvar": 0}
# The far line's r/x of 30 lies outside the interval that the near line leaves while the PV exports in full.
C1_FAILS = {
    "lines": [LINE | {"r_ohm": 0.01, "x_ohm": 0.05}, {"from": "1", "to": "2", "r_ohm": 0.03, "x_ohm": 0.001}],
    "pv": [STEADY_PV | {"bus": "2"}],
}


def test_it_sends_the_socp_m_optimum_and_with_refinement_the_true_one(tmp_path):
    feeder = {"lines": EVEN_LINE, "pv": [STEADY_PV | NO_Q]}
    plain = run_small(SocpM, tmp_path / "plain", feeder, BARE)
    refined = run_small(SocpM, tmp_path / "refined", feeder, BARE | {"controller.refine": True})
    at_the_limit = brentq(lambda p: two_bus_voltage(p, 0, r=0.1, x=0.1) - 1.05, 0, 1)
    assert series(plain, "pv", "p_kw") == pytest.approx(1000 * (1.05**2 - 1) / 0.2, abs=0.01)
    assert series(refined, "pv", "p_kw") == pytest.approx(1000 * at_the_limit, abs=0.1)
    assert set(plain["intervals"]["guarantee"]) == set(refined["intervals"]["guarantee"]) == {"c1"}


def test_when_c1_fails_it_solves_and_verifies_by_default(tmp_path):
    results = run_small(SocpM, tmp_path, C1_FAILS)
    row = results["intervals"].iloc[-1]
    assert (row["c1_holds"], row["c1_line"], row["guarantee"]) == (False, "2 to 1", None)
    assert row["c1_margin"] < 1
    assert (row["status"], row["exact"], row["verified"]) == ("optimal", True, True)
    assert results.summary["c1_failed_intervals"] == 10


def test_when_c1_fails_it_can_shrink_the_bounds_and_get_the_guarantee_back(tmp_path):
    results = run_small(SocpM, tmp_path, C1_FAILS, {"controller.on_c1_failure": "shrink"})
    assert set(results["intervals"]["guarantee"]) == {"c1"}
    assert results.summary["c1_failed_intervals"] == 10
    # C1 on the far line is 2 x P / w < x / r of that line, with x that of the near line.
    assert series(results, "pv", "p_kw") == pytest.approx(1000 * 0.952**2 / (2 * 0.05 * 30), rel=0.01)


def test_when_c1_fails_it_can_fall_back_on_the_local_curves(tmp_path):
    results = run_small(SocpM, tmp_path, C1_FAILS, {"controller.on_c1_failure": "fallback"})
    assert results.summary["statuses"] == {"fallback": 10}
    on_curve = np.interp(voltage(results, "2")[-1], [1.02, 1.08], [0, -0.44 * 1100])
    assert series(results, "pv", "q_kvar")[-1] == pytest.approx(on_curve, abs=0.01)


def test_limits_that_cannot_be_met_get_the_least_violation_and_name_the_bus(tmp_path):
    feeder = {
        "loads": [{"bus": "1", "p_kw": 1200}],
        "capacitors": [{"bus": "1", "q_kvar": 50, "on": False}],
        "controllable_loads": [{"id": "pump", "bus": "1", "p_kw": 100}],
    }
    results = run_small(SocpM, tmp_path, feeder)
    assert results.summary["statuses"] == {"least violation": 10}
    assert results["intervals"]["violated_buses"][0].tolist() == ["1"]
    assert voltage(results, "1") == pytest.approx(two_bus_voltage(-1.2, 0.05), abs=1e-6)


def spoiling(monkeypatch, spoil):
    """From the fourth interval, the optimiser's answers are changed by `spoil`."""
    solve, calls = Optimiser.solve, []

    def spoilt(self, problem, **options):
        calls.append(answer := solve(self, problem, **options))
        return spoil(answer) if len(calls) > 3 else answer

    monkeypatch.setattr(Optimiser, "solve", spoilt)


def test_when_the_solver_fails_it_holds_the_last_safe_command_and_says_why(tmp_path, monkeypatch):
    spoiling(
        monkeypatch,
        lambda a: replace(a, solution=replace(a.solution, status=Status.FAILED, reason="stalled")),
    )
    results = run_small(SocpM, tmp_path, {"lines": EVEN_LINE, "pv": [STEADY_PV | NO_Q]}, BARE)
    assert results["intervals"]["status"].tolist() == ["optimal"] * 3 + ["held"] * 7
    assert results["intervals"]["reason"][9] == "the solver failed: stalled"
    assert series(results, "pv", "p_kw") == pytest.approx(512.5, abs=0.01)


@pytest.mark.parametrize(("real_v", "status"), [(1.0, "inexact"), (1.2, "fallback")])
def test_an_inexact_solution_is_sent_only_if_its_power_flow_is_in_range(
    tmp_path, monkeypatch, real_v, status
):
    spoiling(monkeypatch, lambda a: replace(a, exact=False, flow=a.flow._replace(v=np.array([1.0, real_v]))))
    results = run_small(SocpM, tmp_path, {"pv": [STEADY_PV]})
    assert results.summary["statuses"] == {"optimal": 3, status: 7}
    assert results.summary["inexact_intervals"] == 7


def test_shunts_put_an_interval_beyond_the_theorem(tmp_path):
    intervals = run_small(SocpM, tmp_path, {"pv": [STEADY_PV], "shunts": [{"bus": "1", "q_kvar": -20}]})[
        "intervals"
    ]
    assert intervals["guarantee"].isna().all()
    assert "outside the theorem" in intervals["reason"][0]
    assert intervals["verified"].all()


@pytest.mark.parametrize(("cost_kwh", "switches_at"), [(0.0, [0, 30]), (5.0, [])])
def test_capacitors_move_on_their_own_period_and_only_when_it_pays(tmp_path, cost_kwh, switches_at):
    # Closing saves r Q^2 = 2 kW while the load is on, and costs as much once it has gone.
    feeder = {
        "loads": [{"bus": "1", "p_kw": 10, "q_kvar": 200}],
        "capacitors": [{"bus": "1", "q_kvar": 200, "on": False}],
    }
    changes = {"controller.capacitor_period": "5min", "controller.switching_cost_kwh": cost_kwh}
    results = run_small(
        SocpM, tmp_path, feeder, changes, events=[{"kind": "load_step", "at": "2min", "scale": 0}]
    )
    assert np.flatnonzero(results["steps"]["capacitor_switches"]).tolist() == switches_at


def test_a_capacitor_closes_out_of_turn_to_keep_a_limit(tmp_path):
    feeder = {"loads": [{"bus": "1", "p_kw": 100}], "capacitors": [{"bus": "1", "q_kvar": 300, "on": False}]}
    results = run_small(SocpM, tmp_path, feeder, events=[{"kind": "load_step", "at": "3min", "scale": 10}])
    assert np.flatnonzero(results["steps"]["capacitor_switches"]).tolist() == [18]
    assert results.summary["minutes_out_of_range"] == 0


def test_vehicles_wait_only_to_keep_a_limit_and_the_most_pressed_goes_first(tmp_path):
    chargers = [{"id": name, "bus": "1", "p_kw": 600} for name in ("pressed", "idle")]
    stays = [
        {"charger": "pressed", "arrival": "0s", "stay": "1h", "energy_kwh": 550},
        {"charger": "idle", "arrival": "0s", "stay": "9h", "energy_kwh": 550},
    ]
    results = run_small(SocpM, tmp_path, {"chargers": chargers}, BARE, ev={"stays": stays})
    most = brentq(lambda p: two_bus_voltage(-p, 0) - 0.95, 0, 2)
    assert series(results, "pressed", "p_kw") == pytest.approx(-600, abs=0.01)
    assert series(results, "idle", "p_kw") == pytest.approx(600 - 1000 * most, abs=0.05)


def test_a_tripped_inverter_is_not_counted_on(tmp_path):
    feeder = {
        "loads": [{"bus": "1", "p_kw": 100, "q_kvar": 100}],
        "pv": [STEADY_PV | {"id": n, "p_kw": 0} for n in "ab"],
    }
    results = run_small(SocpM, tmp_path, feeder, events=[{"kind": "trip", "at": "5min", "device": "a"}])
    # The current is least when the substation sends no q, so the inverters also supply the line's x I^2.
    needed = 100 + 1000 * 0.1 * brentq(lambda i2: (0.1 + 0.05 * i2) ** 2 - i2, 0, 1)
    assert series(results, "b", "q_kvar")[[0, -1]] == pytest.approx([needed / 2, needed], abs=0.01)


CLOUDY_NOON = {"time.duration": "90min", "time.start": "2026-06-21 11:30", "grid.substation_pu": 1.03}


def test_the_curves_keep_the_range_between_intervals_without_capping_the_sun(tmp_path):
    bent = run_with(SocpM, tmp_path / "bent", CLOUDY_NOON).summary
    bare = run_with(SocpM, tmp_path / "bare", CLOUDY_NOON | {"controller.curves": False}).summary
    assert bent["minutes_out_of_range"] == 0 < bare["minutes_out_of_range"]
    assert bent["curtailed_kwh"] < 1e-3 * bent["pv_kwh"]


def test_with_an_interval_of_one_step_the_setpoints_alone_keep_the_range(tmp_path):
    changes = (
        CLOUDY_NOON | BARE | {"time.interval": "10s", "controller.curves": False, "controller.refine": True}
    )
    summary = run_with(SocpM, tmp_path, changes).summary
    assert summary["minutes_out_of_range"] == 0 < summary["uncontrolled_minutes_out_of_range"]
    assert summary["v_max_pu"] == pytest.approx(1.05, abs=1e-5)


def test_measured_voltages_correct_a_wrong_model(tmp_path):
    class Optimist(SocpM):
        def start(self, hello):
            hello.feeder.r_pu = [0.6 * r for r in hello.feeder.r_pu]
            super().start(hello)

    feeder, changes = {"lines": EVEN_LINE, "pv": [STEADY_PV | NO_Q]}, {"controller.curves": False}
    blind = run_small(Optimist, tmp_path / "blind", feeder, changes | {"controller.correction_gain": 0.0})
    corrected = run_small(Optimist, tmp_path / "corrected", feeder, changes)
    assert voltage(blind, "1")[-1] > 1.06
    assert 1.04 < voltage(corrected, "1")[-1] < 1.05
