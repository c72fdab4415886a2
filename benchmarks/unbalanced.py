"""A day of heavy rooftop PV on a three-phase feeder, under each controller. The weather is that of `unbalanced_day`."""

import argparse
import tempfile
from pathlib import Path

from benchmarks.measuring import print_rows
from feederloop.sim import load_feeder
from feederloop.studies import run

CONTESTANTS = {f"`{name}`": {"name": name} for name in ("none", "volt-var", "socp-m")}
HEEDLESS = {"`socp-m`, `respect_regulators = false`": {"name": "socp-m", "respect_regulators": False}}
COLUMNS = {
    "node-minutes out of range": ("node_minutes_out_of_range", ",.0f"),
    "tap operations": ("tap_operations", ","),
    "lowest, pu": ("v_min_pu", ".3f"),
    "highest, pu": ("v_max_pu", ".3f"),
    "worst unbalance": ("max_unbalance", ".2%"),
    "loss, kWh": ("loss_kwh", ",.0f"),
    "curtailed, kWh": ("curtailed_kwh", ",.0f"),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("master", type=Path)
    parser.add_argument("--pv", type=float, required=True, help="PV to add, as a multiple of the filed load")
    parser.add_argument("--load-shapes", help="follow the file's own shapes of this kind")
    parser.add_argument("--substation-pu", type=float)
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    grid = {"load_shapes": given.load_shapes, "substation_pu": given.substation_pu}
    changes = {
        "feeder": str(given.master),
        "seed": given.seed,
        "add": {"pv": {"penetration": given.pv}},
        "grid": {key: value for key, value in grid.items() if value is not None},
        "record": dict.fromkeys(("report", "voltages", "devices", "uncontrolled"), False),
    }
    rows = []
    for label, controller in (
        CONTESTANTS | (HEEDLESS if load_feeder(given.master).spec.regulators else {})
    ).items():
        with tempfile.TemporaryDirectory() as folder:
            summary = run("unbalanced_day", folder, changes=changes | {"controller": controller}).summary
        rows.append((label, *(format(summary[key], spec) for key, spec in COLUMNS.values())))
        if summary["diverged_steps"] or summary["unsettled_steps"]:
            print(
                f"{label}: {summary['diverged_steps']} steps diverged, {summary['unsettled_steps']} did not settle"
            )
    print_rows((f"{summary['pv_available_kwh']:,.0f} kWh of sun", *COLUMNS), *rows)


if __name__ == "__main__":
    main()
