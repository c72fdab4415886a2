"""The settings of `socp-m`. docs/controllers.md says what each does."""

from typing import Annotated, Literal

import msgspec

from ..inputs.durations import Duration
from ..inputs.records import NonNegative, Record, Share

Margin = Annotated[float, msgspec.Meta(ge=0, le=0.02)]


class SocpMSettings(Record, frozen=True):
    solver: Literal["auto", "tree", "cvxpy"] = "auto"
    on_c1_failure: Literal["verify", "shrink", "fallback"] = "verify"
    refine: bool = False
    ratings: bool = False
    curves: bool = True
    upper_margin_pu: Margin = 0.005
    lower_margin_pu: Margin = 0.002
    correction_gain: Share = 1.0
    respect_regulators: bool = True
    tap_cost_kwh: NonNegative = 0.5
    droop: Annotated[float, msgspec.Meta(ge=0, le=100)] = 2.0
    single_phase_q_share: Share = 0.44
    capacitor_period: Duration = Duration("15min")
    switching_cost_kwh: NonNegative = 0.5
