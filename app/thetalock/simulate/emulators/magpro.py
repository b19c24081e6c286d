"""A MagPro with the MagOption. Set its attributes as a hand would on its panel."""

import random
import struct

from thetalock.devices.stimulators.magpro import frame, take_frames
from thetalock.simulate.emulators.base import SerialEmulator

_COOL_B65 = 60
_RECHARGE_S = {"r30": 0.032}  # it follows 30 Hz, and the others 100 Hz
_FAST_RECHARGE_S = 0.005
_TRAIN_PULSES, _TRAIN_HZ = 5, 10  # as set on its Timing page
_TWIN, _DUAL, _BURST = 2, 3, 3
_DEAF_S = 0.1  # after a mode has been written
_ONE_REPORT_MS = 20  # a pair that is closer may be reported at once


def _menu(*runs: tuple[float, float, float]) -> list[float]:
    """From the top: each run's first and last interval in ms, and its step."""
    return [
        round(top - n * step, 1)
        for top, bottom, step in runs
        for n in range(round((top - bottom) / step) + 1)
    ]


_BURST_MS = _menu((100, 21, 1), (20, 10.5, 0.5), (10, 0.5, 0.1))
_PAIR_MS = _menu((3000, 1100, 100), (1000, 550, 50), (500, 110, 10)) + _BURST_MS[:-5]


