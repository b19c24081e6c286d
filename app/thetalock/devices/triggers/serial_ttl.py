"""Serial trigger boxes that put each byte on eight lines, such as the TriggerBox and MMBT-S."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from thetalock.devices.serial_link import SerialLink
from thetalock.devices.trigger_box import TriggerBox
from thetalock.model.device import Baud, SerialPort, TriggerSettings
from thetalock.model.keys.key import key
from thetalock.model.table import Number

_MARGIN_MS = 1.5  # a byte may leave 1 ms late


class SerialTrigger(TriggerSettings):
    kind: Literal["serial-ttl"] = key(..., "Serial TTL box (TriggerBox, MMBT-S)")
    """A TriggerBox Plus runs at 2000000 baud. An MMBT-S runs at 9600, with its switch on S."""
    port: SerialPort
    baud: Baud = 115_200
    clears_after_ms: Annotated[Number, Field(ge=0.1, le=100)] | None = key(
        None, "The box ends a pulse after", rare=True
    )
    """Only for a box that ends each pulse itself: 8 for an MMBT-S in position P."""
    dtr: bool = key(True, "Hold DTR on", rare=True)
    """Holds the port's DTR line on, as an MMBT-S asks. Turn it off if DTR fires or resets yours."""

    def driver(self) -> "SerialTtlBox":
        return SelfClearingBox(self) if self.clears_after_ms else SerialTtlBox(self)

    @property
    def only_pulse_ms(self) -> float | None:
        return self.clears_after_ms

    def refusal(self, offsets_s: list[float]) -> str | None:
        least_ms = min((1e3 * (b - a) for a, b in pairwise(offsets_s)), default=1e9)
        if self.clears_after_ms and least_ms < self.clears_after_ms + _MARGIN_MS:
            return (
                f"the box is busy for {self.clears_after_ms:g} ms with each byte, so pulses "
                f"{least_ms:g} ms apart would come late. Switch it to holding its lines"
            )
        return None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.baud == 1200:
            raise ValueError("1200 baud puts many boxes into their bootloader. Use 9600 or more")
        if self.clears_after_ms and (self.lines.codes or self.lines.loopback is not None):
            raise ValueError(
                "a self-clearing box queues bytes, so a code or loopback probe could delay a "
                "pulse. Remove those lines, or switch the box to holding"
            )
        return self


class SerialTtlBox(TriggerBox):
    def __init__(self, settings: SerialTrigger) -> None:
        self._link = SerialLink("trigger box", settings.port, settings.baud, dtr=settings.dtr)

    def write(self, lines: int) -> None:
        self._link.write(bytes((lines,)))

    def lower(self) -> None:
        self._link.write(b"\0")

    def check(self) -> None:
        self._link.read()

    def _connect(self) -> None:
        self._link.open()

    def _release(self) -> None:
        self._link.close()


class SelfClearingBox(SerialTtlBox):
    """Only rises are sent: a zero would occupy the box, and delay the pulse behind it."""

    _level = 0

    def write(self, lines: int) -> None:
        risen, self._level = lines & ~self._level, lines
        if risen:
            super().write(risen)

    def lower(self) -> None:
        self._level = 0
        super().lower()
