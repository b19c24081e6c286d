"""Memory that the processes share. Each ring has one writer, which never waits for a reader."""

import ctypes
import mmap
import multiprocessing
import pickle
import struct
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from thetalock.bus.stimulator_slot import StimulatorSlot
from thetalock.model.errors import FaultError
from thetalock.model.events import Tick
from thetalock.model.stimulus import Output

SPAWN = multiprocessing.get_context("spawn")
_MEGABYTE = 1024 * 1024


class OverrunError(FaultError):
    def __init__(self) -> None:
        super().__init__(
            "Data was overwritten before it could be read. Close other programs, and record to a "
            "local disk."
        )


class Board(ctypes.Structure):
    """The present state. Each field has one writer, named above it."""

    _fields_ = (
        # engine
        ("engine_beat_s", ctypes.c_double),
        ("origin_s", ctypes.c_double),  # a pulse sent at this time would coincide with sample 0
        ("sample_s", ctypes.c_double),
        ("delay_s", ctypes.c_double),
        ("lag_s", ctypes.c_double),  # the part of that delay which only the pulses have shown
        ("delay_measured", ctypes.c_int64),
        ("ticks", ctypes.c_int64),  # also those that are put off, and not in their ring yet
        ("armed", ctypes.c_int64),
        ("armings", ctypes.c_int64),
        ("tms_pulses", ctypes.c_int64),
        ("tms_sent", ctypes.c_int64),  # by this session. The count above has dropped ones too
        ("lost_samples", ctypes.c_int64),
        ("faulty_channel", ctypes.c_int64),
        ("engine_done", ctypes.c_int64),
        ("engine_hushes", ctypes.c_int64),
        # sound player
        ("sound_beat_s", ctypes.c_double),  # when the card last took samples
        ("sound_gaps", ctypes.c_int64),
        ("sound_openings", ctypes.c_int64),  # tries that have ended, well or not
        ("sound_needs_ms", ctypes.c_int64),
        ("sound_is_emulated", ctypes.c_int64),
        ("sound_problem", ctypes.c_char * 512),
        # EMG link
        ("emg_advice", ctypes.c_char * 512),
        # recorder
        ("recorder_beat_s", ctypes.c_double),
        ("disk_left_s", ctypes.c_double),
        ("flushed_samples", ctypes.c_int64),
        ("flushed_emg", ctypes.c_int64),
        ("flushed_ticks", ctypes.c_int64),
        ("flushed_bytes", ctypes.c_int64 * 3),
        ("recorder_problem", ctypes.c_char * 1024),
        # session
        ("session_beat_s", ctypes.c_double),
        ("session_stops", ctypes.c_int64),
        ("closing", ctypes.c_int64),
        ("stimulators_end", ctypes.c_int64),
        ("records_triggers", ctypes.c_int64),  # the bench check wants the amplifier's edges
        ("typing", ctypes.c_int64),  # the experimenter is, so keys are not the subject's
        # subject screen
        ("screen_hears_keys", ctypes.c_int64),
        ("screen_beat_s", ctypes.c_double),
        ("screen_stops", ctypes.c_int64),
        *((output.value, StimulatorSlot) for output in Output if output.is_stimulator),
    )

    def stimulator(self, name: str) -> StimulatorSlot:
        slot: StimulatorSlot = getattr(self, name)
        return slot

    @property
    def stops(self) -> int:
        return int(self.session_stops + self.screen_stops)

    @property
    def hushes(self) -> int:
        """A sound is silent from the moment at which this changes."""
        return self.stops + int(self.engine_hushes)


class Segment:
    """Bytes, and a count of what has been written. It is handed to a child when that starts."""

    def __init__(self, size_bytes: int, *, is_local: bool = False) -> None:
        """A local one serves this process alone, and costs no time until it is written."""
        self.is_local = is_local
        self.content: Any = (
            np.zeros(size_bytes, np.uint8)
            if is_local
            else SPAWN.RawArray(ctypes.c_uint8, size_bytes)
        )
        self.written = SPAWN.RawValue(ctypes.c_int64)

    def touch(self) -> None:
        """Or this process would wait for the system at its first use of each page."""
        np.frombuffer(memoryview(self.content), np.uint8)[:: mmap.PAGESIZE].sum()


