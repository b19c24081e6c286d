"""Magstim 200², BiStim² and Rapid². A trigger gives one pulse, or a BiStim²'s pair."""

import contextlib
import math
import re
import time
from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from thetalock.devices.serial_link import SerialLink
from thetalock.devices.stimulator import (
    PATIENCE_S,
    Status,
    Stimulator,
    other_charge_delay,
    silent,
    too_hot,
    unconfirmed,
)
from thetalock.devices.stimulators import magstim_rapid as rapid
from thetalock.model.device import SINGLE, Mode, SerialPort, StimulatorSettings
from thetalock.model.errors import FaultError
from thetalock.model.keys.key import key
from thetalock.model.keys.shown import has
from thetalock.model.table import Number, Whole

STANDBY, ARMED, READY, COIL, REPLACE_COIL, ERROR, FATAL, REMOTE = (1 << n for n in range(8))
ENHANCED, SINGLE_PULSE = 1, 8
_NAMES = {"200": "200²", "bistim": "BiStim²", "rapid": "Rapid²"}
_RECHARGE_S = 0.2  # of a Rapid², once a charge delay is over; no source gives this time
_RAISE_S, _LOWER_S = 0.01, 0.1  # for each per cent
_FINE_BY_ROLE = {b"2": False, b"4": True}  # a BiStim²'s master in its usual mode: counts 0.1 ms?
_RAPID_SILENT = (
    "does not answer. Switch it to standby, and check its power and cable. A Rapid² listens only "
    "at the 26-pin socket on the main unit, which its screen otherwise takes, not at the screen."
)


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


def interval_count(interval_ms: float, *, fine: bool) -> int | None:
    """In a BiStim²'s unit, if that can say it. Never zero, which fires both units at once."""
    count = interval_ms * (10 if fine else 1)
    return round(count) if abs(count - round(count)) < 1e-4 and 1 <= round(count) <= 999 else None


def powers(level: float, mode: Mode) -> tuple[float, float]:
    """A and B. A single pulse is always A's, which fires at the edge itself."""
    return (mode.first_level, level) if mode.is_pair else (level, 0.0)


def settling_s(before: Sequence[float], after: Sequence[float]) -> float:
    changes = [new - old for old, new in zip(before, after, strict=True)]
    return max(change * _RAISE_S if change > 0 else -change * _LOWER_S for change in changes)


def _bare_code(pasted: object) -> object:
    """Magstim hands it out inside the whole command: Q, the code, and a checksum."""
    found = re.fullmatch(r"\s*Q?(\w{4}-\w{8}-\w{2}).?\s*", str(pasted))
    return found[1] if found else pasted


UnlockCode = Annotated[str, Field(pattern=r"^[ -~]{1,32}$"), BeforeValidator(_bare_code)]


