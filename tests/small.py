"""Small feeders and scenarios for closed-loop tests, and a controller that sends what a test scripts."""

from feederloop.inputs.toml import toml_text
from feederloop.sim import Command, Controller
from tests.loop import run_with

# At 1 kV an ohm is one per unit of 1 MVA, so results can be worked out by hand.
LINE = {"from": "0", "to": "1", "r_ohm": 0.05, "x_ohm": 0.1}
STEADY_PV = {"id": "pv", "bus": "1", "p_kw": 1000, "s_kva": 1100, "follows_sun": False}


def write_scenario(folder, feeder, **tables):
    """A scenario with flat load on a feeder that is one line, unless `feeder` gives its own."""
    folder.mkdir(parents=True, exist_ok=True)
    feeder = {"base_kv": 1.0, "substation": {"bus": "0"}, "lines": [LINE], **feeder}
    (folder / "feeder.toml").write_text(toml_text(feeder, 1))
    scenario = {"feeder": "feeder.toml", "load": {"shape": "flat", "diversity": 0.0}, **tables}
    (folder / "study.toml").write_text(toml_text(scenario, 1))
    return folder / "study.toml"


def run_small(controller, folder, feeder, changes=None, **tables):
    return run_with(controller, folder / "out", changes, write_scenario(folder, feeder, **tables))


def scripted(decide):
    """A controller that answers with `decide(measurement)`, and keeps what it was sent in `seen` and `hellos`."""

    class Scripted(Controller):
        seen, hellos = [], []

        def start(self, hello):
            self.hellos.append(hello)

        def control(self, measurement):
            self.seen.append(measurement)
            return decide(measurement)

    return Scripted


def always(**fields):
    return scripted(lambda measurement: Command(**fields))


def series(results, device, column):
    devices = results["devices"]
    return devices.loc[devices["device"] == device, column].to_numpy()


def voltage(results, bus):
    voltages = results["voltages"]
    return voltages.loc[voltages["bus"] == bus, "v_pu"].to_numpy()


def two_bus_voltage(p, q, r=0.05, x=0.1, source=1.0):
    """The closed-form voltage at the end of one line with an injection p + jq, all in per unit."""
    half = source**2 / 2 + r * p + x * q
    return (half + (half**2 - (r * r + x * x) * (p * p + q * q)) ** 0.5) ** 0.5
