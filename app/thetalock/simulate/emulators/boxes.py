"""Trigger boxes."""

import bisect
import struct
import time
from collections.abc import Callable

from thetalock.devices.triggers import labjack, pulse_pal
from thetalock.simulate.emulators.base import LibraryEmulator, SerialEmulator


class Outputs:
    """A box's lines, as an oscilloscope would see them."""

    def __init__(self) -> None:
        self.level = 0
        self.rises_s: dict[int, list[float]] = {line: [] for line in range(16)}
        self.on_rise: Callable[[int, float], None] = lambda line, time_s: None
        self.planned: list[tuple[float, int, int]] = []  # when, which lines, to what

    def set(self, level: int, time_s: float, lines: int = 0xFFFF) -> None:
        risen, self.level = level & lines & ~self.level, self.level & ~lines | level & lines
        for line in (line for line in range(16) if risen >> line & 1):
            self.rises_s[line].append(time_s)
            self.on_rise(line, time_s)

    def plan(self, level: int, time_s: float, lines: int) -> None:
        bisect.insort(self.planned, (time_s, lines, level), key=lambda change: change[0])

    def play(self, now_s: float) -> None:
        while self.planned and self.planned[0][0] <= now_s:
            time_s, lines, level = self.planned.pop(0)
            self.set(level, time_s, lines)


class SerialBox(SerialEmulator):
    def __init__(self) -> None:
        super().__init__()
        self.outputs = Outputs()

    def _pass_time(self, now_s: float) -> None:
        self.outputs.play(now_s)

    def _next_due_s(self) -> float:
        return self.outputs.planned[0][0] if self.outputs.planned else float("inf")


class TtlBoxEmulator(SerialBox):
    """Holds each byte; or plays it as a pulse, with later bytes queued behind it."""

    def __init__(self, clears_after_ms: float | None = None) -> None:
        super().__init__()
        self._width_s, self._free_s = (clears_after_ms or 0.0) / 1e3, 0.0

    def _obey(self, pending: bytes, now_s: float) -> int:
        if not self._width_s:
            self.outputs.set(pending[0], now_s)
            return 1
        start_s = max(now_s, self._free_s)
        self._free_s = start_s + self._width_s
        self.outputs.plan(pending[0], start_s, 0xFF)
        self.outputs.plan(0, self._free_s, 0xFF)
        return 1


class PulsePalEmulator(SerialBox):
    """With the firmware's hazards: its default train, remembered triggers, and its halt."""

    def __init__(self) -> None:
        super().__init__()
        self.halted = False
        self.restore_defaults()

    def restore_defaults(self) -> None:
        usual = {pulse_pal.WIDTH: 2, 7: 20, pulse_pal.TRAIN_LENGTH: 20_000, pulse_pal.LINK_1: 1}
        self.parameters = {output: dict(usual) for output in range(1, 5)}
        self._trains: dict[int, tuple[int, ...]] = {1: (), 2: ()}
        self._remembered = 0

    def _pass_time(self, now_s: float) -> None:
        super()._pass_time(now_s)
        self.halted |= bool(self._buffer) and now_s - self._heard_s > 0.5
        if self._remembered and not self.outputs.planned:
            lines, self._remembered = self._remembered, 0
            self._trigger(lines, now_s)

    def _obey(self, pending: bytes, now_s: float) -> int:
        if self.halted or pending[0] != 0xD5:
            return 1
        try:
            return self._command(pending, now_s)
        except (struct.error, IndexError):
            return 0

    def _command(self, pending: bytes, now_s: float) -> int:
        layout = "<BB"
        match pending[1]:
            case 72:
                self._send(b"K" + struct.pack("<I", 21))
            case 74:
                layout += "BB" + pulse_pal.value_format(pending[2])
                parameter, output, value = struct.unpack_from(layout, pending)[2:]
                self.parameters.setdefault(output, {})[parameter] = value
            case 75 | 76:
                (count,) = struct.unpack_from("<I", pending, 2)
                layout += f"I{count}I{count}H"
                self._trains[pending[1] - 74] = struct.unpack_from(layout, pending)[3 : 3 + count]
            case 77:
                layout += "B"
                self._trigger(pending[2], now_s)
            case 79:
                output, value = struct.unpack_from(layout := "<BBBH", pending)[2:]
                self.outputs.set(0xF * (value > pulse_pal.level(2)), now_s, 1 << output >> 1)
            case 80 | 81:
                self.outputs.planned.clear()
                self.outputs.set(0, now_s)
        if pending[1] in (74, 75, 76, 79):
            self._send(pulse_pal.ACK)
        return struct.calcsize(layout)

    def _trigger(self, lines: int, now_s: float) -> None:
        for line in (line for line in range(4) if lines >> line & 1):
            if any(planned >> line & 1 for _, planned, _ in self.outputs.planned):
                self._remembered |= 1 << line
                continue
            values = self.parameters[line + 1]
            width = values[pulse_pal.WIDTH]
            regular = range(0, values[pulse_pal.TRAIN_LENGTH], width + values[7])
            for tick in self._trains.get(values.get(pulse_pal.CUSTOM_TRAIN, 0), regular):
                self.outputs.plan(0xF, now_s + tick * pulse_pal.TICK_S, 1 << line)
                self.outputs.plan(0, now_s + (tick + width) * pulse_pal.TICK_S, 1 << line)


