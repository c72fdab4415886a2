"""What the controls of a bank of regulators see, which OpenDSS works out but does not tell."""

import numpy as np

from ....inputs.arrays import Complexes, Floats, Ints
from .banks import Bank


class Relays:
    """`remote_nodes` are the phases of the bus that the bank watches."""

    def __init__(self, bank: Bank, remote_nodes: Ints) -> None:
        controls, transformers = bank.controls, bank.transformers
        self._transformers = transformers
        remote = bool(controls.texts("bus")[0])
        self._ohms = bank.compensation_ohms() * (not remote)
        self._pu_per_volt = bank.dial_pu / controls.numbers("remoteptratio" if remote else "ptratio")
        set_pu = controls.numbers("vreg") * bank.dial_pu
        self._shift_pu = set_pu.mean() - set_pu
        self._terminals: list[
            tuple[int, int, int]
        ] = []  # the conductor that is sensed, its node and its return
        for unit, nodes in enumerate(transformers.nodes()):
            phases, winding = (
                int(transformers.integers("phases")[unit]),
                int(controls.integers("winding")[unit]),
            )
            first = (winding - 1) * (len(nodes) // int(transformers.integers("windings")[unit]))
            phase = (
                max(int(controls.integers("ptphase")[unit]), 1) - 1
            )  # "max" and "min" are taken as the first
            between = phases > 1 and "delta" in transformers.texts("conns")[unit].split(",")[winding - 1]
            ends = nodes[first + phase], nodes[first + ((phase + 1) % phases if between else phases)]
            if remote:
                own = remote_nodes[min(unit if phases == 1 else phase, len(remote_nodes) - 1)]
                ends = own, 0
            self._terminals.append((first + phase, *ends))

    def read(self, volts: Complexes) -> Floats:
        """By unit, moved so that all of them aim at the bank's mean set point."""
        conductors, nodes, returns = np.array(self._terminals).T
        amps = np.array([into[k] for into, k in zip(self._transformers.currents(), conductors, strict=True)])
        dial = np.abs(volts[nodes] - volts[returns] + self._ohms * amps)
        return np.asarray(dial * self._pu_per_volt + self._shift_pu, float)
