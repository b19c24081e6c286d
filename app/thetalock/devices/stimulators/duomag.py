"""Deymed DuoMAG MP and XT, on USB. It sends its state unasked, and takes each byte twice."""

import itertools
import math
import time
from collections.abc import Callable
from typing import Annotated, ClassVar, Literal, NamedTuple, Self

from pydantic import AfterValidator, Field

from thetalock.devices.serial_link import SerialLink
from thetalock.devices.stimulator import (
    PATIENCE_S,
    Status,
    Stimulator,
    other_charge_delay,
    silent,
    too_fast,
    unconfirmed,
)
from thetalock.model.device import Mode, SerialPort, StimulatorSettings
from thetalock.model.errors import FaultError
from thetalock.model.keys.key import key
from thetalock.model.table import Positive, Whole

SYNC = b"\xff"
CHARGE_DELAY, OUTPUT_DELAY = 0x80, 0xC0
STEPS_MS = (0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0)  # a delay is up to 127 of one of these
_LENGTHS = range(12, 16)  # between two syncs; only newer units name their coil
_COILS = dict(enumerate(("70BF", "70BF-COOL", "120BFV", "100R", "125R", "50BF", "50BFT"), 1))
_COOL = "Let it cool, then arm again."
_RESTART = "Switch it off and on, and tell Deymed if that stays."
_ERRORS = {  # by their bits in the seventh and eighth byte
    0x2000: "coil is not connected. Connect it.",
    0x0010: "coil is too hot. Let it cool or change it, then arm again.",
    0x4000: f"power unit is too hot. {_COOL}",
    0x000C: f"discharge circuit is too hot. {_COOL}",
    0x1800: f"capacitor does not reach or hold its voltage. {_RESTART}",
    0x0040: f"fan has stopped. {_RESTART}",
}
_SETTLE_S = 0.5  # no source says that `charged` waits for a new intensity


class DuoMagState(NamedTuple):
    level: int
    omitted: int  # counts the pulses that it did not give
    errors: int
    charged: bool
    output_delay_ms: float
    charge_delay_ms: float
    coil: str

    @classmethod
    def find(cls, stream: bytes) -> Self | None:
        """The newest. It has no checksum, so the frame before it must be as long, and agree."""
        for new, old in itertools.pairwise(reversed(stream.split(SYNC)[1:-1])):
            sound = len(new) == len(old) and len(new) in _LENGTHS and new[1] <= 100
            if sound and (state := cls._parse(new)) == cls._parse(old):
                return state
        return None

    @classmethod
    def _parse(cls, frame: bytes) -> Self:
        output_ms = round((frame[9] & 127) * STEPS_MS[frame[11] & 7], 2)
        charge_ms = round((frame[10] & 127) * STEPS_MS[frame[11] >> 4 & 7], 2)
        errors, coil = int.from_bytes(frame[6:8]), _COILS.get(int.from_bytes(frame[14:]), "")
        return cls(frame[1], frame[5], errors, bool(frame[8] & 1), output_ms, charge_ms, coil)


def delay_command(which: int, delay_ms: int) -> tuple[int, int]:
    """The count's upper five bits, and then its step with the lower two."""
    for code, step_ms in enumerate(STEPS_MS):
        if abs((count := round(delay_ms / step_ms)) * step_ms - delay_ms) < 1e-6 and count <= 127:
            return which | count >> 2, which | 0x20 | code << 2 | count & 3
    raise ValueError(
        f"a DuoMAG has no delay of {delay_ms} ms. Choose up to 127 times 1, 2, 5 or 10 ms"
    )


def _check_delay(delay_ms: int) -> int:
    delay_command(CHARGE_DELAY, delay_ms)
    return delay_ms


