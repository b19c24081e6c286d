"""Cedrus c-pod and StimTracker (XID 2) as a trigger box. Its pulse table times each burst."""

import struct
from typing import Literal, Self

from pydantic import model_validator

from thetalock.devices.receipts import Receipts
from thetalock.devices.serial_link import SerialLink
from thetalock.devices.trigger_box import Train, TrainBox
from thetalock.model.device import Baud, SerialPort, TriggerSettings
from thetalock.model.errors import InputError
from thetalock.model.keys.key import key


def identify(link: SerialLink) -> None:
    """Only second-generation units have pulse tables and take commands at full speed."""
    link.drain()
    if link.ask(b"_c1", 5) != b"_xid0" or link.ask(b"_d4", 1) != b"2":
        raise InputError(
            f"{link.name} does not answer as an XID 2 device. Check the rig's port and baud, and "
            "set the device to the XID protocol."
        )


def pulse_table(train: Train, pulse_ms: int) -> bytes:
    """Each entry gives the state of all the table's lines from its moment on."""
    rises = [(round(at_s * 1e3), lines) for at_s, lines in train]
    entries = []
    for now_ms in sorted({at_ms + after_ms for at_ms, _ in rises for after_ms in (0, pulse_ms)}):
        high = 0
        for at_ms, lines in rises:
            high |= lines * (at_ms <= now_ms < at_ms + pulse_ms)
        entries.append((now_ms, high))
    return b"".join(b"mt" + struct.pack("<IH", *entry) for entry in [*entries, (0, 0)])


class CedrusTrigger(TriggerSettings):
    kind: Literal["cedrus"] = key(..., "Cedrus c-pod or StimTracker")
    """Set it to the XID protocol."""
    port: SerialPort
    baud: Baud = 115_200

    def driver(self) -> "Cedrus":
        return Cedrus(self)

    @property
    def only_pulse_ms(self) -> float:
        return self.pulse_ms

    def refusal(self, offsets_s: list[float]) -> str | None:
        if any(abs(at_s * 1e3 - round(at_s * 1e3)) > 0.01 for at_s in offsets_s):
            return "a Cedrus box times whole milliseconds only. Choose a rate such as 50 or 100 Hz"
        return None

    @model_validator(mode="after")
    def _check_width(self) -> Self:
        if self.pulse_ms % 1:
            raise ValueError("a Cedrus box times whole milliseconds only. Round pulse_ms")
        return self


class Cedrus(TrainBox):
    def __init__(self, settings: CedrusTrigger) -> None:
        self._pulse_ms = round(settings.pulse_ms)
        self._link = SerialLink("Cedrus box", settings.port, settings.baud)
        self._receipts = Receipts(self._link)
        self._sent = False

    def write(self, lines: int) -> None:
        self._link.write(b"mh" + struct.pack("<H", lines))

    def lower(self) -> None:
        self._sent = False
        self._link.write(b"ms" + b"mc" + b"mh\0\0")

    def load(self, train: Train) -> None:
        reserved = 0
        for _, lines in train:
            reserved |= lines
        table = b"mc" + pulse_table(train, self._pulse_ms) + b"mk" + struct.pack("<H", reserved)
        # Only queries are answered. This one shows that the table is in, and that none is running.
        self._receipts.send(table + b"_mr", b"_mr0")
        self._sent = True

    @property
    def loaded(self) -> bool:
        return self._sent and not self._receipts.owed

    def start(self) -> None:
        self._sent = False
        self._link.write(b"mr")

    def check(self) -> None:
        self._receipts.collect()

    def _connect(self) -> None:
        self._link.open()
        self._receipts = Receipts(self._link)
        self._link.write(b"ms")  # after a crash, no table may play on while we ask who is there
        identify(self._link)
        self._link.write(b"mp\0\0\0\0")  # lines hold until the next command

    def _release(self) -> None:
        self._link.close()