class MagProEmulator(SerialEmulator):
    reply_delay_s = 0.02

    def __init__(self, model: str = "x100", waveform: int = 1, charge_delay_ms: int = 0) -> None:
        super().__init__()
        self.model, self.mode, self.waveform = 2 if model == "r30" else 3, 0, waveform
        self.recharge_s = _RECHARGE_S.get(model, _FAST_RECHARGE_S)
        self.armed, self.level, self.coil_c, self.page = False, 0, 24, 1
        self.input_delay_ms, self.timing_control = 0.0, 1
        self.output_delay_ms, self.charge_delay_ms = 0.0, charge_delay_ms
        self.status_page: int | None = None  # a wrong page that the long status gives
        self.unknown_ids: set[int] = set()  # questions that its software does not answer
        self.pulses: list[tuple[float, float]] = []  # when, and how strong
        self.second_level, self.direction = 0, 0
        self.burst_pulses, self.interval_ms, self.ratio = 2, 10.0, 1.0
        self.has_bursts = True
        self.edge_for_each = False  # its twin trigger input is A+B, so one edge gives A alone
        self.reports_each_of_burst = True  # unknown of the real one, like the next two
        self.outputs_each = True  # at its trigger output
        self.disables_on_mode = False
        self._random, self._deaf_until_s = random.Random(0), 0.0
        self._reports: list[tuple[float, int, int]] = []  # when, and the di/dt of A and B

    def turn_dial(self, percent: int) -> None:
        self.level = percent
        self._send(frame(1, percent, self._second, self._state))

    def turn_to(self, page: int) -> None:
        self.page = page
        self._send(frame(8, page, 0, self._state))

    def trigger(self, time_s: float) -> bool:
        """An edge at its trigger input. Returns whether it fired."""
        count = (0, 1, _TRAIN_PULSES, _TRAIN_PULSES)[self.timing_control]
        start_s = time_s + self.input_delay_ms / 1e3
        return sum(self._discharge(start_s + n / _TRAIN_HZ) for n in range(count)) > 0

    def report_zeros(self) -> None:
        """As an enabled unit has been seen to do."""
        self._send(frame(2, 0, 0, self._state))

    def _discharge(self, time_s: float) -> bool:
        empty_s = self.charge_delay_ms / 1e3 + self.recharge_s
        if not self.armed or (self.pulses and time_s - self.pulses[-1][0] < empty_s):
            return False
        levels: list[float] = [self.level]
        if self.mode in (_TWIN, _DUAL):
            levels += [self._second] * (not self.edge_for_each)
        elif self.waveform == _BURST:
            levels *= 1 if self.charge_delay_ms >= self.interval_ms else self.burst_pulses
        fired = [(time_s + n * self.interval_ms / 1e3, level) for n, level in enumerate(levels)]
        slopes = [round(1.5 * level) for level in levels]
        reports = [(at_s, slope, 0) for (at_s, _), slope in zip(fired, slopes, strict=True)]
        if self.mode in (_TWIN, _DUAL) and len(fired) == 2:
            at_once = self.interval_ms < _ONE_REPORT_MS and self._random.random() < 0.5
            reports = [*reports[: not at_once], (fired[1][0], slopes[0], slopes[1])]
        elif not self.reports_each_of_burst:
            del reports[1:]
        self.pulses += [pulse for n, pulse in enumerate(fired) if pulse[1] or not n]
        self._reports += reports
        return True

    def _pass_time(self, now_s: float) -> None:
        while self._reports and self._reports[0][0] <= now_s:
            self._send(frame(2, *self._reports.pop(0)[1:], self._state))

    def _next_due_s(self) -> float:
        return self._reports[0][0] if self._reports else float("inf")

    @property
    def _second(self) -> int:
        if self.mode == _TWIN:
            return min(100, round(self.level * self.ratio))
        return self.second_level * (self.mode == _DUAL)

    @property
    def _intervals_ms(self) -> list[float]:
        if self.mode not in (_TWIN, _DUAL):
            return _BURST_MS
        return [ms for ms in _PAIR_MS if ms >= 2 or self.waveform]

    def _take_settings(self, body: bytes, now_s: float) -> None:
        """It answers nothing, and takes the nearest that its menus have."""
        _, mode, self.direction, waveform, fewer, tenths, ratio = struct.unpack(">5B2H", body[2:11])
        self.mode = mode & 3 if self.model in (2, 3, 4) else 0
        if waveform != _BURST or (self.has_bursts and self.mode not in (_TWIN, _DUAL)):
            self.waveform = waveform & 3
        self.burst_pulses = 5 - (fewer & 3)
        self.interval_ms = min(self._intervals_ms, key=lambda ms: abs(ms - tenths / 10))
        self.ratio = min(max(round(ratio / 5), 4), 100) / 20
        self.armed &= not self.disables_on_mode
        self._deaf_until_s = now_s + _DEAF_S

    def _tell_settings(self) -> None:
        menu = self._intervals_ms
        place = min(range(len(menu)), key=lambda n: abs(menu[n] - self.interval_ms))
        last = 100 - self.second_level if self.mode == _DUAL else round((5 - self.ratio) * 20)
        model = self.model | 0x58 * (self.model in (0, 2))  # an R30 has flags in this byte
        fields = (model, self.mode, self.direction, self.waveform, 5 - self.burst_pulses)
        self._send(frame(9, 0, *struct.pack("<5BHB", *fields, place, last)))

    @property
    def _state(self) -> int:
        return self.mode | self.waveform << 2 | self.armed << 4 | self.model << 5

    def _obey(self, pending: bytes, now_s: float) -> int:
        rest = bytearray(pending)
        for body in take_frames(rest):
            if body[0] not in self.unknown_ids and now_s >= self._deaf_until_s:
                self._command(body + bytes(10), now_s)
        return len(pending) - len(rest)

    def _command(self, body: bytes, now_s: float) -> None:
        status = (self._state, 0, 4, 0xD2, self.coil_c, _COOL_B65, self.level, self._second)
        match body[0]:
            case 0:
                self._send(frame(0, *status))
            case 5:
                undocumented = frame(240, 0xFE, 0xFF, 0)
                page = self.page if self.status_page is None else self.status_page
                self._send(undocumented + frame(5, *status, self.level, 0, 100, 100, page, 0))
            case 1:
                self.second_level = min(body[2], 100)
                self.turn_dial(min(body[1], 100))
            case 2:
                self.armed = bool(body[1])
                self.level *= self.armed  # unknown of the real one, so drivers must not rely on it
                self.second_level *= self.armed
                state = frame(1, self.level, self._second, self._state)
                coil = frame(3, self.coil_c, _COOL_B65, self._state)
                self._send(state + (coil + state) * self.armed)
            case 3:
                self._discharge(now_s)
            case 7:
                self.turn_to(body[1])
            case 9 if body[1]:
                self._take_settings(body, now_s)
            case 9:
                self._tell_settings()
            case 10:
                tenths = round(10 * self.input_delay_ms), round(10 * self.output_delay_ms)
                self._send(frame(10, 0, *struct.pack(">HhH", *tenths, self.charge_delay_ms)))
            case 11:
                train = struct.pack(">4H", 10 * _TRAIN_HZ, _TRAIN_PULSES, 1, 10)
                extended_rates = 0x10  # shares the byte
                self._send(frame(11, 0, self.timing_control | extended_rates, *train, 1, 100, 1))
            case 12:
                self._send(frame(12, *struct.pack(">8xH2xB", len(self.pulses) % 2**16, self.page)))
