"""Keeping the regulators' taps still, and letting them go when they should move.

Absorbing reactive power lowers the voltage that a regulator watches. It taps up, which calls for more
reactive power, and so on until the inverters have none left. So each regulator's band becomes a limit of
the optimisation. That also keeps taps from following every cloud.

But inverters are quicker than taps, and could hold a regulator at the wrong one for ever. So holding is
judged against the voltage that there would be with no control, and is bounded in size and in time.
"""

from typing import NamedTuple

import numpy as np

from ..inputs.arrays import Floats, Ints
from ..sim.wire.messages import FeederModel
from .model import Model, Offer, Snapshot

MOST_HELD_BANDS = 3.0  # how far control may move a regulator's voltage before the regulator is made to follow
PATIENCE_S = 1800.0  # over this time, the duty to hold a regulator against one lasting push fades away


class Leeway(NamedTuple):
    """By regulator: the bus that it watches, and the range that the model's voltage there has to keep."""

    bus: Ints
    floor_pu: Floats
    ceiling_pu: Floats
    clearance_pu: Floats

    def yielding(self, *, curtailing: bool, shedding: bool) -> "Leeway":
        """Without the edges that real power may have been spent on. A tap is cheaper than that."""
        floor = np.zeros(len(self.bus)) if shedding else self.floor_pu
        ceiling = np.full(len(self.bus), np.inf) if curtailing else self.ceiling_pu
        return self._replace(floor_pu=floor, ceiling_pu=ceiling)

    def narrow(self, low_pu: Floats, high_pu: Floats, gap_pu: Floats) -> tuple[Floats, Floats]:
        """The limits by bus, with this leeway in them. The upper one is for a voltage higher by `gap_pu`."""
        at, low, high = self.bus, low_pu.copy(), high_pu.copy()
        np.maximum.at(low, at, np.minimum(self.floor_pu, high_pu[at] - self.clearance_pu))
        np.minimum.at(high, at, np.maximum(self.ceiling_pu + gap_pu[at], low[at] + self.clearance_pu))
        return low, high


class Stance(NamedTuple):
    """`released` lets every tap go where it would with no control, and is None if they are all about there.

    `idle_pu` is the model's voltage by bus with no control.
    """

    held: Leeway
    released: Leeway | None
    idle_pu: Floats


class Bands:
    def __init__(self, model: Model, feeder: FeederModel) -> None:
        self._model, regulators = model, feeder.regulators
        self._bus = np.array([regulator.sense_bus for regulator in regulators], np.int64)
        self._set_pu = np.array([regulator.v_set_pu for regulator in regulators])
        self._band_pu = np.array([regulator.band_pu for regulator in regulators])
        self._step_pu = np.array([regulator.step_pu for regulator in regulators])
        self._side, self._since_s = np.zeros((2, len(regulators)))  # of its band that each is pushed to

    def stance(self, seen: Snapshot, offer: Offer, now_pu: Floats) -> Stance | None:
        """`now_pu` is the model's voltage as measured. None if the model has no power flow without control."""
        model, at, clearance = self._model, self._bus, self._step_pu / 4
        p_kw = np.where(model.draws, offer.p_min_kw, offer.p_max_kw)
        q_kvar = np.where(model.is_capacitor, seen.q_kvar, np.nan_to_num(model.q_per_p) * p_kw)
        if (idle_pu := model.voltages_pu(seen, p_kw, q_kvar)) is None:
            return None
        # The units of a bank each see a voltage of their own, which leaves less of the band.
        lowest, highest = (np.array(list(map(pick, seen.measurement.regulated_pu))) for pick in (min, max))
        middle = now_pu[at] + self._set_pu - (lowest + highest) / 2
        half = np.maximum((self._band_pu - highest + lowest) / 2 - clearance, clearance)
        away, beyond = idle_pu[at] - middle, self._band_pu / 2 + clearance

        side, t_s = np.sign(away) * (np.abs(away) > half), seen.measurement.t_s
        self._side, self._since_s = side, np.where(side == self._side, self._since_s, t_s)

        def leeway(allowed: Floats, owed: Floats) -> Leeway:
            floor = np.minimum(np.clip(away - allowed, -half, beyond), away + owed)
            ceiling = np.maximum(np.clip(away + allowed, -beyond, half), away - owed)
            return Leeway(at, middle + floor, middle + ceiling, clearance)

        most = MOST_HELD_BANDS * self._band_pu
        held = leeway(most, most * np.maximum(1 - (t_s - self._since_s) / PATIENCE_S, 0))
        astray = (np.abs(away) > beyond + self._step_pu).any()
        return Stance(held, leeway(clearance, 0 * most) if astray else None, idle_pu)
