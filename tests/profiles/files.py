"""Small data files and runs for the tests of profiles."""

from datetime import datetime, timedelta

from feederloop.inputs.durations import Duration
from feederloop.profiles.timeline import make_timeline
from tests.command_line import feederloop


def timeline(start="2026-06-21", zone="America/Los_Angeles", duration="1d", step="1h"):
    return make_timeline(start, zone, Duration(duration), Duration(step))


def whole(profile, run):
    return profile.block(0, run.steps)


def stamps(start, count, minutes=60):
    return [datetime.fromisoformat(start) + timedelta(minutes=minutes * n) for n in range(count)]


def write(folder, *lines, name="data.csv", encoding="utf-8"):
    path = folder / name
    path.write_text("\n".join(lines) + "\n", encoding=encoding)
    return path


def series(folder, header, times, values):
    return write(folder, header, *(f"{time},{value}" for time, value in zip(times, values, strict=True)))


def inspect(path, kind, *flags):
    return feederloop("inspect", path, "--as", kind, "--json", *flags)


def refusal(path, kind, *flags):
    outcome = inspect(path, kind, *flags)
    assert (outcome.code, outcome.out) == (2, "")
    return outcome.err
