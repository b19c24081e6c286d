"""MagVenture MagPro, on its COM2 connector."""

import math
import time
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from thetalock.devices.serial_link import SerialLink
from thetalock.devices.stimulator import (
    PATIENCE_S,
    Status,
    Stimulator,
    other_charge_delay,
    silent,
    too_fast,
    too_hot,
)
from thetalock.devices.stimulators import magpro_modes as modes
from thetalock.devices.stimulators.magpro_modes import BURST, DUAL, STANDARD, TWIN, Settings
from thetalock.devices.stimulators.magpro_panel import QUESTIONS, MagProPanel
from thetalock.model.device import BURST_MODE, SINGLE, Mode, SerialPort, StimulatorSettings
from thetalock.model.errors import FaultError
from thetalock.model.keys.key import key
from thetalock.model.keys.shown import has
from thetalock.model.table import Number, Positive, Whole

AMPLITUDE, ENABLE, LONG_STATUS = 1, 2, 5
PULSE_REPORT = 2
WAVEFORMS = ("monophasic", "biphasic", "half-sine", "biphasic burst")
_MODELS = ("R30", "X100", "R30+Option", "X100+Option", "R30+Option+Mono", "MST", "?", "?")
_TOP_RATE_HZ = {"r30": 30.0, "x100": 100.0}
_LONGEST_BODY = 32
_WRITE_S = 0.3  # a command that follows a mode sooner may go unanswered
_DISCHARGE_S = 0.5  # it has no ready bit, and no source gives this time
_SECOND_REPORT_S = 0.5
_RECHARGE_S = 0.1  # once a charge delay is over; likewise


def crc8(body: bytes) -> int:
    crc = 0
    for byte in body:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0x8C * (crc & 1)
    return crc


def frame(*body: int) -> bytes:
    return bytes((0xFE, len(body), *body, crc8(bytes(body)), 0xFF))


def take_frames(buffer: bytearray) -> list[bytes]:
    """Removes whole frames and junk, and returns the bodies. FE and FF occur inside frames too."""
    bodies = []
    while len(buffer) >= 2:
        size = buffer[1]
        if buffer[0] == 0xFE and 0 < size <= _LONGEST_BODY:
            if len(buffer) < size + 4:
                break
            if buffer[: size + 4] == frame(*buffer[2 : size + 2]):
                bodies.append(bytes(buffer[2 : size + 2]))
                del buffer[: size + 3]
        del buffer[0]
    return bodies


