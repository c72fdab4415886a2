"""When to let a regulator move. A controller cannot command a tap, but it can leave the voltage out of the band."""

from collections.abc import Callable

import numpy as np

from .attempt import Attempt
from .bands import DOWN, UP, Leeway, Stance
from .correction import Window

Solve = Callable[[Window, Leeway], Attempt]

_BINDING_PU = 5e-3  # roomy, as an upper limit binds on the lossless voltage


def holding(stance: Stance) -> Leeway:
    return stance.leeway((UP, DOWN), np.ones(len(stance.away), bool))


def spare_real_power(stance: Stance, window: Window, held: Attempt, solve: Solve, tap_kw: float) -> Attempt:
    """Holding the taps is worth no curtailing or shedding that a tap would save, if that is over `tap_kw`.

    Say PV is curtailed. A tap that falls by itself can only help, so it is not barred. One that rises makes room to
    absorb more, but lifts all that it feeds, so it is tried on limits that are lowered by a step.
    """
    if not held.restraining:
        return held
    way, bands, nobody = DOWN if held.shedding else UP, stance.bands, np.zeros(len(stance.away), bool)
    leeway = stance.leeway((way,), nobody)
    still = solve(window, leeway)
    if still.optimum is None or not still.restraining:
        return still if still.optimum else held

    def moved(regulator: int, move: int) -> Attempt:
        by_pu = -move * bands.step_pu[regulator] * bands.feeds[regulator]
        low, high = window.low_pu + by_pu, window.high_pu + by_pu
        if move == way:  # these setpoints may be sent, so they have to be in range before the tap moves too
            low, high = np.maximum(low, window.low_pu), np.minimum(high, window.high_pu)
        return solve(window._replace(low_pu=low, high_pu=high), leeway.shifted(by_pu))

    edge_pu = leeway.floor_pu if way == UP else leeway.ceiling_pu
    binding = way * (still.optimum.v_pu[bands.bus] - edge_pu) < _BINDING_PU
    best = min(
        (moved(k, way) for k in np.flatnonzero(binding).tolist()), key=lambda a: a.cost_kw, default=still
    )
    if best.cost_kw < still.cost_kw - tap_kw:
        return best
    led = stance.overheld(-way)
    for regulator in np.flatnonzero(led).tolist():
        led[regulator] = moved(regulator, -way).cost_kw < still.cost_kw - tap_kw
    return solve(window, stance.leeway((way,), led)) if led.any() else still


def release(
    stance: Stance, window: Window, attempt: Attempt, margins_pu: tuple[float, float]
) -> tuple[Window, Leeway] | None:
    """If limits are broken that a regulator would mend, the limits under which to let it.

    On that side, the buses that it feeds may have the voltage that no control would give them.
    """
    if attempt.optimum is None or not len(outside := window.outside(attempt.optimum.v_pu)):
        return None
    too_high, feeds = (attempt.optimum.v_pu > window.high_pu)[outside], stance.bands.feeds
    falling = stance.astray(DOWN) & feeds[:, outside[too_high]].any(axis=1)
    rising = stance.astray(UP) & feeds[:, outside[~too_high]].any(axis=1)
    if not (released := falling | rising).any():
        return None
    low = np.where(feeds[rising].any(axis=0), stance.idle_pu - margins_pu[0], np.inf)
    high = np.where(feeds[falling].any(axis=0), stance.idle_pu + margins_pu[1], -np.inf)
    return window.widened(low, high), stance.leeway((UP, DOWN), released, at_once=True)