class DuoMagStimulator(StimulatorSettings):
    serves: ClassVar[tuple[str, ...]] = ("tms",)
    kind: Literal["duomag"] = key(..., "Deymed DuoMAG")
    """Connect its USB port, and close Deymed's own program. The trigger goes to TTL IN. It has no
    standby, so it is disarmed by an intensity of 0."""
    port: SerialPort
    max_rate_hz: Annotated[Positive, Field(le=100)] = key(..., "Highest pulse rate")
    """From its manual, for the highest intensity that you use. Faster plans are refused."""
    charge_delay_ms: Annotated[Whole, AfterValidator(_check_delay)] | None = key(None, empty="none")
    """Is set on the unit, to move its recharge artifact: up to 127 times 1, 2, 5 or 10 ms."""

    def driver(self) -> "DuoMag":
        return DuoMag(self)

    def cautions(self, *, confirmed: bool) -> list[str]:
        return [] if confirmed else [unconfirmed("DuoMAG", "never reaches it")]

    def refusal(self, rate_hz: float) -> str | None:
        return too_fast("DuoMAG", rate_hz, self.max_rate_hz, self.charge_delay_ms)

    def least_repeat_s(self, mode: Mode, level: float) -> float:
        return (self.charge_delay_ms or 0) / 1e3 + 1 / self.max_rate_hz

    def change_s(self, level: float, mode: Mode, next_level: float, next_mode: Mode) -> float:
        return _SETTLE_S


class DuoMag(Stimulator):
    """Any intensity above 0 is armed, so it gets the ordered one only while it is to be."""

    keeps_level_disarmed = False
    disarmed_advice = "Its intensity is 0. Check it, then arm."

    def __init__(self, settings: DuoMagStimulator) -> None:
        self._settings = settings
        self._link = SerialLink("DuoMAG", settings.port, 1_000_000, PATIENCE_S, stop_bits=2)
        self._armed = self._prepared = False
        self._level, self._omitted, self._settled_s = 0, 0, -math.inf

    def open(self) -> None:
        self._link.open()
        coil = self._state().coil
        self.description = f"DuoMAG with the coil {coil}" if coil else "DuoMAG"

    def prepare(self) -> None:
        self._order(delay_command(OUTPUT_DELAY, 0), lambda state: not state.output_delay_ms)
        if (delay_ms := self._settings.charge_delay_ms) is not None:
            command = delay_command(CHARGE_DELAY, delay_ms)
            self._order(command, lambda state: state.charge_delay_ms == delay_ms)
        self._prepared = True

    def read(self) -> Status:
        state = self._state()
        ready = state.level > 0 and state.charged and time.perf_counter() >= self._settled_s
        problem, self._omitted = self._problem(state), state.omitted
        return Status(state.level, state.level > 0, ready, problem=problem)

    def set_level(self, level: float) -> None:
        if not 0 <= level <= 100:  # higher bytes are other commands, and one of them fires
            raise FaultError(f"A DuoMAG has no intensity of {level:g} %. Correct the protocol.")
        is_new, self._level = round(level) != self._level, round(level)
        if self._armed and is_new:
            self.set_armed(True)

    def set_armed(self, armed: bool) -> None:
        self._armed, level = armed, self._level if armed else 0
        self._order((level,), lambda state: state.level == level)
        self._settled_s = time.perf_counter() + _SETTLE_S

    def close(self) -> None:
        self._link.close()

    def _order(self, command: tuple[int, ...], is_done: Callable[[DuoMagState], bool]) -> None:
        """It acknowledges nothing. If it has not obeyed after a while, `read` shows that."""
        self._link.write(bytes(byte for byte in command for _ in range(2)))
        give_up_s = time.perf_counter() + PATIENCE_S / 4
        while not is_done(self._state()) and time.perf_counter() < give_up_s:
            pass

    def _state(self) -> DuoMagState:
        stream, deadline_s = b"", time.perf_counter() + PATIENCE_S
        while self._link.read() and time.perf_counter() < deadline_s:
            pass  # what it has said so far may be from before the last pulse
        while time.perf_counter() < deadline_s:
            stream = stream[-64:] + self._link.wait(deadline_s)
            if state := DuoMagState.find(stream):
                return state
        raise silent(self._link.name)

    def _problem(self, state: DuoMagState) -> str:
        for bits, words in _ERRORS.items():
            if state.errors & bits:
                return f"The DuoMAG's {words}"
        if self._armed and state.omitted not in (0, self._omitted):
            return (
                "The DuoMAG has left out a pulse, since it was not charged. Lower max_rate_hz in "
                "the rig to what it can follow at this intensity."
            )
        if self._prepared and state.output_delay_ms:
            return "The DuoMAG delays its trigger output. Close Deymed's program, and start again."
        if (stated_ms := self._settings.charge_delay_ms) is not None and not self._prepared:
            return ""
        return other_charge_delay("DuoMAG", state.charge_delay_ms, stated_ms, "0 for none")
