"""Keeps EEG at the loop's rate, for fitting."""

from collections import deque

import numpy as np

from thetalock.dsp.decimate import Decimator
from thetalock.model.arrays import Samples
from thetalock.session.link import Link

_BATCH_S = 0.25


class Collector:
    """From the present sample on. Call `poll` often; the oldest frames go beyond `most_s`."""

    def __init__(self, link: Link, most_s: float) -> None:
        self._ring, self._rate_hz = link.samples, link.stream.rate_hz
        self._decimator = Decimator(self._rate_hz, len(link.stream.channels))
        self._parts: deque[Samples] = deque()
        self._most_ticks = round(most_s * self._decimator.tick_rate_hz)
        self._ticks = 0
        self._blanks: deque[tuple[int, int]] = deque(maxlen=16)
        self.first_sample = self.next_sample = self._ring.written

    @property
    def seconds(self) -> float:
        return (self.next_sample - self.first_sample) / self._rate_hz

    def blank(self, from_sample: int, until_sample: int) -> None:
        """Leaves out a stretch that has not been collected yet."""
        self._blanks.append((from_sample, until_sample))

    def poll(self) -> None:
        batch = round(_BATCH_S * self._rate_hz)
        if self._ring.written - self.next_sample > 0.9 * self._ring.capacity:
            self.next_sample = self._ring.written - 2 * batch
            self.blank(self.next_sample, self.next_sample + 1)
        while self._ring.written - self.next_sample >= 2 * batch:  # one behind, for `blank`
            first = self.next_sample
            samples_uv = self._ring.read(first, first + batch)
            for start, stop in self._blanks:
                samples_uv[max(start - first, 0) : max(stop - first, 0)] = np.nan
            self._parts.append(self._decimator.push(samples_uv))
            self.next_sample += batch
            self._ticks += len(self._parts[-1])
        while self._ticks > self._most_ticks:
            self._ticks -= len(self._parts.popleft())

    def parts(self) -> list[Samples]:
        return list(self._parts)
