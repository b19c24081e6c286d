"""Plays a recording in place of an amplifier."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from thetalock.devices.amplifier import Block
from thetalock.devices.clock import Clock
from thetalock.devices.paced import PacedAmplifier
from thetalock.model.stream import StreamInfo


@dataclass(frozen=True)
class Playback:
    """A recording unpacked to bare float32 microvolts, so that the engine needs no file reader."""

    path: Path
    stream: StreamInfo


class FilePlayer(PacedAmplifier):
    silence_advice = "The recording has ended. Set repeat = true in the rig to play it again."

    def __init__(self, playback: Playback, repeat: bool, clock: Clock) -> None:
        super().__init__(clock, playback.stream.rate_hz, chunk_s=0.004)
        self._playback, self._repeat = playback, repeat

    def open(self) -> StreamInfo:
        stream = self._playback.stream
        values = np.memmap(self._playback.path, np.float32, "r")
        self._samples_uv = np.asarray(values).reshape(-1, len(stream.channels))
        return stream

    def close(self) -> None:
        self._samples_uv = np.empty((0, 0), np.float32)  # Windows cannot delete a mapped file

    def _make(self, count: int, arrival_s: float) -> Block | None:
        length = len(self._samples_uv)
        rows = np.arange(self._position, self._position + count)
        rows = rows % (length + 1) if self._repeat else rows[rows < length]
        samples_uv = self._samples_uv.take(rows, axis=0, mode="clip")
        samples_uv[rows == length] = np.nan  # one lost sample holds pulses across the seam
        return Block(samples_uv, arrival_s) if len(rows) else None
