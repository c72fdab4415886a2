"""A small controller: each inverter absorbs more reactive power for as long as its voltage is high.

feederloop run --controller examples/droop.py:Droop --set controller.target_pu=1.035
"""

import msgspec

from feederloop.sim import Command, Controller, Hello, Measurement


class DroopSettings(msgspec.Struct, forbid_unknown_fields=True):
    target_pu: float = 1.04
    gain: float = 4.0  # shares of the inverter's rating, for each pu of error, in each interval


class Droop(Controller):
    Settings = DroopSettings

    def start(self, hello: Hello) -> None:
        self.q_kvar = [0.0] * len(hello.devices)

    def control(self, measurement: Measurement) -> Command:
        for k, device in enumerate(self.hello.devices):
            if device.kind == "pv":
                error_pu = measurement.v_pu[device.bus] - self.settings.target_pu
                wanted = self.q_kvar[k] + self.settings.gain * error_pu * device.q_min_kvar
                self.q_kvar[k] = min(max(wanted, device.q_min_kvar), 0.0)
        return Command(q_kvar=self.q_kvar)
