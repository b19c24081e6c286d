"""A Pulse Pal 2, with the hazards of its firmware 2.0.1."""

import struct

from thetalock.devices.triggers import pulse_pal
from thetalock.devices.triggers.pulse_pal import TICK_S
from thetalock.simulate.emulators.boxes import SerialBox

_PULSE_GAP = 7
_TABLE_ENTRIES = 5001
_HIGH = pulse_pal.level(2)


class PulsePalEmulator(SerialBox):
    """It has a default train, remembers triggers, halts, and looks one entry past a train."""

    def __init__(self) -> None:
        super().__init__()
        self.halted = False
        self._onsets = {number: [0] * _TABLE_ENTRIES for number in (1, 2)}
        self._voltages: dict[int, tuple[int, ...]] = {1: (), 2: ()}
        self._remembered = self._stuck = 0  # both by line
        self.restore_defaults()

    def restore_defaults(self) -> None:
        usual = {pulse_pal.WIDTH: 2, _PULSE_GAP: 20, pulse_pal.TRAIN_LENGTH: 20_000}
        self.parameters = {output: usual | {pulse_pal.LINK_1: 1} for output in range(1, 5)}

    @property
    def _busy(self) -> int:
        return self._stuck | sum({lines for _, lines, _ in self.outputs.planned})

    def _pass_time(self, now_s: float) -> None:
        super()._pass_time(now_s)
        self.halted |= bool(self._buffer) and now_s - self._heard_s > 0.5
        self._start_remembered(now_s)

    def _obey(self, pending: bytes, now_s: float) -> int:
        if self.halted or pending[0] != 0xD5:
            return 1
        try:
            used = self._command(pending, now_s)
        except (struct.error, IndexError):
            return 0
        self._start_remembered(now_s)  # it takes one command a tick, and looks after each
        return used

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
                values = struct.unpack_from(layout, pending)[3:]
                self._onsets[pending[1] - 74][:count] = values[:count]
                self._voltages[pending[1] - 74] = values[count:]
            case 77:
                layout += "B"
                self._remembered |= pending[2] & 0xF
            case 79:
                output, value = struct.unpack_from(layout := "<BBBH", pending)[2:]
                self.outputs.set(0xF * (value > _HIGH), now_s, 1 << output >> 1)
            case 80 | 81:
                self._stuck = 0
                self.outputs.planned.clear()
                self.outputs.set(0, now_s)
        if pending[1] in (74, 75, 76, 79):
            self._send(pulse_pal.ACK)
        return struct.calcsize(layout)

    def _start_remembered(self, now_s: float) -> None:
        if not (free := self._remembered & ~self._busy):
            return
        self._remembered &= ~free
        for line in (line for line in range(4) if free >> line & 1):
            values = self.parameters[line + 1]
            start_s = now_s + values.get(pulse_pal.DELAY, 0) * TICK_S
            for tick, high in self._edges(line, values):
                self.outputs.plan(0xF * high, start_s + tick * TICK_S, 1 << line)
        self.outputs.play(now_s)

    def _edges(self, line: int, values: dict[int, int]) -> list[tuple[int, bool]]:
        width = values[pulse_pal.WIDTH]
        if not (number := values.get(pulse_pal.CUSTOM_TRAIN)):
            ticks = range(0, values[pulse_pal.TRAIN_LENGTH], width + values[_PULSE_GAP])
            return [edge for tick in ticks for edge in ((tick, True), (tick + width, False))]
        edges, onsets, falls = [], self._onsets[number], True
        for index, voltage in enumerate(self._voltages[number]):
            falls = (onsets[index + 1] - onsets[index]) % 2**32 > width
            edges += [(onsets[index], voltage > _HIGH)] + [(onsets[index] + width, False)] * falls
        self._stuck |= (not falls) << line
        return edges
