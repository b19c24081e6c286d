"""A MagPro with the MagOption. Set its attributes as a hand would on its panel."""

import struct

from thetalock.devices.stimulators.magpro import frame, take_frames
from thetalock.simulate.emulators.base import SerialEmulator

_COOL_B65 = 60
_RECHARGE_S = 0.005
_TRAIN_PULSES, _TRAIN_HZ = 5, 10  # as set on its Timing page


class MagProEmulator(SerialEmulator):
    reply_delay_s = 0.02

    def __init__(self, model: str = "x100", waveform: int = 1) -> None:
        super().__init__()
        self.model, self.mode, self.waveform = 2 if model == "r30" else 3, 0, waveform
        self.armed, self.level, self.coil_c, self.page = False, 0, 24, 1
        self.input_delay_ms, self.timing_control = 0.0, 1
        self.status_page: int | None = None  # a wrong page that the long status gives
        self.unknown_ids: set[int] = set()  # questions that its software does not answer
        self.pulses: list[tuple[float, float]] = []  # when, and how strong
        self._reports_s: list[float] = []

    def turn_dial(self, percent: int) -> None:
        self.level = percent
        self._send(frame(1, percent, 0, self._state))

    def turn_to(self, page: int) -> None:
        self.page = page
        self._send(frame(8, page, 0, self._state))

    def trigger(self, time_s: float) -> bool:
        """An edge at its trigger input. Returns whether it fired."""
        count = (0, 1, _TRAIN_PULSES, _TRAIN_PULSES)[self.timing_control]
        start_s = time_s + self.input_delay_ms / 1e3
        return sum(self._discharge(start_s + n / _TRAIN_HZ) for n in range(count)) > 0

    def _discharge(self, time_s: float) -> bool:
        if not self.armed or (self.pulses and time_s - self.pulses[-1][0] < _RECHARGE_S):
            return False
        self.pulses.append((time_s, self.level))
        self._reports_s.append(time_s)
        return True

    def _pass_time(self, now_s: float) -> None:
        while self._reports_s and self._reports_s[0] <= now_s:
            del self._reports_s[0]
            self._send(frame(2, round(1.5 * self.level), 0, self._state))

    def _next_due_s(self) -> float:
        return self._reports_s[0] if self._reports_s else float("inf")

    @property
    def _state(self) -> int:
        return self.mode | self.waveform << 2 | self.armed << 4 | self.model << 5

    def _obey(self, pending: bytes, now_s: float) -> int:
        rest = bytearray(pending)
        for body in take_frames(rest):
            if body[0] not in self.unknown_ids:
                self._command(body + bytes(10), now_s)
        return len(pending) - len(rest)

    def _command(self, body: bytes, now_s: float) -> None:
        status = (self._state, 0, 4, 0xD2, self.coil_c, _COOL_B65, self.level, 0)
        match body[0]:
            case 0:
                self._send(frame(0, *status))
            case 5:
                undocumented = frame(240, 0xFE, 0xFF, 0)
                page = self.page if self.status_page is None else self.status_page
                self._send(undocumented + frame(5, *status, self.level, 0, 100, 100, page, 0))
            case 1:
                self.turn_dial(min(body[1], 100))
            case 2:
                self.armed = bool(body[1])
                self.level *= self.armed  # unknown of the real one, so drivers must not rely on it
                state = frame(1, self.level, 0, self._state)
                coil = frame(3, self.coil_c, _COOL_B65, self._state)
                self._send(state + (coil + state) * self.armed)
            case 3:
                self._discharge(now_s)
            case 7:
                self.turn_to(body[1])
            case 9:
                if body[1]:
                    self.mode, self.waveform = body[3] & 3, body[5] & 3
                settings = (self.model, self.mode, 0, self.waveform, 3, *struct.pack("<H", 100), 80)
                self._send(frame(9, 0, *settings))
            case 10:
                self._send(frame(10, 0, *struct.pack(">H4x", round(10 * self.input_delay_ms))))
            case 11:
                train = struct.pack(">4H", 10 * _TRAIN_HZ, _TRAIN_PULSES, 1, 10)
                extended_rates = 0x10  # shares the byte
                self._send(frame(11, 0, self.timing_control | extended_rates, *train, 1, 100, 1))
            case 12:
                self._send(frame(12, *struct.pack(">8xH2xB", len(self.pulses) % 2**16, self.page)))
