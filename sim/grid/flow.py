"""Choosing the engine that solves a feeder, and one power flow of the feeder as filed."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...inputs.errors import RunError
from .balanced import BalancedCircuit
from .circuit import Circuit
from .feeder import Feeder
from .readers import load_feeder


@dataclass(frozen=True)
class FlowResult:
    load_kw: float
    loss_kw: float
    import_kw: float
    import_kvar: float
    v_min_pu: float
    v_max_pu: float
    v_pu: dict[str, float]
    notes: tuple[str, ...]


def open_circuit(feeder: Feeder) -> Circuit:
    """A circuit of its own for the caller to solve."""
    return BalancedCircuit(feeder)


def flow(feeder: Feeder | str | Path) -> FlowResult:
    """Solve with loads as filed, PV at nameplate, capacitors on and regulators at their filed taps."""
    feeder = feeder if isinstance(feeder, Feeder) else load_feeder(feeder)
    circuit, devices = open_circuit(feeder), feeder.devices
    reading = circuit.solve(np.ones(len(feeder.load_bus)), devices.p_kw, devices.q_kvar)
    if not reading.converged:
        raise RunError(
            f"{feeder.name}: the power flow does not converge. "
            "The load may be more than the lines can carry: check the units of loads and impedances."
        )
    return FlowResult(
        load_kw=reading.load_kw - float(devices.p_kw[devices.p_kw < 0].sum()),
        loss_kw=reading.loss_kw,
        import_kw=reading.import_kw,
        import_kvar=reading.import_kvar,
        v_min_pu=float(reading.v_pu.min()),
        v_max_pu=float(reading.v_pu.max()),
        v_pu=dict(zip(feeder.buses, circuit.read_buses().v_pu.tolist(), strict=True)),
        notes=feeder.notes,
    )