class MagstimStimulator(StimulatorSettings):
    serves: ClassVar[tuple[str, ...]] = ("tms",)
    kind: Literal["magstim"]
    """The trigger goes to pin 5 of the 26-pin socket. It fires only while the switch on the coil is
    held."""
    port: SerialPort
    model: Literal["200", "bistim", "rapid"] = key(
        ..., choices={"200": "200²", "bistim": "BiStim²", "rapid": "Rapid²"}
    )
    unlock_code: UnlockCode | None = key(None, only_if=has("model", "rapid"), private=True)
    """For remote control of a Rapid² from software 9: groups of 4, 8 and 2 characters. A Q before
    it and a checksum after it are left off."""
    charge_delay_ms: Annotated[Whole, Field(le=10_000)] | None = key(
        None, only_if=has("model", "rapid"), empty="none"
    )
    """Is set on a Rapid², to move its recharge artifact. Software 9 takes up to 2000."""
    power_supplies: Literal[1, 2, 3] | None = key(
        None,
        only_if=has("model", "rapid"),
        choices={1: "1: Rapid²", 2: "2: Super Rapid²", 3: "3: Super Rapid² Plus¹"},
        empty="no trains above 1 Hz",
    )
    """With `mains_v`, it decides up to which intensity a Rapid² follows a train."""
    mains_v: Literal[115, 240] | None = key(
        None, "Mains voltage", only_if=has("power_supplies"), choices={240: "220 to 240"}
    )
    max_coil_c: Annotated[Number, Field(ge=20, le=40)] = key(40.0, "Disarm at coil heat", rare=True)
    ignore_coil_switch: bool = key(
        False, "Override the coil's safety switch", rare=True, only_if=has("model", "rapid")
    )
    """Lifts a safety interlock: the Rapid² fires with nobody holding the switch."""

    def driver(self) -> "Magstim":
        return Magstim(self)

    @property
    def arming_words(self) -> str:
        if self.ignore_coil_switch:
            return "The coil's safety switch is overridden: it fires whether that is held or not."
        return "Hold the switch on the coil: without it the Magstim gives no pulse."

    def cautions(self, *, confirmed: bool) -> list[str]:
        if self.ignore_coil_switch:
            return [f"{self.arming_words} The rig says ignore_coil_switch = true."]
        loss = "is lost while the coil's switch is let go"
        return [] if confirmed else [unconfirmed("Magstim", loss)]

    def least_repeat_s(self, mode: Mode, level: float) -> float:
        if self.model == "rapid":
            return max(1.0, (self.charge_delay_ms or 0) / 1e3 + _RECHARGE_S)
        return 4.0 if self.model == "bistim" or level >= 80 else 3.0 if level >= 50 else 2.0

    def refusal(self, rate_hz: float) -> str | None:
        if rate_hz <= (top_hz := 1 / self.least_repeat_s(SINGLE, 100.0)):
            return None
        if self.power_supplies and not self.charge_delay_ms:
            top_hz = min(rapid.CORTEX_HZ, max(self._top_hz.values()))
        remedy = "Use single pulses, or another stimulator"
        if self.model == "rapid":
            remedy += f". For up to {rapid.CORTEX_HZ:g} Hz, state its power_supplies and mains_v"
            remedy += ", and no charge_delay_ms"
        if rate_hz > top_hz:
            what = f"a Magstim {_NAMES[self.model]} follows triggers at {top_hz:.3g} Hz at most"
            return f"{what}. {'Lower the rate' if top_hz > 1 else remedy}"
        return None

    def highest_level(self, times_s: Sequence[float]) -> float:
        if not (self.power_supplies and times_s[1:]):
            return math.inf
        rate_hz = round(1 / min(b - a for a, b in pairwise(times_s)), 6)
        by_rate = max((at for at, top_hz in self._top_hz.items() if rate_hz <= top_hz), default=0)
        by_energy = 100 * math.sqrt(60 / rapid.rest_s(rapid.busiest_minute(times_s), 100.0))
        return min(by_rate, math.floor(by_energy))

    def least_period_s(self, pulses: int, level: float) -> float:
        return rapid.rest_s(pulses, level) if self.model == "rapid" else 0.0

    @property
    def _top_hz(self) -> dict[int, int]:
        return rapid.top_hz(self.power_supplies or 1, self.mains_v or 115)

    def mode_refusal(self, mode: Mode, level: float) -> str | None:
        if self.model != "bistim" or not mode.is_pair:
            return (
                f"a Magstim {_NAMES[self.model]} cannot recharge to another intensity within "
                f'{mode.interval_ms:g} ms. Use a BiStim², or stimulator = "second" with a [tms2]'
            )
        if mode.interval_ms < 1 or not any(
            interval_count(mode.interval_ms, fine=fine) for fine in (True, False)
        ):
            return (
                f"a BiStim² has no interval of {mode.interval_ms:g} ms. Choose 1 to 99.9 ms in "
                "steps of 0.1, or whole milliseconds up to 999"
            )
        return None

    def change_s(self, level: float, mode: Mode, next_level: float, next_mode: Mode) -> float:
        return settling_s(powers(level, mode), powers(next_level, next_mode))

    @model_validator(mode="after")
    def _check_rapid(self) -> Self:
        if self.ignore_coil_switch and self.model != "rapid":
            raise ValueError("only a Rapid² can ignore its coil's switch. Turn that off")
        if self.charge_delay_ms is not None and self.model != "rapid":
            raise ValueError("only a Rapid² has a charge delay. Leave charge_delay_ms out")
        if self.power_supplies and self.model != "rapid":
            raise ValueError("only a Rapid² gives trains. Leave power_supplies out")
        if bool(self.power_supplies) != bool(self.mains_v):
            raise ValueError("its rates depend on both power_supplies and mains_v. Give both")
        return self


