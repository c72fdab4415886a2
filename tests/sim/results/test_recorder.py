import json

import pandas as pd
import pytest

from feederloop.controllers.volt_var import LocalVoltVar
from feederloop.sim import InputError, load_results
from feederloop.sim.results import recorder
from tests.loop import run_with
from tests.small import STEADY_PV, always, run_small, two_bus_voltage


def test_how_a_run_is_cut_into_parts_changes_nothing(tmp_path, monkeypatch):
    changes = {"time.duration": "30min", "grid.capacitors_on": True}
    whole = run_with(LocalVoltVar, tmp_path / "whole", changes)
    monkeypatch.setattr(recorder, "PART_STEPS", 7)
    cut = run_with(LocalVoltVar, tmp_path / "cut", changes)
    assert len(list((cut.folder / "steps.parquet").iterdir())) > 20
    for table in whole.tables:
        pd.testing.assert_frame_equal(
            *(r[table].drop(columns="latency_ms", errors="ignore") for r in (whole, cut)), check_exact=True
        )
    for key in ("loss_kwh", "capacitor_switches", "minutes_out_of_range", "v_max_pu", "vehicles", "cost"):
        assert cut.summary[key] == whole.summary[key]
    assert whole.summary["capacitor_switches"] > 0


@pytest.mark.parametrize(("beyond_pu", "minutes"), [(0.9e-4, 0), (1.1e-4, 10)])
def test_out_of_range_means_more_than_a_ten_thousandth_beyond_a_limit(tmp_path, beyond_pu, minutes):
    changes = {"grid.v_max_pu": two_bus_voltage(1, 0) - beyond_pu}
    assert (
        run_small(always(), tmp_path, {"pv": [STEADY_PV]}, changes).summary["minutes_out_of_range"] == minutes
    )


def test_the_summary_matches_figures_worked_out_by_hand(tmp_path):
    feeder = {"pv": [STEADY_PV | {"id": name, "p_kw": 300} for name in "ab"]}
    results = run_small(always(p_kw=[300, 100], q_kvar=[-50, 50]), tmp_path, feeder, price={"per_kwh": 0.3})
    loss_kw = 1000 * 0.05 * 0.4**2 / two_bus_voltage(0.4, 0) ** 2
    expected = {
        "loss_kwh": loss_kw / 6,
        "pv_kwh": 400 / 6,
        "curtailed_kwh": 200 / 6,
        "curtailment_evenness": 0.5,
        "reactive_kvarh": 100 / 6,
        "peak_import_kw": loss_kw - 400,
        "cost": 0.3 * (loss_kw - 400) / 6,
    }
    assert {key: results.summary[key] for key in expected} == pytest.approx(expected)


def test_a_feeder_with_no_devices_runs_and_every_table_opens(tmp_path):
    results = run_small(always(), tmp_path, {})
    rows = {table: len(results[table]) for table in results.tables}
    assert rows == {
        "buses": 2,
        "devices": 0,
        "equipment": 0,
        "intervals": 10,
        "steps": 60,
        "vehicles": 0,
        "voltages": 120,
    }


def test_results_from_a_later_release_are_refused_by_their_version(tmp_path):
    (tmp_path / "summary.json").write_text(json.dumps({"format": 2}))
    with pytest.raises(InputError, match="Upgrade feederloop"):
        load_results(tmp_path)
