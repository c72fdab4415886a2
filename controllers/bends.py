"""Turning an optimum into a command that stays good while the sun moves.

Sent bare, setpoints either cap PV at what the sun gave when it was measured, or leave the voltage
unguarded until the next interval. So a device that the optimum leaves unrestrained gets no ceiling, and
its q becomes the flat part of a curve. The curve bends only where that device's own voltage shows that
some bus is within a margin of its limit: first in q, and only then in p.

    q  ____
           \\________________            low, high: the device's voltage when the first
            :    q*         \\____       bus reaches a limit
           low              :   high
"""

from typing import NamedTuple

import numpy as np

from ..inputs.arrays import Floats, Ints, kernel
from ..sim.wire.messages import Command, VoltVar, VoltWatt
from .correction import Window
from .model import Model, Snapshot

RESPONSE_S = 1.0  # the fastest Volt-VAR response that IEEE 1547 allows
REACTIVE_SHARE = 0.6  # of a margin; the rest of it is for real power
CLEARANCE_PU = 1e-5  # keeps the optimum off the corner, and the corners apart
DEMAND_WATCH = 4  # demand gets a curve only within this many margins of the lower limit


class Optimum(NamedTuple):
    """Setpoints by device, the model's voltages by bus, and whether any demand had to be shed."""

    p_kw: Floats
    q_kvar: Floats
    v_pu: Floats
    shedding: bool


class Bends:
    def __init__(self, model: Model, lower_margin_pu: float, upper_margin_pu: float) -> None:
        self._model, self._lower, self._upper = model, lower_margin_pu, upper_margin_pu
        self._inverters = np.flatnonzero(model.is_pv | model.is_battery).tolist()
        self._impedance = np.hypot(model.grid.r_pu, model.grid.x_pu)
        # A controllable load's demand can pass its nameplate, and is still to be served.
        self._unrestrained_kw = np.where(model.is_load, 1000, 1) * np.where(
            model.draws, model.p_min_kw, model.p_max_kw
        )
        self.tolerance_kw = 1e-5 * model.grid.base_kva

    def setpoints(self, seen: Snapshot, optimum: Optimum) -> Command:
        """The optimum, with the bounds that it leaves alone lifted."""
        model, p_kw = self._model, optimum.p_kw
        wanted_kw = np.where(model.draws, seen.p_min_kw, seen.p_max_kw)
        lifted = (np.abs(p_kw - wanted_kw) <= self.tolerance_kw) & ~model.is_battery
        if optimum.shedding:  # a vehicle that arrives now waits for the next optimum
            lifted &= ~model.draws
        return Command(
            p_kw=np.where(lifted, self._unrestrained_kw, p_kw).tolist(), q_kvar=optimum.q_kvar.tolist()
        )

    def add_curves(
        self, command: Command, optimum: Optimum, window: Window, errors_pu: tuple[Floats, Floats]
    ) -> None:
        model, parent, v_pu = self._model, self._model.grid.parent, optimum.v_pu
        assert command.p_kw is not None
        assert command.q_kvar is not None
        below = _room(parent, self._impedance, v_pu - window.low_pu, model.bus)
        above = _room(parent, self._impedance, window.high_pu - v_pu, model.bus)
        own = v_pu[model.bus]
        lows = (own + errors_pu[0] - np.maximum(below - self._lower, CLEARANCE_PU)).tolist()
        highs = (own + errors_pu[1] + np.maximum(above - self._upper, CLEARANCE_PU)).tolist()
        down, up = max(self._lower, CLEARANCE_PU), max(self._upper, CLEARANCE_PU)

        for k in self._inverters:
            low, high, q, p = lows[k], highs[k], command.q_kvar[k], command.p_kw[k]
            spent = high + REACTIVE_SHARE * up
            # To lift the voltage, an inverter uses only the q that costs it no real power.
            spare = max(
                min(model.q_max_kvar[k], max(model.s_kva[k] ** 2 - optimum.p_kw[k] ** 2, 0) ** 0.5), q
            )
            v_axis, q_axis = (
                [low - REACTIVE_SHARE * down, low, high, spent],
                [float(spare), q, q, float(model.q_min_kvar[k])],
            )
            command.volt_var.append(VoltVar(device=k, v_pu=v_axis, q_kvar=q_axis, response_s=RESPONSE_S))
            if p > 0:
                command.volt_watt.append(
                    VoltWatt(device=k, v_pu=[spent, high + up], p_kw=[p, 0.0], response_s=RESPONSE_S)
                )
            elif p < 0:
                command.volt_watt.append(_easing(k, p, low, down))
        for k in np.flatnonzero(
            model.draws & (below < DEMAND_WATCH * down) & (optimum.p_kw < -self.tolerance_kw)
        ).tolist():
            p = float(optimum.p_kw[k]) if model.is_load[k] else command.p_kw[k]
            command.p_kw[k] = p
            command.volt_watt.append(_easing(k, p, lows[k], down))


def _easing(device: int, p_kw: float, low_pu: float, margin_pu: float) -> VoltWatt:
    """A draw that falls away once the inverters have given all their q."""
    v_pu = [low_pu - margin_pu, low_pu - REACTIVE_SHARE * margin_pu]
    return VoltWatt(device=device, v_pu=v_pu, p_kw=[0.0, p_kw], response_s=RESPONSE_S)


@kernel
def _room(parent: Ints, impedance: Floats, room: Floats, at: Ints) -> Floats:
    """How far an injection at each of the buses `at` can move its own voltage before some bus runs out of room.

    It moves another bus in proportion to the impedance that their paths to the substation share.
    """
    least, path = np.minimum(room, 0.25), impedance.copy()
    for bus in range(len(parent) - 1, -1, -1):
        if parent[bus] >= 0:
            least[parent[bus]] = min(least[parent[bus]], least[bus])
    push = np.full(len(parent), np.inf)  # the injection that uses up the room
    for bus in range(len(parent)):
        if parent[bus] >= 0:
            path[bus] += path[parent[bus]]
            if path[bus] > 0:
                push[bus] = min(push[parent[bus]], least[bus] / path[bus])
    found = np.full(len(at), 0.25)  # on the substation's own bus, a device moves nothing
    for k in range(len(at)):
        if path[at[k]] > 0:
            found[k] = push[at[k]] * path[at[k]]
    return found
