"""A Deymed DuoMAG. Set its attributes as a hand, or another program, would."""

import math

from thetalock.simulate.emulators.base import SerialEmulator

_FIRE = 121
_STEPS_US = (50, 100, 200, 500, 1000, 2000, 5000, 10_000)
_FRAME_S = 0.01  # no source gives its pace


class DuoMagEmulator(SerialEmulator):
    def __init__(self, max_rate_hz: float = 1.0) -> None:
        super().__init__()
        self.level = self.omitted = 0
        self.recharge_s = 0.8 / max_rate_hz
        self.errors = 0  # the seventh and eighth byte
        self.coil: int | None = 1  # older units do not name it
        self.output_delay, self.charge_delay = [0, 0], [0, 0]  # a count, and its step's code
        self.pulses: list[tuple[float, float]] = []  # when, and how strong
        self._charged_s = self._frame_s = -math.inf

    @property
    def armed(self) -> bool:
        return self.level > 0

    def turn_dial(self, percent: int) -> None:
        self.level = percent

    def trigger(self, time_s: float) -> bool:
        """An edge at TTL IN. Returns whether it fired."""
        if not self.level or self.errors:
            return False
        if time_s < self._charged_s:
            self.omitted = (self.omitted + 1) % 128
            return False
        count, code = self.charge_delay
        self._charged_s = time_s + count * _STEPS_US[code] / 1e6 + self.recharge_s
        self.pulses.append((time_s, self.level))
        return True

    def _pass_time(self, now_s: float) -> None:
        if now_s < self._frame_s + _FRAME_S:
            return
        self._frame_s, charged = now_s, self.level > 0 and now_s >= self._charged_s
        (output, output_code), (charge, charge_code) = self.output_delay, self.charge_delay
        temperatures, coil_known = (40, 35, 35), 0x02
        flags = *(self.errors | coil_known).to_bytes(2), charged
        delays = output, charge, charge_code << 4 | output_code
        tail = (0,) if self.coil is None else (0, 0, self.coil)
        self._send(bytes((255, 0, self.level, *temperatures, self.omitted, *flags, *delays, *tail)))

    def _obey(self, pending: bytes, now_s: float) -> int:
        if len(pending) < 2:
            return 0
        if (byte := pending[0]) != pending[1]:
            return 1
        if byte <= 100:
            self.level = byte
        elif byte == _FIRE:
            self.trigger(now_s)
        elif byte & 0x80:
            delay = self.output_delay if byte & 0x40 else self.charge_delay
            if byte & 0x20:
                delay[:] = delay[0] & ~3 | byte & 3, byte >> 2 & 7
            else:
                delay[0] = (byte & 31) << 2 | delay[0] & 3
        return 2
