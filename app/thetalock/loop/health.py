"""Finds lost, flat, railed and non-finite samples, and measures noise."""

import math
from collections import defaultdict

import numpy as np

from thetalock.dsp.gate_values import FLAT_UV
from thetalock.loop.window import Window
from thetalock.model.arrays import Indices, Samples
from thetalock.model.gates import Hold

_FLAT, _RAILED = int(Hold.FLAT), int(Hold.RAILED)


class SignalHealth:
    """`look_ahead` examines coming frames. What it finds holds from the tick of that frame on."""

    def __init__(
        self, watched: Indices, rail_uv: tuple[float, ...] | None, range_ticks: int, hold_ticks: int
    ) -> None:
        self._watched = watched
        self._rail_uv = np.full(len(watched), np.inf, np.float32)
        if rail_uv is not None:
            self._rail_uv[:] = np.array(rail_uv)[watched]
        self._lowest_rail_uv = float(self._rail_uv.min())
        self._extremes = Window(range_ticks, 2 * len(watched), fill=-np.inf, dtype=np.float32)
        self._spans, self._range_ticks = self._extremes.spans(range_ticks), range_ticks
        self._ticks = 0
        self._finite = False
        self._found: dict[int, list[tuple[int, int | None]]] = defaultdict(list)  # by tick
        self._hold_ticks = hold_ticks + 1  # a bad sample also spoils the next frame
        self._held_until: dict[int, int] = {}
        self._source_uv, self._source_moved = [math.nan, math.nan], [0, 0]
        self.holds = 0
        self.faulty_channel = -1  # the channel behind the latest flat, railed or non-finite hold

    def look_ahead(self, frames: Samples) -> tuple[bool, list[float]]:
        """Takes the frames of the next ticks, as far as all can be used or none can.

        Returns which it is, and for each frame taken the largest range of any watched channel.
        """
        newest, usable = frames[:, 1:].take(self._watched, 2), True
        peak_uv = newest.item(newest.argmax())  # several times quicker than `max`
        if peak_uv >= self._lowest_rail_uv or not (math.isfinite(peak_uv) and self._finite):
            newest, usable = self._examine(frames, newest)
        spans = self._spans[self._extremes.extend(newest.reshape(len(newest), -1))]
        if not usable:
            return False, [math.nan] * len(newest)
        widest, channels = np.maximum.reduce(spans, 1), len(self._watched)
        ranges = widest[:, :channels] + widest[:, channels:]
        if ranges.item(ranges.argmin()) < FLAT_UV:
            flat = (ranges.min(axis=1) < FLAT_UV) & np.isfinite(spans[:, :, 0]).all(axis=1)
            for row in np.flatnonzero(flat).tolist():
                self._find(row, _FLAT, int(ranges[row].argmin()))
        return True, np.maximum.reduce(ranges, 1).tolist()

    def advance(self) -> None:
        """To the next tick."""
        self._ticks = ticks = self._ticks + 1
        if self.holds:
            self._held_until = {hold: end for hold, end in self._held_until.items() if end > ticks}
            self.holds = sum(self._held_until)
        if self._found:
            for hold, watched_index in self._found.pop(ticks, ()):
                self._hold(hold, watched_index)

    def check_source(self, source_uv: float, signal: int = 0) -> None:
        """Bridged electrodes are each alive, while their difference is flat."""
        if not abs(source_uv - self._source_uv[signal]) < FLAT_UV:
            self._source_uv[signal], self._source_moved[signal] = source_uv, self._ticks
        elif self._ticks - self._source_moved[signal] >= self._range_ticks:
            self._hold(_FLAT)

    def _examine(self, frames: Samples, newest: Samples) -> tuple[Samples, bool]:
        finite = np.isfinite(newest.max(axis=(1, 2)))
        # A frame's smooth value draws on the frame before, so that must be finite too.
        usable = finite & np.append(self._finite, finite[:-1])
        count = int((usable != usable[0]).argmax()) or len(usable)
        newest, self._finite = newest[:count], bool(finite[count - 1])
        for row in np.flatnonzero(~finite[:count]).tolist():
            invalid = ~(np.isfinite(frames[row, 1]) & np.isfinite(frames[row, 2]))
            if invalid.all():
                self._find(row, int(Hold.LOST))
            else:
                self._find(row, int(Hold.NOT_FINITE), int(invalid[self._watched].argmax()))
            newest[row] = -np.inf
        if usable[0]:
            railed = newest.max(axis=1) >= self._rail_uv
            for row in np.flatnonzero(railed.any(axis=1)).tolist():
                self._find(row, _RAILED, int(railed[row].argmax()))
        return newest, bool(usable[0])

    def _find(self, row: int, hold: int, watched_index: int | None = None) -> None:
        self._found[self._ticks + 1 + row].append((hold, watched_index))

    def _hold(self, hold: int, watched_index: int | None = None) -> None:
        self._held_until[hold] = self._ticks + self._hold_ticks
        self.holds |= hold
        if watched_index is not None:
            self.faulty_channel = int(self._watched[watched_index])