class Magstim(Stimulator):
    disarmed_advice = (
        "A Magstim does so after a minute without a pulse, and gives none unless the switch on "
        "its coil is held. Check that, then arm."
    )

    def __init__(self, settings: MagstimStimulator) -> None:
        self._settings, self._rapid = settings, settings.model == "rapid"
        self._link = SerialLink("Magstim", settings.port, 9600, PATIENCE_S)
        self._version, self._prepared = 0, False
        self._powers, self._settled_s = (0.0, 0.0), 0.0
        self._mode: Mode | None = None  # None: only single pulses will be asked for
        self._fine: bool | None = None  # the interval's unit, which its settings leave out
        self._tells_role = True
        self._charge_delay_ms = 0

    def open(self) -> None:
        self._link.open()
        self._ask(b"Q" + (self._settings.unlock_code or "@").encode(), 3)
        self.description = f"Magstim {_NAMES[self._settings.model]}"
        if self._rapid:
            if not (version := re.search(rb"(\d+)[.\d]*", self._ask(b"ND", 32)[1:-1])):
                raise self._refused(b"ND")
            self._version = int(version[1])
            self.description += f", software {version[0].decode()}"
            self._read_charge_delay()

    def prepare(self) -> None:
        if self._rapid:
            self._ask(b"_@", 4, may_clash=True)
            self._ask(b"[0000" if self._version >= 9 else b"[000", 4, may_clash=True)
            if self._settings.charge_delay_ms not in (None, self._charge_delay_ms):
                self._set_charge_delay(self._settings.charge_delay_ms or 0)
        elif self._settings.model == "bistim":
            self._set_powers(None, 0.0)
        self._prepared = True

    def read(self) -> Status:
        self._ask(*((b"x@", 6) if self._settings.unlock_code else (b"Q@", 3)))
        temperatures = self._ask(b"F@", 9)
        coil_c = max(self._numbers(temperatures, 2, 2)) / 10
        mode, wrong_role = SINGLE, ""
        if self._rapid:
            reply = self._ask(b"\\@", rapid_settings_length(self._version))
            (percent,) = self._numbers(reply, 3, 1)
            self._powers = (percent, 0.0)
            single = reply[2] & (SINGLE_PULSE | ENHANCED) == SINGLE_PULSE
        else:
            wrong_role = self._read_role() if self._mode else ""
            reply, interval = self._read_pair()
            percent, second = map(round, self._powers)
            if second and self._mode:
                mode = Mode(2, interval / 10 if self._fine else interval, percent)
                percent = second
            # On a BiStim² an interval of zero discharges both units at once.
            single = (not second or self._mode is not None) and (
                interval > 0 or self._settings.model == "200"
            )
        status = reply[1]
        single |= not self._prepared
        ready = bool(status & READY) and time.perf_counter() >= self._settled_s
        problem = too_hot(coil_c, self._settings.max_coil_c) or self._error(status)
        problem = problem or _problem(status, single) or wrong_role
        if not problem and (
            (stated_ms := self._settings.charge_delay_ms) is None or self._prepared
        ):
            problem = other_charge_delay("Rapid²", self._charge_delay_ms, stated_ms, "0 for none")
        return Status(percent, bool(status & (ARMED | READY)), ready, coil_c, problem, mode)

    @property
    def cautions(self) -> list[str]:
        unknown = (
            "The BiStim² does not tell its mode. Check on its display that the interval is a "
            "number, and not E, in which each pulse waits for a trigger of its own."
        )
        return [] if self._tells_role else [unknown]

    def needs_standby(self, mode: Mode, level: float) -> bool:
        """The interval's unit changes only then."""
        return mode.is_pair and (
            self._fine is None or not interval_count(mode.interval_ms, fine=self._fine)
        )

    def set_mode(self, mode: Mode, level: float) -> None:
        if why := mode != SINGLE and self._settings.mode_refusal(mode, level):
            raise FaultError(f"The Magstim was not set: {why}.")
        if self._settings.model != "bistim":
            return
        self._mode = mode
        if not mode.is_pair:
            self._set_powers(None, 0.0)
            return
        if self.needs_standby(mode, level):
            fine = bool(interval_count(mode.interval_ms, fine=True))
            self._ask(b"Y@" if fine else b"Z@", 3)
            self._fine = fine
        self._ask(b"C%03d" % (interval_count(mode.interval_ms, fine=bool(self._fine)) or 1), 3)
        if wrong_role := self._read_role():
            raise FaultError(wrong_role)

    def set_level(self, level: float) -> None:
        first, second = powers(level, self._mode or SINGLE)
        self._set_powers(first, second or None)

    def set_armed(self, armed: bool) -> None:
        if armed:
            self._read_charge_delay()
        self._ask(b"EB" if armed else b"EA", 3, may_clash=True)  # it may be so already
        if armed and self._settings.ignore_coil_switch:
            self._ask(b"b@", 3)  # each time, since nobody states how long it lasts

    def close(self) -> None:
        with contextlib.suppress(FaultError):
            self._ask(b"R@", 3)  # which also disarms
        self._link.close()

    def _read_charge_delay(self) -> None:
        if self._version >= 9:
            reply = self._ask(b"o@", 7 + (self._version >= 10), may_be_unknown=True)
            if reply != b"?" and not reply[2:-1].isdigit():
                raise self._refused(reply)
            self._charge_delay_ms = int(reply[2:-1] or 0)

    def _set_charge_delay(self, delay_ms: int) -> None:
        if self._version < (needed := 9 if delay_ms <= 2000 else 10):
            raise FaultError(
                f"A charge delay of {delay_ms} ms needs software {needed}, and this is a "
                f"{self.description}. Change charge_delay_ms in the rig."
            )
        self._link.ask(signed(b"n%0*d" % (4 + (self._version >= 10), delay_ms)), 4, PATIENCE_S)
        self._link.drain()  # sources disagree on this reply's length, so the reading decides
        self._read_charge_delay()

    def _set_powers(self, first: float | None, second: float | None) -> None:
        """None leaves one as it is."""
        before, after = self._powers, list(self._powers)
        for unit, (letter, power) in enumerate(((b"@", first), (b"A", second))):
            if power is not None:
                self._ask(letter + b"%03d" % round(power), 3)
                after[unit] = power
        self._powers = (after[0], after[1])
        self._settled_s = max(self._settled_s, time.perf_counter() + settling_s(before, after))

    def _read_pair(self) -> tuple[bytes, int]:
        """Returns the reply, and the interval in the unit's own count."""
        reply = self._ask(b"J@", 12)
        first, second, interval = self._numbers(reply, 2, 3)
        self._powers = (first, second)
        return reply, interval

    def _read_role(self) -> str:
        """Learns the interval's unit. Returns why a trigger would not give the pair, if so."""
        reply = self._ask(b"X@", 4, may_be_unknown=True) if self._tells_role else b"?"
        if reply == b"?":  # one source alone knows this command
            self._tells_role = False
            return ""
        self._fine = _FINE_BY_ROLE.get(reply[2:3])
        if self._fine is not None:
            return ""
        return (
            "The BiStim² is not set to give a pair for each trigger. Connect both units to the "
            "coil's module and the computer to unit A, and set the interval on its panel "
            "to a number above 0, not E."
        )

    def _error(self, status: int) -> str:
        if not status & (ERROR | FATAL):
            return ""
        advice = "Read its display"
        if self._rapid:  # its screen may be unplugged
            advice = "Its code could not be read. Check the coil"
            with contextlib.suppress(FaultError):
                code = self._ask(b"I@", 6)[2:5].decode("ascii", "replace")
                advice = f"Look up the code {code} in its manual"
        return f"The Magstim reports an error. {advice}, and switch it off and on."

    def _ask(
        self, command: bytes, length: int, *, may_clash: bool = False, may_be_unknown: bool = False
    ) -> bytes:
        self._link.read()  # a late answer must not pass for the new one
        self._link.write(signed(command))
        reply, deadline_s = b"", time.perf_counter() + PATIENCE_S
        while len(reply) < reply_length(reply, length):
            if not (more := self._link.wait(deadline_s)):
                name = self._link.name
                raise FaultError(f"{name} {_RAPID_SILENT}") if self._rapid else silent(name)
            reply += more
        if (may_clash and reply == signed(command[:1] + b"S")) or (
            may_be_unknown and reply == b"?"
        ):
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
