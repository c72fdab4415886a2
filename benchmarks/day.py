"""The default day as a user runs it, from the start of the command to the finished report."""

from benchmarks.measuring import measure_run, print_rows

DAYS = {
    "the default day": ({}, 3),
    "with `solver = cvxpy`": ({"controller.solver": "cvxpy"}, 1),
    "with a step and an interval of 1 s": ({"time.step": "1s", "time.interval": "1s"}, 1),
}


def main() -> None:
    measure_run("sce56_day", {"time.duration": "2min"})  # compiles, if that is still to do
    rows = []
    for name, (changes, repeats) in DAYS.items():
        wall_s, peak_mb, summary = sorted(measure_run("sce56_day", changes) for _ in range(repeats))[
            repeats // 2
        ]
        rows.append((name, f"{summary['intervals']:,}", f"{wall_s:.1f}", f"{peak_mb:.0f}"))
    print_rows(("run", "intervals", "wall time, s", "memory of both processes, MB"), *rows)


if __name__ == "__main__":
    main()
