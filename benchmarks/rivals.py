"""socp-m against volt-var on every shipped scenario and five seeds, and the default day over a bad link."""

import sys
import tempfile
from typing import Any

from benchmarks.measuring import print_rows
from feederloop.configs import shipped
from feederloop.studies import run

SEEDS = range(1, 6)
LEAN = {"record.report": False, "record.voltages": False, "record.devices": False}
BAD_LINK = {"link.loss": 0.2, "link.delay": "30s", "noise.power": 0.01, "noise.impedance": 0.2}


def days(scenario: str, controller: str, changes: dict[str, Any]) -> list[dict[str, Any]]:
    with tempfile.TemporaryDirectory() as folder:
        return [
            run(
                scenario,
                folder,
                controller=controller,
                changes=LEAN | changes | {"seed": seed},
                overwrite=True,
            ).summary
            for seed in SEEDS
        ]


def waste_kwh(day: dict[str, Any]) -> float:
    return day["loss_kwh"] + day["curtailed_kwh"]


def mean(values: list[float]) -> str:
    return f"{sum(values) / len(values):,.1f}"


def compare(label: str, scenario: str, changes: dict[str, Any]) -> tuple[object, ...]:
    ours, local = days(scenario, "socp-m", changes), days(scenario, "volt-var", changes)
    wins = sum(
        a["minutes_out_of_range"] <= b["minutes_out_of_range"] and waste_kwh(a) < waste_kwh(b)
        for a, b in zip(ours, local, strict=True)
    )
    by_cvxpy = sum(day["solvers"].get("cvxpy", 0) for day in ours)
    return (
        label,
        mean([day["uncontrolled_minutes_out_of_range"] for day in ours]),
        *(mean([day["minutes_out_of_range"] for day in each]) for each in (local, ours)),
        *(mean([waste_kwh(day) for day in each]) for each in (local, ours)),
        f"{wins} of {len(ours)}",
        f"{by_cvxpy} of {sum(day['intervals'] for day in ours):,}",
    )


def main() -> None:
    rows = [compare(f"`{name}`", name, {}) for name in sys.argv[1:] or shipped("scenario")]
    if not sys.argv[1:]:
        rows.append(compare("`sce56_day`, bad link", "sce56_day", BAD_LINK))
    header = (
        "scenario",
        "minutes out: none",
        "volt-var",
        "socp-m",
        "loss + curtailment, kWh: volt-var",
        "socp-m",
        "seeds won",
        "intervals left to cvxpy",
    )
    print_rows(header, *rows)


if __name__ == "__main__":
    main()