class MagProStimulator(StimulatorSettings):
    serves: ClassVar[tuple[str, ...]] = ("tms",)
    reports_pulses: ClassVar[bool] = True
    kind: Literal["magpro"] = key(..., "MagVenture MagPro")
    """Connect its COM2. Choose Standard mode, Timing Control External Trig, and a rising edge with
    no delay. For pairs, set the twin trigger input to A and its output to A+B. Leave it on the Main
    page."""
    port: SerialPort
    model: Literal["r30", "x100", "xp"] = key(..., choices={"xp": "XP"})
    """An R30 follows up to 30 Hz, and an X100 up to 100 Hz."""
    waveform: Literal["monophasic", "biphasic", "half-sine"] = key("biphasic", "Panel's waveform")
    """Must match the stimulator's panel, or the session does not start."""
    max_rate_hz: Positive | None = key(None, "Highest pulse rate", only_if=has("model", "xp"))
    """Required for the XP. For the others it can only lower the limit."""
    charge_delay_ms: Annotated[Whole, Field(le=12_000)] = key(0, "Panel's charge delay")
    """Must match its Trigger page, or it is not armed. Pulses can come no closer than this."""
    max_coil_c: Annotated[Number, Field(ge=20, le=43)] = key(40.0, "Disarm at coil heat", rare=True)
    pairs: Literal["dual", "twin"] = key("dual", "Mode for pairs", only_if=BURST_MODE.only_if)
    """Dual sets both intensities, twin their ratio in steps of 0.05. Both need the MagOption."""
    burst_mode: Annotated[bool, BURST_MODE] = False

    def driver(self) -> "MagPro":
        return MagPro(self)

    def refusal(self, rate_hz: float) -> str | None:
        top_hz = min(filter(None, (self.max_rate_hz, _TOP_RATE_HZ.get(self.model))))
        return too_fast("MagPro", rate_hz, top_hz, self.charge_delay_ms)

    @property
    def makes_bursts(self) -> bool:
        return self.burst_mode

    def mode_refusal(self, mode: Mode, level: float) -> str | None:
        if not mode.is_pair:
            if mode.pulses > modes.MOST_IN_A_BURST:
                return "a MagPro's bursts have at most 5 pulses. Shorten it, or turn burst_mode off"
            rate_hz, top_hz = round(1e3 / mode.interval_ms, 6), self.max_rate_hz or math.inf
            why = too_fast("MagPro", rate_hz, top_hz, self.charge_delay_ms)
            return why or modes.interval_refusal(mode.interval_ms, [*modes.BURST_INTERVALS])
        least = 20 if self.waveform == "monophasic" else 10
        allowed = [tenths for tenths in modes.PAIR_INTERVALS if tenths >= least]
        why = modes.interval_refusal(mode.interval_ms, allowed)
        if why or self.pairs != "twin" or modes.nearest_twin(mode, level):
            return why
        return self.ratio_refusal(level / mode.first_level) or (
            f"no ratio of twin mode gives {level:g} % after about {mode.first_level:g} %. "
            'Set pairs = "dual" in the rig'
        )

    def ratio_refusal(self, ratio: float) -> str | None:
        if self.pairs == "twin" and not 0.2 <= ratio <= 5:
            return (
                f"in twin mode the second pulse is 0.2 to 5 times the first, not {ratio:.3g} "
                'times. Set pairs = "dual" in the rig'
            )
        return None

    def nearest_mode(self, mode: Mode, level: float) -> Mode:
        return (self.pairs == "twin" and modes.nearest_twin(mode, level)) or mode

    def least_repeat_s(self, mode: Mode, level: float) -> float:
        is_slow = mode.is_pair and (self.model != "x100" or self.waveform == "monophasic")
        recharge_s = 0.2 if is_slow or self.charge_delay_ms else 0.05
        return self.charge_delay_ms / 1e3 + max(recharge_s, 1 / (self.max_rate_hz or math.inf))

    def change_s(self, level: float, mode: Mode, next_level: float, next_mode: Mode) -> float:
        return _DISCHARGE_S + _WRITE_S * (mode != next_mode)

    @model_validator(mode="after")
    def _check_rate_known(self) -> Self:
        if self.burst_mode and self.waveform != "biphasic":
            raise ValueError("a MagPro's own bursts are biphasic. Turn burst_mode off")
        if self.model not in _TOP_RATE_HZ and not self.max_rate_hz:
            raise ValueError("this model's top rate is not known. Give max_rate_hz from its manual")
        return self