class CedrusEmulator(SerialBox):
    """A c-pod, and a pad too. Its timer runs a little fast, from a start of its own."""

    _LENGTHS = {b"mp": 6, b"mh": 4, b"mt": 8, b"mk": 4}  # noqa: RUF012

    def __init__(self) -> None:
        super().__init__()
        self._table: list[tuple[int, int]] = []
        self._reserved, self._pulse_ms = 0, 10
        self._zero_s = time.perf_counter() - 1234.0

    def press(self, button: str) -> float:
        now_s, key = time.perf_counter(), int(button) % 8 << 5
        self._send(b"".join(b"k" + bytes((key | down,)) + self._timer(now_s) for down in (0x10, 0)))
        return now_s

    def _timer(self, now_s: float) -> bytes:
        return struct.pack("<I", round((now_s - self._zero_s) * 1000.05))

    def _pass_time(self, now_s: float) -> None:
        super()._pass_time(now_s)
        if now_s - self._heard_s > 0.1:
            self._buffer.clear()

    def _obey(self, pending: bytes, now_s: float) -> int:
        length = 3 if pending[:1] in (b"_", b"c") else self._LENGTHS.get(pending[:2], 2)
        if len(pending) < length:
            return 0
        outputs, number = self.outputs, int.from_bytes(pending[2:length], "little")
        running = b"_mr%d" % bool(outputs.planned)
        answers = {b"_c1": b"_xid0", b"_d2": b"4", b"_d3": b"U", b"_d4": b"2", b"_mr": running}
        answers[b"_e5"] = b"_e5" + self._timer(now_s)
        if answer := answers.get(pending[:3]):
            self._send(answer)
        match pending[:2]:
            case b"mp":
                self._pulse_ms = number
            case b"mh" | b"mz":
                free = ~self._reserved if outputs.planned else 0xFFFF
                outputs.set(number, now_s, free)
                if number and self._pulse_ms:
                    outputs.plan(0, now_s + self._pulse_ms / 1e3, free)
            case b"mc":
                self._table, self._reserved = [], 0
            case b"mt":
                self._table.append(struct.unpack_from("<IH", pending, 2))
            case b"mk":
                self._reserved = number
            case b"mr":
                for at_ms, level in self._table[:-1]:
                    outputs.plan(level, now_s + at_ms / 1e3, self._reserved)
            case b"ms":
                outputs.planned.clear()
        return length


class LabJackEmulator(LibraryEmulator):
    """Its flexible lines start as analogue inputs, which a write does not drive."""

    functions = ("writeLibraryConfigS", "openS", "close", "eWriteName", "eReadName")

    def __init__(self) -> None:
        super().__init__()
        self.outputs = Outputs()
        self._registers = {"DIO_INHIBIT": 0, "DIO_ANALOG_ENABLE": 0xFF0}
        self._registers |= {"DIO_STATE": 0xFF0, "DIO_DIRECTION": 0}

    def writeLibraryConfigS(self, *_: object) -> None:
        """Nothing here can time out."""

    close = writeLibraryConfigS

    def openS(self, *_: str) -> int:
        return 1

    def eReadName(self, _handle: int, name: str) -> float:
        return self._registers.get(name, 440_012_345)

    def eWriteName(self, _handle: int, name: str, value: int) -> None:
        held = self._registers
        kept = 0 if name == "DIO_INHIBIT" else held["DIO_INHIBIT"]
        held[name] = held[name] & kept | value & ~kept
        driven = held["DIO_STATE"] & held["DIO_DIRECTION"] & ~held["DIO_ANALOG_ENABLE"]
        self.outputs.set(driven >> labjack.FIRST_DIO, time.perf_counter())


class ParallelEmulator(LibraryEmulator):
    functions = ("Out32", "Inp32")

    def __init__(self, address: int = 0x378) -> None:
        super().__init__()
        self.outputs, self._address = Outputs(), address

    def Out32(self, address: int, value: int) -> None:
        if address == self._address:
            self.outputs.set(value, time.perf_counter())

    def Inp32(self, address: int) -> int:
        return self.outputs.level if address == self._address else 0xFF
