"""Forecasts of load, sun and price, for a controller that asks for them."""

import math

import numpy as np

from ...inputs.arrays import Floats, Ints
from ...inputs.errors import RunError
from ...profiles.timeline import random_stream
from ..scenario.tables import ForecastSettings
from ..wire.messages import Forecast, ForecastRequest, Measurement
from .plant import Plant

DAY_S = 86400.0
MAX_HORIZON_S = 2 * DAY_S


class Forecaster:
    """Perfect foresight of the profiles, the same hours of the day before, or foresight with error.

    Prices are published in advance, so they are always right. Timed events are never foreseen.
    """

    def __init__(
        self, plant: Plant, own: Ints, request: ForecastRequest, settings: ForecastSettings, seed: int
    ) -> None:
        self._plant, self._own, self._settings, self._seed = plant, own, settings, seed
        self._periods, self._step_s = request.periods, plant.world.timeline.step_s
        if request.period_s * request.periods > MAX_HORIZON_S:
            raise RunError("the controller asks for a forecast of over 48 hours. Shorten its horizon.")
        self._steps = max(round(request.period_s / self._step_s), 1)
        self._last = -1
        self._means: dict[int, tuple[float, Floats]] = {}

    def due(self, measurement: Measurement) -> Forecast | None:
        """A forecast, if this is the first measurement of its period."""
        now = self._plant.step // self._steps
        if now == self._last:
            return None
        self._last = now
        back = round(DAY_S / self._step_s) if self._settings.kind == "persistence" else 0
        firsts = [(now + ahead) * self._steps for ahead in range(self._periods)]
        # Beyond a day ahead, the same hour yesterday has not happened yet either.
        sources = [first - back * (1 + (first - firsts[0]) // back) if back else first for first in firsts]
        self._means = {first: self._means.get(first) or self._mean(first) for first in sources}
        sun = np.array([self._means[first][0] for first in sources])
        demand = np.array([self._means[first][1] for first in sources])
        if self._settings.kind == "noisy":
            sun_error, demand_error = self._errors(now)
            sun, demand = np.clip(sun * sun_error, 0, 1), demand * demand_error[:, None]

        plant, fixed = self._plant, len(self._plant.feeder.load_bus)
        change = np.zeros((self._periods, len(plant.feeder.buses)), np.complex128)
        np.add.at(
            change.T,
            plant.feeder.load_bus,
            ((demand[:, :fixed] - plant.demand) * plant.feeder.load_kva.sum(axis=1)).T,
        )
        return Forecast(
            t_s=firsts[0] * self._step_s,
            period_s=self._steps * self._step_s,
            load_kw=(change.real + measurement.load_kw).tolist(),
            load_kvar=(change.imag + measurement.load_kvar).tolist(),
            wanted_kw=[
                plant.capability.wanted_kw(float(s), row[fixed:])[self._own].tolist()
                for s, row in zip(sun, demand, strict=True)
            ],
            price_per_kwh=[float(plant.world.price.block(first, self._steps).mean()) for first in firsts],
        )

    def _mean(self, first: int) -> tuple[float, Floats]:
        world = self._plant.world
        return float(world.sun.block(first, self._steps).mean()), world.demand.block(first, self._steps).mean(
            axis=0
        )

    def _errors(self, now: int) -> tuple[Floats, Floats]:
        """Factors whose errors persist for some hours, and reach their full size that far ahead."""
        keep = math.exp(-self._steps * self._step_s / (4 * 3600))
        shocks = random_stream(self._seed, "forecast error", now).normal(size=(self._periods, 2))
        errors = shocks * self._settings.error * math.sqrt(1 - keep**2)
        for ahead in range(1, self._periods):
            errors[ahead] += keep * errors[ahead - 1]
        factors = np.maximum(1 + errors, 0)
        return factors[:, 0], factors[:, 1]
