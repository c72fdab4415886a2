"""Small look-ahead runs from noon, on one line, in five-minute steps with hourly plans."""

import numpy as np
from scipy.optimize import brentq

from feederloop.controllers.mpc.controller import SocpMpc
from tests.small import LINE, run_small, series, two_bus_voltage

HOURLY = {
    "time.duration": "4h",
    "time.step": "5min",
    "time.interval": "5min",
    "controller.lower_margin_pu": 0.0,
    "controller.upper_margin_pu": 0.0,
}
PLANNING = {"controller.plan_period": "1h", "controller.horizon": "4h", "controller.ready_ahead": "0s"}
STOUT = [LINE | {"r_ohm": 0.001, "x_ohm": 0.002}]
CHARGER = {"id": "car", "bus": "1", "p_kw": 10}
BATTERY = {"id": "battery", "bus": "1", "p_kw": 20, "s_kva": 22, "energy_kwh": 20, "efficiency": 0.9}
# All that LINE can carry at unity power factor before its end falls to 0.95 pu.
CARRIED_KW = 1000 * brentq(lambda p: two_bus_voltage(-p, 0) - 0.95, 0, 1)


def tariff(*prices):
    """Hourly from noon. The last price lasts until the next noon."""
    return {"periods": [{"from": f"{12 + hour}:00", "per_kwh": price} for hour, price in enumerate(prices)]}


def stay(energy_kwh, length="4h", arrival="0s", charger="car"):
    return {"charger": charger, "arrival": arrival, "stay": length, "energy_kwh": energy_kwh}


def run_mpc(folder, feeder, prices, stays=None, changes=None, controller=SocpMpc, failing=False, **tables):
    """The results, and every plan that was followed. No plan may fail, unless that is the test."""
    plans = []

    class Watched(controller):
        def control(self, measurement):
            command = super().control(measurement)
            if self.tracker and not (plans and plans[-1] is self.tracker.plan):
                plans.append(self.tracker.plan)
            return command

    tables |= {"price": tariff(*prices)} | ({"ev": {"stays": stays}} if stays else {})
    results = run_small(Watched, folder, feeder, HOURLY | PLANNING | (changes or {}), **tables)
    assert results.summary["first_fault"] == ""
    assert results["intervals"]["plan_reason"].str.contains("the plan failed").any() == failing
    return results, plans


def drawn_kwh(results, device):
    """By hour."""
    return -np.reshape(series(results, device, "p_kw"), (-1, 12)).mean(axis=1)
