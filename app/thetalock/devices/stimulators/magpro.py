"""MagVenture MagPro, on its COM2 connector."""

import time
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from thetalock.devices.serial_link import SerialLink
from thetalock.devices.stimulator import PATIENCE_S, Status, Stimulator, silent, too_hot
from thetalock.devices.stimulators.magpro_panel import QUESTIONS, Panel
from thetalock.model.device import SerialPort, StimulatorSettings
from thetalock.model.errors import FaultError
from thetalock.model.table import Number, Positive

AMPLITUDE, ENABLE, LONG_STATUS = 1, 2, 5
PULSE_REPORT = 2
WAVEFORMS = ("monophasic", "biphasic", "half-sine", "biphasic burst")
_MODELS = ("R30", "X100", "R30+Option", "X100+Option", "R30+Option+Mono", "MST", "?", "?")
_TOP_RATE_HZ = {"r30": 30.0, "x100": 100.0}
_LONGEST_BODY = 32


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
    kind: Literal["magpro"]
    port: SerialPort
    model: Literal["r30", "x100", "xp"]
    waveform: Literal["monophasic", "biphasic", "half-sine"] = "biphasic"
    max_rate_hz: Positive | None = None
    max_coil_c: Annotated[Number, Field(ge=20, le=43)] = 40.0

    def driver(self) -> "MagPro":
        return MagPro(self)

    def refusal(self, rate_hz: float) -> str | None:
        top_hz = min(filter(None, (self.max_rate_hz, _TOP_RATE_HZ.get(self.model))))
        if rate_hz > top_hz:
            return f"this MagPro follows at most {top_hz:g} Hz. Lower the rate"
        return None

    @model_validator(mode="after")
    def _check_rate_known(self) -> Self:
        if self.model not in _TOP_RATE_HZ and not self.max_rate_hz:
            raise ValueError("this model's top rate is not known. Give max_rate_hz from its manual")
        return self


class MagPro(Stimulator):
    """It acknowledges nothing, so only `read` shows what a command did."""

    keeps_level_disarmed = False  # no source says that it does

    def __init__(self, settings: MagProStimulator) -> None:
        self._settings = settings
        self._link = SerialLink("MagPro", settings.port, 38_400, PATIENCE_S)
        self._buffer = bytearray()
        self._reports_s: list[float] = []
        self._panel, self._readings = Panel(), 0

    def open(self) -> None:
        self._link.open()
        self._buffer.clear()
        self._panel = Panel()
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
        return Status(status[7], enabled, enabled, coil_c, problem)

    def set_level(self, level: float) -> None:
        self._link.write(frame(AMPLITUDE, round(level)))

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

    def _hear(self, content: bytes) -> list[bytes]:
        self._buffer += content
        bodies, now_s = take_frames(self._buffer), time.perf_counter()
        self._reports_s += [now_s for body in bodies if body[0] == PULSE_REPORT and len(body) == 4]
        for body in bodies:
            self._panel.hear(body)
        return bodies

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
        self._hear(self._link.read())  # a late answer must not pass for the new one
        self._link.write(frame(LONG_STATUS))
        for question in range(2):
            deadline_s = time.perf_counter() + PATIENCE_S / 2
            while content := self._link.wait(deadline_s):
                for body in self._hear(content):
                    if body[0] == LONG_STATUS and len(body) == 15:
                        return body
                if time.perf_counter() > deadline_s:
                    break
            if not question:  # junk that looks like a long frame's start can hide the answer
                self._link.write(frame(LONG_STATUS))
        raise silent(self._link.name)

    def _problem(self, status: bytes) -> str:
        settings, state = self._settings, status[1]
        model, waveform = _MODELS[state >> 5], WAVEFORMS[state >> 2 & 3]
        if settings.model != "xp" and not model.lower().startswith(settings.model):
            return f"The MagPro says it is an {model}, not an {settings.model}. Correct the rig."
        if state & 3 or waveform != settings.waveform:
            return (
                "The MagPro is set to make pairs, bursts or another waveform. Set it to Standard "
                f"mode, {settings.waveform}, so that each trigger gives one such pulse."
            )
        return self._panel.problem(status[13], bool(status[14]))
