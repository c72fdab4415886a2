"""How much PV fits on a feeder under each controller? Run `python examples/hosting_capacity.py`.

It takes a few minutes on two cores, and resumes if it is stopped. docs/sweep.md has the findings.
"""

import argparse
from pathlib import Path

import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from feederloop.studies import sweep

SCENARIO = Path(__file__).with_suffix(".toml")
PENETRATION = "add.pv.penetration"
COLOURS = {"none": "138,150,163", "volt-var": "221,138,11", "socp-m": "37,99,168"}
PANELS = {
    "Minutes out of range": "minutes_out_of_range",
    "PV curtailed (%)": "curtailed_percent",
    "Loss (MWh)": "loss_mwh",
    "Intervals in which C1 fails (%)": "c1_failed_percent",
}


def tidy(cases: pd.DataFrame) -> pd.DataFrame:
    judged = cases["guaranteed_share"].notna()  # a local rule says nothing of C1
    return cases.assign(
        pv_percent=100 * cases[PENETRATION],
        curtailed_percent=100 * cases["curtailed_share"],
        loss_mwh=cases["loss_kwh"] / 1000,
        c1_failed_percent=(100 * cases["c1_failed_intervals"] / cases["intervals"]).where(judged),
    )


def onsets(cases: pd.DataFrame) -> pd.DataFrame:
    """For each controller, the least added PV at which each thing happens with any seed."""
    happens = {
        "out of range": cases["minutes_out_of_range"] > 0,
        "curtails over 0.1%": cases["curtailed_percent"] > 0.1,
        "C1 fails": cases["c1_failed_percent"] > 0,
        "inexact": cases["inexact_intervals"] > 0,
        "flow diverges": cases["diverged_steps"] > 0,
    }
    levels = pd.DataFrame({name: cases["pv_percent"].where(seen) for name, seen in happens.items()})
    return levels.groupby(cases["controller"], sort=False).min()


def plot(cases: pd.DataFrame) -> go.Figure:
    """The median over the seeds, in a band from the lowest to the highest."""
    figure = make_subplots(2, 2, subplot_titles=list(PANELS), vertical_spacing=0.14, horizontal_spacing=0.07)
    for panel, column in enumerate(PANELS.values()):
        for name, own in cases.groupby("controller", sort=False):
            spread = own.groupby("pv_percent")[column].agg(["min", "median", "max"]).dropna()
            colour, shared = COLOURS[name], {"x": spread.index, "name": name, "legendgroup": name}
            edge = {"mode": "lines", "line_width": 0, "showlegend": False, "hoverinfo": "skip", **shared}
            traces = [
                go.Scatter(y=spread["min"], **edge),
                go.Scatter(y=spread["max"], fill="tonexty", fillcolor=f"rgba({colour},0.2)", **edge),
                go.Scatter(y=spread["median"], line_color=f"rgb({colour})", showlegend=not panel, **shared),
            ]
            figure.add_traces(traces, rows=panel // 2 + 1, cols=panel % 2 + 1)
    figure.update_xaxes(title_text="Added PV (% of filed peak load)", row=2)
    figure.update_xaxes(zeroline=False)
    figure.update_annotations(font_size=14)
    legend = {"orientation": "h", "x": 0, "y": 1.12}
    return figure.update_layout(template="plotly_white", legend=legend, margin={"l": 40, "r": 20, "t": 70})


def main() -> None:
    parser = argparse.ArgumentParser(description="A hosting-capacity study on the SCE 47-bus feeder.")
    parser.add_argument("--out", type=Path, default=Path("runs/hosting_capacity"))
    parser.add_argument("--quick", action="store_true", help="a few short cases, without Dask")
    options = parser.parse_args()
    results = sweep(
        SCENARIO,
        options.out,
        vary={PENETRATION: "0,1.5" if options.quick else "0..3:0.25"},
        controllers=list(COLOURS),
        seeds="1..2" if options.quick else "1..10",
        changes={"time.start": "2026-04-19 12:00", "time.duration": "1h"} if options.quick else {},
        serial=options.quick,
        progress=lambda now: print(f"\r{now.done} of {now.total} cases", end="", flush=True),
    )
    if results.summary["failed"]:
        raise SystemExit(f"\n{results.summary['error']}")
    cases, page = tidy(results["cases"]), options.out / "hosting_capacity.html"
    plot(cases).write_html(page)
    print("\nAdded PV, in % of the filed peak load, at which each is first seen:")
    print(onsets(cases).to_string(na_rep="-", float_format="{:.0f}".format))
    print(f"Plot: {page}")


if __name__ == "__main__":  # Dask's worker processes import this file
    main()