class MagPro(Stimulator):
    """It acknowledges nothing, so only `read` shows what a command did."""

    keeps_level_disarmed = False  # no source says that it does
    disarmed_advice = "Its Auto Discharge Time may have passed without a pulse. Check it, then arm."

    def __init__(self, settings: MagProStimulator) -> None:
        self._settings = settings
        self._link = SerialLink("MagPro", settings.port, 38_400, PATIENCE_S)
        self._buffer = bytearray()
        self._reports_s: list[float] = []
        self._panel, self._readings = MagProPanel(), 0
        self._mode: Mode | None = None  # None: the mode is the panel's business
        self._amplitudes, self._settled_s = (0, 0), 0.0
        self._second_due_by_s = -math.inf  # for a pair whose first pulse was reported alone

    def open(self) -> None:
        self._link.open()
        self._buffer.clear()
        self._panel = MagProPanel()
        status = self._ask_everything()
        serial_number = int.from_bytes(status[2:5])
        self.description = f"MagPro {_MODELS[status[1] >> 5]}, serial number {serial_number}"

    @property
    def cautions(self) -> list[str]:
        return self._panel.cautions

    def read(self) -> Status:
        self._readings += 1
        if known := self._panel.known:  # one at a time, which keeps a reading short
            self._link.write(frame(known[self._readings % len(known)], 0))
        status = self._ask_status()
        enabled, coil_c = bool(status[1] & 0x10), status[5]
        problem = self._problem(status) or too_hot(coil_c, self._settings.max_coil_c)
        level, mode = self._as_set(status)
        ready = enabled and time.perf_counter() >= self._settled_s
        return Status(level, enabled, ready, coil_c, problem, mode)

    def needs_standby(self, mode: Mode, level: float) -> bool:
        """No source says what an enabled unit does while its mode changes."""
        return Settings.parse(self._ask_settings()) != self._settings_for(mode, level)

    def set_mode(self, mode: Mode, level: float) -> None:
        self._mode, status, body = mode, self._ask_status(), self._ask_settings()
        if Settings.parse(body) == (wanted := self._settings_for(mode, level)):
            return
        if problem := self._wrong_unit(status):
            raise FaultError(problem)
        if mode.is_pair and "Option" not in (model := _MODELS[status[1] >> 5]):
            raise FaultError(
                f"This MagPro {model} has no MagOption, so it cannot make pairs. Give the "
                "conditioning pulse from a second stimulator."
            )
        self._link.write(frame(*wanted.command(status[1] >> 5, direction=body[4])))
        self._listen_until(time.perf_counter() + _WRITE_S)
        self._hold(_DISCHARGE_S)
        if Settings.parse(self._ask_settings()) != wanted:
            raise FaultError(
                f"The MagPro does not take the mode for {mode.words(math.nan).partition(':')[0]}. "
                "Check on its panel that it has that mode, and that the rig's waveform is right."
            )

    def set_level(self, level: float) -> None:
        amplitudes, mode = [round(level)], self._mode or SINGLE
        if mode.is_pair:
            amplitudes.insert(0, round(mode.first_level))
        self._link.write(frame(AMPLITUDE, *amplitudes[: 1 + (self._settings.pairs == "dual")]))
        before, self._amplitudes = self._amplitudes, (amplitudes[0], amplitudes[-1])
        if any(new < old for new, old in zip(self._amplitudes, before, strict=True)):
            self._hold(_DISCHARGE_S)

    def set_armed(self, armed: bool) -> None:
        if armed and (problem := self._problem(self._ask_everything())):
            raise FaultError(problem)
        self._link.write(frame(ENABLE, armed))

    def listen(self, seconds: float) -> list[float]:
        self._hear(self._link.wait(time.perf_counter() + seconds))
        reports_s, self._reports_s = self._reports_s, []
        return reports_s

    def close(self) -> None:
        self._link.close()

    def _hold(self, seconds: float) -> None:
        self._settled_s = max(self._settled_s, time.perf_counter() + seconds)

    def _hear(self, content: bytes) -> list[bytes]:
        self._buffer += content
        bodies, now_s = take_frames(self._buffer), time.perf_counter()
        for body in bodies:
            self._panel.hear(body)
            if body[0] == PULSE_REPORT and len(body) == 4:
                self._reports_s += self._pulses_in(body, now_s)
                if any(body[1:3]) and (delay_ms := self._settings.charge_delay_ms):
                    self._hold(delay_ms / 1e3 + _RECHARGE_S)
        return bodies

    def _pulses_in(self, report: bytes, now_s: float) -> list[float]:
        """A pair is reported at once, or as A and then both. A di/dt of zero is no pulse."""
        _, first, second, state = report
        if state & 3 not in (TWIN, DUAL):
            return [now_s] if first or second else []
        interval_s = (self._mode or SINGLE).interval_ms / 1e3
        if not second:
            self._second_due_by_s = now_s + (interval_s + _SECOND_REPORT_S) * bool(first)
            return [now_s] if first else []
        first_is_new, self._second_due_by_s = first and now_s >= self._second_due_by_s, -math.inf
        return [now_s - interval_s, now_s] if first_is_new else [now_s]

    def _listen_until(self, deadline_s: float) -> None:
        while time.perf_counter() < deadline_s:
            self._hear(self._link.wait(deadline_s))

    def _settings_for(self, mode: Mode, level: float) -> Settings:
        plain = Settings(STANDARD, WAVEFORMS.index(self._settings.waveform))
        interval = round(10 * mode.interval_ms)
        if not mode.is_pair:
            return plain if mode == SINGLE else Settings(STANDARD, BURST, mode.pulses, interval)
        if self._settings.pairs == "dual":
            return plain._replace(mode=DUAL, interval=interval)
        if not (ratio := modes.twin_ratio(mode.first_level, level)):
            raise FaultError("Twin mode has no ratio for this pair. Use dual mode.")
        return plain._replace(mode=TWIN, interval=interval, ratio=ratio)

    def _as_set(self, status: bytes) -> tuple[float, Mode]:
        first, second = status[7:9]
        if self._mode is None or (status[1] & 3 == STANDARD and status[1] >> 2 & 3 != BURST):
            return first, SINGLE
        found = Settings.parse(self._ask_settings())
        if found.mode == TWIN:
            exact, ordered = first * found.ratio / 100, self._amplitudes[1]
            second = ordered if abs(exact - ordered) <= 0.5 else round(exact)
        if found.mode in (TWIN, DUAL):
            return second, Mode(2, found.interval / 10, first)
        return first, Mode(found.burst_pulses, found.interval / 10)

    def _ask_everything(self) -> bytes:
        """Returns the status. A unit that is silent, or no MagPro, is asked nothing else."""
        status, panel = self._ask_status(), self._panel
        panel.unanswered = set(QUESTIONS)
        self._link.write(b"".join(frame(question, 0) for question in QUESTIONS))
        deadline_s = time.perf_counter() + PATIENCE_S / 2
        while panel.unanswered and time.perf_counter() < deadline_s:
            self._hear(self._link.wait(deadline_s))
        return status

    def _ask_status(self) -> bytes:
        return self._ask(frame(LONG_STATUS), 15)

    def _ask_settings(self) -> bytes:
        return self._ask(frame(modes.SETTINGS, *bytes(10)), 10)

    def _ask(self, question: bytes, length: int) -> bytes:
        self._hear(self._link.read())  # a late answer must not pass for the new one
        for _ in range(2):  # junk that looks like a long frame's start can hide the answer
            self._link.write(question)
            deadline_s = time.perf_counter() + PATIENCE_S / 2
            while content := self._link.wait(deadline_s):
                for body in self._hear(content):
                    if body[0] == question[2] and len(body) == length:
                        return body
                if time.perf_counter() > deadline_s:
                    break
        raise silent(self._link.name)

    def _problem(self, status: bytes) -> str:
        problem = self._wrong_unit(status) or self._panel.problem(status[13], bool(status[14]))
        if problem or (found_ms := self._panel.charge_delay_ms) is None:
            return problem
        otherwise = "change it on its Trigger page"
        return other_charge_delay("MagPro", found_ms, self._settings.charge_delay_ms, otherwise)

    def _wrong_unit(self, status: bytes) -> str:
        """What only a hand can mend. Once we set the mode, one of our own kinds is not such."""
        settings, state = self._settings, status[1]
        model, waveform = _MODELS[state >> 5], WAVEFORMS.index(settings.waveform)
        if settings.model != "xp" and not model.lower().startswith(settings.model):
            return f"The MagPro says it is an {model}, not an {settings.model}. Correct the rig."
        ours = [(STANDARD, waveform), (TWIN, waveform), (DUAL, waveform), (STANDARD, BURST)]
        if (state & 3, state >> 2 & 3) not in (ours[:1] if self._mode is None else ours):
            return (
                "The MagPro is set to make pairs, bursts or another waveform. Set it to Standard "
                f"mode, {settings.waveform}, so that each trigger gives one such pulse."
            )
        return ""
