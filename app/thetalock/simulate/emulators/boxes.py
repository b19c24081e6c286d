"""Trigger boxes."""

import bisect
import struct
import time
from collections.abc import Callable

from thetalock.devices.triggers import labjack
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
    """As another program may leave it: in ECP mode, its lines inputs, and ones in its latch."""

    functions = ("IsInpOutDriverOpen", "Out32", "Inp32")

    def __init__(self, address: int = 0x378) -> None:
        super().__init__()
        self.outputs, self._address, self.driver_open = Outputs(), address, True
        self.registers = {0: 0xFF, 2: 0x2C, 0x402: 0x75}  # data, control and mode, by offset

    @property
    def _drives(self) -> bool:
        return not self.registers[2] & 0x20

    def IsInpOutDriverOpen(self) -> int:
        return int(self.driver_open)

    def Out32(self, address: int, value: int) -> None:
        if self.driver_open and address - self._address in self.registers:
            self.registers[address - self._address] = value
            self.outputs.set(self.registers[0] * self._drives, time.perf_counter())

    def Inp32(self, address: int) -> int:
        if not self.driver_open:
            return 0
        if address == self._address and not self._drives:
            return 0xFF
        return self.registers.get(address - self._address, 0xFF)
