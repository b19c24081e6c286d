"""Sanworks Pulse Pal 2. Lines 0 to 3 are its outputs 1 to 4, and it times each burst itself."""

import math
import struct
from typing import ClassVar, Literal, Self

from pydantic import model_validator

from thetalock.devices.receipts import Receipts
from thetalock.devices.serial_link import SerialLink
from thetalock.devices.trigger_box import Train, TrainBox
from thetalock.model.device import ON_LINES, SerialPort, TriggerSettings
from thetalock.model.errors import InputError
from thetalock.model.keys.key import key

TICK_S = 50e-6
HANDSHAKE, ABORT, ACK = b"\xd5\x48", b"\xd5\x50", b"\x01"
BIPHASIC, VOLTAGE, WIDTH, BURST_LENGTH, TRAIN_LENGTH, DELAY = 1, 2, 4, 8, 10, 11
LINK_1, LINK_2, CUSTOM_TRAIN, CUSTOM_TARGET, CUSTOM_LOOP, RESTING = 12, 13, 14, 15, 16, 17
_OUTPUTS = 4
_LONGEST_S = 60.0  # its clock drifts from the record's, and it would outlast a frozen computer
_FAR_TICKS = 20_000
_MODEL_2_FIRMWARE = range(20, 30)


def level(volts: float) -> int:
    return math.ceil((volts + 10) / 20 * 65535)


def value_format(parameter: int) -> str:
    return "H" if parameter in (2, 3, 17) else "I" if 4 <= parameter <= 11 else "B"


def set_parameter(parameter: int, output: int, value: int) -> bytes:
    return struct.pack(f"<4B{value_format(parameter)}", 0xD5, 74, parameter, output, value)


def custom_train(number: int, offsets_s: list[float]) -> list[bytes]:
    """Two uploads. The firmware lowers a pulse only if the table's next entry is far enough away,
    even past the train's end. The first upload leaves such an entry there."""
    ticks = [round(offset_s / TICK_S) for offset_s in offsets_s]
    levels = [level(5)] * len(ticks)
    tables = (([*ticks, ticks[-1] + _FAR_TICKS], [*levels, level(0)]), (ticks, levels))
    return [
        struct.pack(f"<BBI{len(at)}I{len(at)}H", 0xD5, 74 + number, len(at), *at, *to)
        for at, to in tables
    ]


# An abort starts any train whose trigger the unit has remembered. With this delay that train is
# still waiting when the second abort ends it. Only the delays are acknowledged.
_END_TRAINS = b"".join(set_parameter(DELAY, n + 1, _FAR_TICKS) for n in range(_OUTPUTS)) + 2 * ABORT


class PulsePalTrigger(TriggerSettings):
    least_lead_ms: ClassVar[float] = 0.1
    most_stimulators: ClassVar[int] = 2  # it holds two custom trains
    kind: Literal["pulse-pal"] = key(..., "Pulse Pal 2")
    """Leave its trigger inputs unwired, and connect the stimulators after it has started."""
    port: SerialPort

    @property
    def only_pulse_ms(self) -> float:
        return self.pulse_ms

    def driver(self) -> "PulsePal":
        return PulsePal(self)

    def refusal(self, offsets_s: list[float]) -> str | None:
        if offsets_s and offsets_s[-1] > _LONGEST_S:
            return (
                f"a Pulse Pal plays a train by its own clock, and is given {_LONGEST_S:g} s at "
                "most. Shorten the train, give single pulses as a series, or use another box"
            )
        return None

    @model_validator(mode="after")
    def _check_lines(self) -> Self:
        if max(self.lines.used, default=0) >= _OUTPUTS:
            raise ValueError("a Pulse Pal has four outputs. Use lines 0 to 3")
        return self


class PulsePal(TrainBox):
    """Each write holds whole commands: half a command makes the unit fall back on its defaults."""

    def __init__(self, settings: PulsePalTrigger) -> None:
        self._settings = settings
        # Its USB port sends nothing while DTR and RTS are both low.
        self._link = SerialLink("Pulse Pal", settings.port, 12_000_000, dtr=True)
        self._receipts = Receipts(self._link)
        self._level = self._train_lines = self._owed_after_load = 0

    def write(self, lines: int) -> None:
        self._fix(lines, lines ^ self._level)

    def lower(self) -> None:
        self._train_lines = 0
        self._receipts.send(_END_TRAINS, ACK * _OUTPUTS)
        self._fix(0, 2**_OUTPUTS - 1)

    def load(self, train: Train) -> None:
        """Every parameter, every time: the unit's defaults are a one-second train at 909 Hz."""
        commands, self._train_lines = [], 0
        width = round(self._settings.pulse_ms / 1e3 / TICK_S)
        wired = (getattr(self._settings.lines, name) for name in ON_LINES)
        used = [n for n in wired if n is not None and any(lines >> n & 1 for _, lines in train)]
        for number, line in enumerate(used, 1):
            offsets_s = [at_s for at_s, lines in train if lines >> line & 1]
            zeros = (BIPHASIC, BURST_LENGTH, DELAY, LINK_1, LINK_2, CUSTOM_TARGET, CUSTOM_LOOP)
            values = dict.fromkeys(zeros, 0) | {VOLTAGE: level(5), RESTING: level(0), WIDTH: width}
            values |= {TRAIN_LENGTH: round(offsets_s[-1] / TICK_S) + width, CUSTOM_TRAIN: number}
            commands += custom_train(number, offsets_s)
            commands += [set_parameter(key, line + 1, value) for key, value in values.items()]
            self._train_lines |= 1 << line
        self._send(commands)
        self._owed_after_load = 0

    @property
    def loaded(self) -> bool:
        return bool(self._train_lines) and len(self._receipts.owed) <= self._owed_after_load

    def start(self) -> None:
        lines, self._train_lines = self._train_lines, 0
        self._link.write(bytes((0xD5, 77, lines)))

    def check(self) -> None:
        self._receipts.collect()

    def _fix(self, lines: int, changed: int) -> None:
        self._level = lines
        volts = {n + 1: 5 * (lines >> n & 1) for n in range(_OUTPUTS) if changed >> n & 1}
        self._send([struct.pack("<3BH", 0xD5, 79, n, level(v)) for n, v in volts.items()])

    def _send(self, commands: list[bytes]) -> None:
        self._receipts.send(b"".join(commands), ACK * len(commands))
        self._owed_after_load += len(commands)

    def _connect(self) -> None:
        self._link.open()
        self._receipts = Receipts(self._link)
        # Abort first, so that after a crash no train outlasts the handshake.
        self._link.write(_END_TRAINS)
        self._link.drain()
        answer = self._link.ask(HANDSHAKE, 5)
        if answer[:1] == b"\x01":  # the abort's receipt, from a slow USB link
            self._link.drain(0.5)
            answer = self._link.ask(HANDSHAKE, 5)
        if answer[:1] != b"K" or int.from_bytes(answer[1:], "little") not in _MODEL_2_FIRMWARE:
            raise InputError(
                f"{self._link.name} does not answer as a Pulse Pal 2. Check the rig's port; if "
                "its display shows an error, click its joystick."
            )
        quiet = ((LINK_1, 0), (LINK_2, 0), (RESTING, level(0)))
        self._send([set_parameter(key, n + 1, to) for n in range(_OUTPUTS) for key, to in quiet])

    def _release(self) -> None:
        self._link.close()
