"""Whether a well-formed command fits the devices that it is for."""

from collections.abc import Sequence
from itertools import pairwise

from .messages import Command, Device, Switching, VoltVar, VoltWatt

# Far beyond any device, and far enough below overflow that curves can be interpolated safely.
LARGEST = 1e12

_TAKEN_BY = {
    "volt_var": ("pv", "battery"),
    "volt_watt": ("pv", "battery", "ev", "load"),
    "switching": ("capacitor",),
}


def command_fault(command: Command, devices: Sequence[Device]) -> str | None:
    """Why the command cannot be applied, or None if it can."""
    for name, values in (("p_kw", command.p_kw), ("q_kvar", command.q_kvar)):
        if values is not None and len(values) != len(devices):
            return f"{name} has {len(values)} values for {len(devices)} devices"
    for name, kinds in _TAKEN_BY.items():
        for rule in getattr(command, name):
            if rule.device >= len(devices):
                return f"{name} names device {rule.device}, and there are {len(devices)}"
            device = devices[rule.device]
            fault = _rule_fault(rule) if device.kind in kinds else f"a {device.kind} takes none"
            if fault:
                return f"{name} for {device.id}: {fault}"
    return None


def _rule_fault(rule: VoltVar | VoltWatt | Switching) -> str | None:
    if isinstance(rule, Switching):
        return None if rule.on_pu < rule.off_pu else "on_pu must be below off_pu"
    values = rule.q_kvar if isinstance(rule, VoltVar) else rule.p_kw
    if len(values) != len(rule.v_pu):
        return f"{len(rule.v_pu)} voltages but {len(values)} values"
    if any(low >= high for low, high in pairwise(rule.v_pu)):
        return "v_pu must increase"
    if max(map(abs, values + rule.v_pu)) > LARGEST:
        return f"a value is beyond {LARGEST:g}"
    return None
