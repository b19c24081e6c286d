"""Magstim 200², BiStim² and Rapid², each giving one pulse for each trigger."""

import contextlib
import re
import time
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from thetalock.devices.serial_link import SerialLink
from thetalock.devices.stimulator import PATIENCE_S, Status, Stimulator, silent, too_hot
from thetalock.model.device import SerialPort, StimulatorSettings
from thetalock.model.errors import FaultError
from thetalock.model.table import Number

STANDBY, ARMED, READY, COIL, REPLACE_COIL, ERROR, FATAL, REMOTE = (1 << n for n in range(8))
ENHANCED, SINGLE_PULSE = 1, 8
_NAMES = {"200": "200²", "bistim": "BiStim²", "rapid": "Rapid²"}
_TOP_RATE_HZ = {"200": 0.25, "bistim": 0.25, "rapid": 1.0}
_RAISE_S, _LOWER_S = 0.01, 0.1  # for each per cent


def signed(content: bytes) -> bytes:
    return content + bytes((~sum(content) & 0xFF,))


def reply_length(received: bytes, usual: int) -> int:
    """As far as its first bytes show: refusals are shorter, and a version runs to a zero."""
    if received[:1] == b"?":
        return 1
    if received[1:2] in (b"?", b"S"):
        return 3
    if received[:1] == b"N":
        return received.find(0) + 2 if 0 in received else min(len(received) + 1, 32)
    return usual


def rapid_settings_length(version: int) -> int:
    return 24 if version >= 9 else 22 if version >= 7 else 21


class MagstimStimulator(StimulatorSettings):
    serves: ClassVar[tuple[str, ...]] = ("tms",)
    kind: Literal["magstim"]
    port: SerialPort
    model: Literal["200", "bistim", "rapid"]
    unlock_code: Annotated[str, Field(pattern=r"^[ -~]{1,32}$")] | None = None
    max_coil_c: Annotated[Number, Field(ge=20, le=40)] = 40.0

    def driver(self) -> "Magstim":
        return Magstim(self)

    def refusal(self, rate_hz: float) -> str | None:
        if rate_hz > (top_hz := _TOP_RATE_HZ[self.model]):
            return (
                f"a Magstim {_NAMES[self.model]} follows triggers at {top_hz:g} Hz at most. Use "
                "single pulses, or another stimulator"
            )
        return None


class Magstim(Stimulator):
    def __init__(self, settings: MagstimStimulator) -> None:
        self._settings, self._rapid = settings, settings.model == "rapid"
        self._link = SerialLink("Magstim", settings.port, 9600, PATIENCE_S)
        self._version, self._prepared = 0, False
        self._percent, self._settled_s = 0.0, 0.0

    def open(self) -> None:
        self._link.open()
        self._ask(b"Q" + (self._settings.unlock_code or "@").encode(), 3)
        self.description = f"Magstim {_NAMES[self._settings.model]}"
        if self._rapid:
            if not (version := re.search(rb"(\d+)[.\d]*", self._ask(b"ND", 32)[1:-1])):
                raise self._refused(b"ND")
            self._version = int(version[1])
            self.description += f", software {version[0].decode()}"

    def prepare(self) -> None:
        if self._rapid:
            self._ask(b"_@", 4, may_clash=True)
            self._ask(b"[0000" if self._version >= 9 else b"[000", 4, may_clash=True)
        elif self._settings.model == "bistim":
            self._ask(b"A000", 3)
        self._prepared = True

    def read(self) -> Status:
        self._ask(*((b"x@", 6) if self._settings.unlock_code else (b"Q@", 3)))
        temperatures = self._ask(b"F@", 9)
        coil_c = max(self._numbers(temperatures, 2, 2)) / 10
        if self._rapid:
            reply = self._ask(b"\\@", rapid_settings_length(self._version))
            (percent,) = self._numbers(reply, 3, 1)
            single = reply[2] & (SINGLE_PULSE | ENHANCED) == SINGLE_PULSE
        else:
            reply = self._ask(b"J@", 12)
            percent, second, interval = self._numbers(reply, 2, 3)
            # On a BiStim² an interval of zero discharges both units at once.
            single = not second and (interval > 0 or self._settings.model == "200")
        status, self._percent = reply[1], percent
        single |= not self._prepared
        ready = bool(status & READY) and time.perf_counter() >= self._settled_s
        problem = too_hot(coil_c, self._settings.max_coil_c) or _problem(status, single)
        return Status(percent, bool(status & (ARMED | READY)), ready, coil_c, problem)

    def set_level(self, level: float) -> None:
        self._ask(b"@%03d" % round(level), 3)
        change, self._percent = level - self._percent, level
        wait_s = change * _RAISE_S if change > 0 else -change * _LOWER_S
        self._settled_s = max(self._settled_s, time.perf_counter() + wait_s)

    def set_armed(self, armed: bool) -> None:
        self._ask(b"EB" if armed else b"EA", 3, may_clash=True)  # it may be so already

    def close(self) -> None:
        with contextlib.suppress(FaultError):
            self._ask(b"R@", 3)  # which also disarms
        self._link.close()

    def _ask(self, command: bytes, length: int, *, may_clash: bool = False) -> bytes:
        self._link.read()  # a late answer must not pass for the new one
        self._link.write(signed(command))
        reply, deadline_s = b"", time.perf_counter() + PATIENCE_S
        while len(reply) < reply_length(reply, length):
            if not (more := self._link.wait(deadline_s)):
                raise silent(self._link.name)
            reply += more
        if reply == signed(command[:1] + b"S") and may_clash:
            return reply
        whole = len(reply) == reply_length(reply, length) and reply == signed(reply[:-1])
        if not whole or reply[0] != command[0] or reply[1] in b"?S":
            raise self._refused(command)
        return reply

    def _numbers(self, reply: bytes, first: int, count: int) -> list[int]:
        if not reply[first:-1].isdigit():
            raise self._refused(reply)
        return [int(reply[at : at + 3]) for at in range(first, first + 3 * count, 3)]

    def _refused(self, command: bytes) -> FaultError:
        return FaultError(
            f"{self._link.name} refused or garbled the command {chr(command[0])}. Check the rig's "
            "model and unlock_code, and the cable."
        )


def _problem(status: int, single: bool) -> str:
    if status & (ERROR | FATAL):
        return "The Magstim reports an error. Read its display, and switch it off and on."
    if status & REPLACE_COIL or not status & COIL:
        return "The Magstim's coil is missing or must be replaced. Connect another."
    if not status & REMOTE:
        return "The Magstim is not under remote control. Check the rig's unlock_code."
    if not single:
        return (
            "The Magstim is set to give pairs, trains or enhanced power. Set it to single pulses, "
            "with power B at 0 and an interval above 0."
        )
    return ""
