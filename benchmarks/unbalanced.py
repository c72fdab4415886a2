"""A day of heavy rooftop PV on three-phase feeders, under each controller.

Give master files, each with the PV to add as a share of its filed load, as in `123Bus/IEEE123Master.dss=2.0`.
The weather is that of `unbalanced_day`. With `:yearly` after the share, loads follow the file's own shapes.
"""

import argparse
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.measuring import print_rows
from feederloop.studies import run

CONTESTANTS = {
    "`none`": {"name": "none"},
    "`volt-var`": {"name": "volt-var"},
    "`socp-m`": {"name": "socp-m"},
}
COLUMNS = {
    "node-minutes out of range": ("node_minutes_out_of_range", ",.0f"),
    "tap operations": ("tap_operations", ","),
    "capacitor switches": ("capacitor_switches", ","),
    "lowest pu": ("v_min_pu", ".3f"),
    "highest pu": ("v_max_pu", ".3f"),
    "unbalance": ("max_unbalance", ".2%"),
    "loss kWh": ("loss_kwh", ",.0f"),
    "curtailed kWh": ("curtailed_kwh", ",.0f"),
    "PV available kWh": ("pv_available_kwh", ",.0f"),
}
LEAN = dict.fromkeys(("report", "voltages", "devices", "uncontrolled"), False)


def study(text: str) -> dict[str, Any]:
    master, _, rest = text.rpartition("=")
    share, _, shapes = rest.partition(":")
    return {
        "feeder": master,
        "add": {"pv": {"penetration": float(share)}},
        "grid": {"load_shapes": shapes} if shapes else {},
        "record": LEAN,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="+", type=study, metavar="MASTER=SHARE[:SHAPES]")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    for changes in options.studies:
        rows = []
        for label, controller in CONTESTANTS.items():
            with tempfile.TemporaryDirectory() as folder:
                chosen = changes | {"controller": controller, "seed": options.seed}
                summary = run("unbalanced_day", folder, changes=chosen).summary
            rows.append((label, *(format(summary[key], spec) for key, spec in COLUMNS.values())))
        print_rows((Path(changes["feeder"]).name, *COLUMNS), *rows)


if __name__ == "__main__":
    main()