class RowRing:
    """Rows of numbers, addressed by their number since the start."""

    def __init__(self, segment: Segment, width: int, dtype: DTypeLike) -> None:
        self._content = memoryview(segment.content)
        values = np.frombuffer(self._content, dtype)
        self._rows = values[: len(values) // width * width].reshape(-1, width)
        self._written, self._row = segment.written, struct.Struct(f"{width}{values.dtype.char}")
        # A write is under way before the count shows it, so readers keep clear of the oldest rows.
        self._length, self._most_at_once = len(self._rows), len(self._rows) // 8
        self.capacity = self._length - self._most_at_once

    @property
    def written(self) -> int:
        return int(self._written.value)

    def append(self, row: Iterable[float]) -> None:
        written = self._written.value
        self._row.pack_into(self._content, written % self._length * self._row.size, *row)
        self._written.value = written + 1

    def extend(self, rows: NDArray[Any]) -> None:
        written = self._written.value
        start, count = written % self._length, len(rows)
        while count > (room := min(self._length - start, self._most_at_once)):
            self._rows[start : start + room] = rows[:room]
            self._written.value = written = written + room
            start, count, rows = written % self._length, count - room, rows[room:]
        self._rows[start : start + count] = rows
        self._written.value = written + count

    def read(self, start: int, stop: int) -> NDArray[Any]:
        """A copy of rows that have been written."""
        first = start % len(self._rows)
        head = self._rows[first : first + stop - start]
        rows = np.concatenate([head, self._rows[: stop - start - len(head)]])
        if self.written - start > self.capacity:
            raise OverrunError
        return rows


class Mailbox:
    """Python objects in order. Each reader makes a Mailbox of its own on the segment."""

    def __init__(self, segment: Segment, position: int = 0) -> None:
        self._ring = RowRing(segment, 1, np.uint8)
        self._written = segment.written
        self.position = position

    def send(self, message: object) -> None:
        content = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
        framed = len(content).to_bytes(4) + content
        self._ring.extend(np.frombuffer(framed, np.uint8).reshape(-1, 1))

    def receive(self) -> list[Any]:
        if self._written.value == self.position:
            return []
        content = memoryview(self._ring.read(self.position, self._written.value).ravel().data)
        messages = []
        while len(content) >= 4 and len(content) >= (size := 4 + int.from_bytes(content[:4])):
            messages.append(pickle.loads(content[4:size]))
            content = content[size:]
            self.position += size
        return messages


@dataclass
class Shared:
    board: Board = field(default_factory=lambda: SPAWN.RawValue(Board))
    # Over 8 s of the widest and fastest stream.
    samples: Segment = field(default_factory=partial(Segment, 96 * _MEGABYTE))
    ticks: Segment = field(default_factory=partial(Segment, 4 * _MEGABYTE))
    commands: Segment = field(default_factory=partial(Segment, 8 * _MEGABYTE))
    to_screen: Segment = field(default_factory=partial(Segment, _MEGABYTE))
    from_engine: Segment = field(default_factory=partial(Segment, 8 * _MEGABYTE))
    from_session: Segment = field(default_factory=partial(Segment, 16 * _MEGABYTE))
    from_screen: Segment = field(default_factory=partial(Segment, _MEGABYTE))
    # From the outside link: values and poses for the engine, and the rest for the session.
    readings: Segment = field(default_factory=partial(Segment, 2 * _MEGABYTE))
    from_outside: Segment = field(default_factory=partial(Segment, 2 * _MEGABYTE))
    # To the sound player from the engine and from the session, and back to both.
    sounds: Segment = field(default_factory=partial(Segment, _MEGABYTE))
    to_player: Segment = field(default_factory=partial(Segment, 8 * _MEGABYTE))
    from_player: Segment = field(default_factory=partial(Segment, _MEGABYTE))
    # From the EMG link. Only a rig with [emg] gets room for samples, from `make_room_for_emg`.
    emg: Segment = field(default_factory=partial(Segment, 0))
    emg_states: Segment = field(default_factory=partial(Segment, _MEGABYTE // 4))
    from_emg: Segment = field(default_factory=partial(Segment, _MEGABYTE))

    @classmethod
    def in_one_process(cls) -> Self:
        makers: dict[str, Any] = {each.name: each.default_factory for each in fields(cls)}
        del makers["board"]
        return cls(**{name: make(is_local=True) for name, make in makers.items()})

    def make_room_for_emg(self) -> None:
        """Before any process starts."""
        self.emg = Segment(len(self.samples.content), is_local=self.samples.is_local)

    def emg_ring(self, channels: int) -> RowRing:
        return RowRing(self.emg, channels, np.float32)

    def sample_ring(self, channels: int) -> RowRing:
        return RowRing(self.samples, channels, np.float32)

    def tick_ring(self) -> RowRing:
        return RowRing(self.ticks, len(Tick._fields), np.float64)

    def sample_at(self, time_s: float) -> float:
        board = self.board
        return float((time_s - board.origin_s) / board.sample_s) if board.sample_s else float("nan")

    def stamp(self, time_s: float) -> tuple[float, float, int]:
        """What follows the event in a `Stamped`."""
        return time_s, self.sample_at(time_s), self.board.ticks
