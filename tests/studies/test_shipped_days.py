"""Whole days of the shipped scenarios, with each controller in its own process."""

import pandas as pd
import pytest

from feederloop.studies import run

QUIET = {"record.report": False}
TIMINGS = ["latency_ms", "solve_ms"]


def waste_kwh(summary):
    return summary["loss_kwh"] + summary["curtailed_kwh"]


def test_the_default_day_does_its_job_and_balances(tmp_path):
    results = run(out=tmp_path)
    day, steps = results.summary, results["steps"]
    assert (day["steps"], day["intervals"], day["missed_intervals"]) == (8640, 1440, 0)
    assert day["uncontrolled_minutes_out_of_range"] > 60
    assert day["minutes_out_of_range"] <= 0.05 * day["uncontrolled_minutes_out_of_range"]
    assert day["curtailed_kwh"] < 0.01 * day["pv_available_kwh"]
    assert day["ev_kwh"] > 1000
    assert day["ev_unmet_avoidable_kwh"] == 0
    assert 60 < day["c1_failed_intervals"] < 720
    assert results["intervals"]["verified"].all()
    assert day["solvers"]["tree"] > 0.99 * 1440

    supplied, used = steps["import_kw"] + steps["pv_kw"], steps["load_kw"] + steps["ev_kw"] + steps["loss_kw"]
    assert (supplied - used).abs().max() < 1e-5
    assert day["import_kwh"] + day["pv_kwh"] == pytest.approx(
        day["load_kwh"] + day["ev_kwh"] + day["loss_kwh"]
    )
    assert results["vehicles"]["delivered_kwh"].sum() == pytest.approx(day["ev_kwh"])
    assert (tmp_path / "report.html").is_file()


def test_a_bad_link_and_a_wrong_model_keep_most_of_the_gain_and_repeat_exactly(tmp_path):
    faults = QUIET | {"link.loss": 0.2, "link.delay": "30s", "noise.power": 0.01, "noise.impedance": 0.2}
    first, second = (run(out=tmp_path / name, changes=faults) for name in ("first", "second"))
    assert first.summary["missed_intervals"] > 200
    assert first.summary["minutes_out_of_range"] <= 0.1 * first.summary["uncontrolled_minutes_out_of_range"]
    for table in first.tables:
        one, other = (results[table].drop(columns=TIMINGS, errors="ignore") for results in (first, second))
        pd.testing.assert_frame_equal(one, other, check_exact=True)


@pytest.mark.parametrize("scenario", ["sce56_day", "sce47_day", "ieee13_day"])
def test_socp_m_is_in_range_as_much_as_volt_var_and_wastes_less(tmp_path, scenario):
    changes = QUIET | {
        "record.uncontrolled": False,
        "record.voltages": False,
        "record.devices": False,
        "seed": 2,
    }
    ours, local = (
        run(scenario, tmp_path / c, controller=c, changes=changes).summary for c in ("socp-m", "volt-var")
    )
    assert ours["minutes_out_of_range"] <= local["minutes_out_of_range"]
    assert waste_kwh(ours) < waste_kwh(local)
    assert ours["solvers"]["tree"] > 0.99 * ours["intervals"]
