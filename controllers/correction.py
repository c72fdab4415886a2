"""Correcting the model from measured voltages.

The model is given the measured injections, and what it then gets wrong about each bus's voltage is taken
to persist for an interval. The limits are shifted by that much. This covers wrong impedances, noise on
the powers and, on a three-phase grid, the spread of each bus's phases about the balanced model.
"""

from typing import NamedTuple

import numpy as np

from ..inputs.arrays import Floats
from ..sim.grid.powerflow import power_flow
from ..sim.wire.messages import FeederModel
from .model import Model, Snapshot


class Window(NamedTuple):
    """By bus: where the model's voltage has to lie for the real voltages to be in range."""

    low_pu: Floats
    high_pu: Floats


class Correction:
    """`gain` is the share of each new error that is believed: 1 follows the measurements, and 0 ignores them."""

    def __init__(self, model: Model, feeder: FeederModel, gain: float) -> None:
        self._model, self._gain = model, gain
        self._first_phase = np.searchsorted(feeder.phase_bus, np.arange(len(feeder.buses)))
        self._below, self._above = np.zeros((2, len(feeder.buses)))

    def window(self, seen: Snapshot) -> Window:
        model, network = self._model, seen.network
        if self._gain:
            p = seen.p + np.bincount(model.node, seen.p_kw, len(network)) / network.base_kva
            q = seen.q + np.bincount(model.node, seen.q_kvar, len(network)) / network.base_kva
            if (flow := power_flow(network, p, q)).converged:
                modelled = network.bus_voltages_pu(flow.v)
                lowest, highest = self._extremes(seen)
                self._below += self._gain * (lowest - modelled - self._below)
                self._above += self._gain * (highest - modelled - self._above)
        return Window(model.grid.v_min_pu - self._below, model.grid.v_max_pu - self._above)

    def device_errors_pu(self) -> tuple[Floats, Floats]:
        """How far above the model's voltage each device's own is, at the least and at the most."""
        return self._below[self._model.bus], self._above[self._model.bus]

    def _extremes(self, seen: Snapshot) -> tuple[Floats, Floats]:
        if not seen.measurement.v_phase_pu:
            v_pu = np.array(seen.measurement.v_pu, float)
            return v_pu, v_pu
        phases = np.array(seen.measurement.v_phase_pu, float)
        return np.minimum.reduceat(phases, self._first_phase), np.maximum.reduceat(phases, self._first_phase)
