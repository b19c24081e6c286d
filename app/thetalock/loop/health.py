"""Finds lost, flat, railed and non-finite samples, and measures noise."""

import math

import numpy as np

from thetalock.dsp.gate_values import FLAT_UV
from thetalock.model.arrays import Indices, Samples
from thetalock.model.gates import Hold

_FLAT, _RAILED = int(Hold.FLAT), int(Hold.RAILED)


class SignalHealth:
    def __init__(
        self, watched: Indices, rail_uv: tuple[float, ...] | None, range_ticks: int, hold_ticks: int
    ) -> None:
        self._watched = watched
        self._rail_uv = np.full(len(watched), np.inf, np.float32)
        if rail_uv is not None:
            self._rail_uv[:] = np.array(rail_uv)[watched]
        self._lowest_rail_uv = float(self._rail_uv.min())
        self._extremes = np.full((range_ticks, 2, len(watched)), -np.inf, np.float32)
        self._slots = list(self._extremes)
        self._widest = np.empty((2, len(watched)), np.float32)
        self._highs, self._minus_lows = self._widest
        self._ticks = 0
        self._finite = False
        self._hold_ticks = hold_ticks + 1  # a bad sample also spoils the next frame
        self._held_until: dict[int, int] = {}
        self._source_uv, self._source_moved = [math.nan, math.nan], [0, 0]
        self.faulty_channel = -1  # the channel behind the latest flat, railed or non-finite hold

    def check_channels(self, frame: Samples) -> tuple[bool, float]:
        """Whether this frame can be used, and the largest range of any watched channel."""
        newest = self._slots[self._ticks % len(self._slots)]
        self._ticks += 1
        frame[1:].take(self._watched, 1, newest, "clip")
        # A frame's smooth value draws on the frame before, so that must be finite too.
        peak_uv, follows_finite = newest.item(newest.argmax()), self._finite
        self._finite = math.isfinite(peak_uv)
        if not self._finite:
            self._note_invalid(frame)
            newest[:] = -np.inf
        if not (self._finite and follows_finite):
            return False, math.nan
        if peak_uv >= self._lowest_rail_uv and (railed := (newest >= self._rail_uv)).any():
            self._hold(_RAILED, int(railed.any(axis=0).argmax()))
        np.maximum.reduce(self._extremes, out=self._widest)
        ranges = self._highs + self._minus_lows
        stillest = ranges.argmin()  # several times quicker than `min`
        if ranges.item(stillest) < FLAT_UV and np.isfinite(self._extremes[:, 0, 0]).all():
            self._hold(_FLAT, int(stillest))
        return True, ranges.item(ranges.argmax())

    def check_source(self, source_uv: float, signal: int = 0) -> None:
        """Bridged electrodes are each alive, while their difference is flat."""
        if not abs(source_uv - self._source_uv[signal]) < FLAT_UV:
            self._source_uv[signal], self._source_moved[signal] = source_uv, self._ticks
        elif self._ticks - self._source_moved[signal] >= len(self._extremes):
            self._hold(_FLAT)

    def holds(self) -> int:
        if not self._held_until:
            return 0
        self._held_until = {
            hold: end for hold, end in self._held_until.items() if end > self._ticks
        }
        return sum(self._held_until)

    def _note_invalid(self, frame: Samples) -> None:
        invalid = ~(np.isfinite(frame[1]) & np.isfinite(frame[2]))
        if invalid.all():
            self._hold(int(Hold.LOST))
        else:
            self._hold(int(Hold.NOT_FINITE), int(invalid[self._watched].argmax()))

    def _hold(self, hold: int, watched_index: int | None = None) -> None:
        self._held_until[hold] = self._ticks + self._hold_ticks
        if watched_index is not None:
            self.faulty_channel = int(self._watched[watched_index])
