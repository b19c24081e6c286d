"""A Magstim 200², BiStim² or Rapid². Set its attributes as a hand would on its panel."""

import numpy as np

from thetalock.devices.stimulators import magstim_rapid
from thetalock.devices.stimulators.magstim import ARMED, COIL, READY, REMOTE, STANDBY, signed
from thetalock.simulate.emulators.base import SerialEmulator

_LAPSE_ARMED_S, _LAPSE_STANDBY_S = 1.0, 10.0
_LOWER_S = 0.1  # for each per cent
_SPARE = 0.99  # of the time that its highest rate leaves it
_BISTIM_ONLY = b"ACXYZ"
_RAPID_ONLY = b"N\\BD[^_xIno"
_RECHARGE_S = {"200": 3.8, "bistim": 3.8, "rapid": 0.8}  # at full power, within its specification


class MagstimEmulator(SerialEmulator):
    reply_delay_s = 0.005

    def __init__(
        self,
        model: str = "200",
        unlock_code: str | None = None,
        version: int = 0,
        power: tuple[int, int] | None = None,
    ) -> None:
        """`power` is a Rapid²'s number of supplies and its mains voltage."""
        super().__init__()
        self._top_hz = magstim_rapid.top_hz(*power) if power else None
        self._model, self._code = model, unlock_code
        self._version = version or (9 if unlock_code else 7)
        self.remote = self.armed = self.enhanced = False
        self.level, self.coil_c, self.errors = 30, 24.0, 0
        self.second_level, self.interval = (30, 10) if model == "bistim" else (0, 0)
        self.duration = 10 if model == "rapid" else 0
        self.arming_s, self.recharge_s = 1.0, _RECHARGE_S[model]
        self.charge_delay_ms = 0  # a Rapid²'s, from software 9
        self.lapse_s, self.idle_s = _LAPSE_ARMED_S, 60.0
        self.switch_held, self._switch_ignored = True, False  # the one on the coil
        self.error_code = b"000"
        self.pulses: list[tuple[float, float]] = []  # when, and how strong
        self._ready_s = self._used_s = 0.0
        self.fine = False  # a BiStim²'s interval counts 0.1 ms
        self.edge_for_each = False  # its mode E
        self.tells_role = self.outputs_each = True
        self.lower_s = _LOWER_S
        self._second_is_next = False
        self._falling = [(0.0, 0.0), (0.0, 0.0)]  # for A and B: from what power, since when

    def turn_dial(self, percent: int) -> None:
        self.level = percent

    def trigger(self, time_s: float) -> bool:
        """An edge at its trigger input. Returns whether it fired."""
        enabled = self.armed and (self.switch_held or self._switch_ignored)
        if enabled and self._second_is_next:
            self._second_is_next = False
            self.pulses.append((time_s, self.second_level))
            return True
        # A BiStim² keeps an early edge, and fires late. So does a Rapid² within a train, which
        # then runs at the best rate that it can.
        in_train = self._top_hz and self.pulses and self.pulses[-1][0] == self._used_s <= time_s
        if not enabled or (time_s < self._ready_s and not (self._model == "bistim" or in_train)):
            return False
        time_s = max(time_s, self._ready_s)
        first, second = (self._charge(unit, time_s) for unit in (0, 1))
        if self._model != "bistim" or self.edge_for_each:
            self.pulses.append((time_s, first))
            self._second_is_next = self.edge_for_each
        elif not self.interval:
            self.pulses.append((time_s, first * 113 / 90))  # both units at once
        else:
            later_s = time_s + self.interval / (1e4 if self.fine else 1e3)
            self.pulses += [pulse for pulse in ((time_s, first), (later_s, second)) if pulse[1]]
        share = 1.0 if self._model != "200" or first >= 80 else 0.75 if first >= 50 else 0.5
        recharge_s = share * self.recharge_s
        if top_hz := self._top_hz:
            recharge_s = _SPARE / float(np.interp(first, [*top_hz], [*top_hz.values()]))
        empty_s = max(recharge_s, self.charge_delay_ms / 1e3)
        self._ready_s, self._used_s = time_s + empty_s, time_s
        self._falling = [(0.0, 0.0), (0.0, 0.0)]
        return True

    def _charge(self, unit: int, now_s: float) -> float:
        """It comes down slowly. No source says that the ready bit waits for that."""
        power, since_s = self._falling[unit]
        return max((self.level, self.second_level)[unit], power - (now_s - since_s) / self.lower_s)

    def _set_power(self, unit: int, power: int, now_s: float) -> None:
        self._falling[unit] = (self._charge(unit, now_s) * self.armed, now_s)
        self.level, self.second_level = (self.level, power) if unit else (power, self.second_level)

    def _pass_time(self, now_s: float) -> None:
        if self.remote and now_s - self._heard_s > (
            self.lapse_s if self.armed else _LAPSE_STANDBY_S
        ):
            self.remote = self.armed = False
        if now_s - self._used_s > self.idle_s or self.coil_c > 40:
            self.armed = False

    def _obey(self, pending: bytes, now_s: float) -> int:
        letter, wide = pending[:1], self._version >= 9
        digits = {b"@": 3, b"A": 3, b"C": 3, b"B": 4, b"D": 4 + wide, b"[": 3 + wide}
        digits[b"n"] = 4 + (self._version >= 10)
        length = 2 + digits.get(letter, 1)
        if letter == b"Q" and self._code and pending[1:2] != b"@":
            length = 2 + len(self._code)
        if len(pending) < length:
            return 0
        data, rapid = pending[1 : length - 1], self._model == "rapid"
        foreign = (b"J" if rapid else _RAPID_ONLY) + _BISTIM_ONLY * (self._model != "bistim")
        foreign += b"X" * (not self.tells_role) + b"no" * (not wide)
        if letter not in b"QR@EJFb" + _BISTIM_ONLY + _RAPID_ONLY or letter in foreign:
            self._send(b"?")
        elif pending[:length] != signed(letter + data) or (letter in digits and not data.isdigit()):
            self._send(signed(letter + b"?"))
        elif letter == b"N":
            self._send(signed(b"N %d.2.0\0" % self._version))
        elif refusal := self._command(letter, data, now_s):
            self._send(signed(letter + refusal))
        else:
            state = STANDBY if not self.armed else ARMED if now_s < self._ready_s else READY
            status = state | COIL | self.errors | REMOTE * self.remote
            self._send(signed(letter + bytes((status,)) + self._data(letter)))
        return length

    def _command(self, letter: bytes, data: bytes, now_s: float) -> bytes:
        if not self.remote and letter not in b"QRJFX\\xIo" and letter + data != b"EA":
            return b"S"
        match letter, data:
            case b"Q", _:
                if data != (self._code or "@").encode():
                    return b"?"
                self.remote = True
            case b"R", _:
                self.remote = self.armed = False
            case b"E", b"A":
                self.armed, self._falling = False, [(0.0, 0.0), (0.0, 0.0)]
            case b"E", b"B":
                if self.armed:
                    return b"S"
                self.armed, self._ready_s, self._used_s = True, now_s + self.arming_s, now_s
                self._switch_ignored = False  # unknown of the real one, so drivers must say it anew
            case b"b", _:
                self._switch_ignored = True
            case b"E", b"H":
                return b"" if self.trigger(now_s) else b"S"
            case b"@", _:
                if int(data) > (110 if self.enhanced else 100):
                    return b"?"
                self._set_power(0, int(data), now_s)
            case b"A", _:
                if int(data) > 100:
                    return b"?"
                self._set_power(1, int(data), now_s)
            case b"Y" | b"Z", _:
                if self.armed:
                    return b"S"
                self.fine, self.interval = letter == b"Y", 10
            case b"C", _:
                self.interval = int(data)
            case b"n", _:
                self.charge_delay_ms = int(data)
            case b"[", _:
                self.duration = int(data)
            case b"^" | b"_", _:
                self.enhanced = letter == b"^"
        return b""

    def _data(self, letter: bytes) -> bytes:
        if letter == b"J":
            return b"%03d%03d%03d" % (self.level, self.second_level, self.interval)
        if letter == b"X":
            usual = b"4" if self.fine else b"2"
            return b"3" if self.edge_for_each else usual if self.interval else b"1"
        if letter == b"F":
            return b"%03d%03d" % (round(10 * self.coil_c), 230)
        if letter == b"I":
            return self.error_code
        if letter == b"o":
            return b"%0*d" % (4 + (self._version >= 10), self.charge_delay_ms)
        if letter not in _RAPID_ONLY:
            return b""
        second = bytes((self.enhanced | 8 * (not self.duration) | 0x30,))
        if letter == b"\\":
            wide, middle = self._version >= 9, self._version >= 7
            widths = (3, 4, 4 + wide, 3 + wide, 3 + middle)
            values = (self.level, 10, 1, self.duration, 10)
            return second + b"".join(b"%0*d" % pair for pair in zip(widths, values, strict=True))
        return second + bytes(2 * (letter == b"x" or (letter == b"n" and self._version >= 10)))
