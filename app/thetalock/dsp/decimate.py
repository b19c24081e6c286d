"""From the amplifier's rate to the loop's, causally."""

import numpy as np

from thetalock.model.arrays import Floats, Samples

TICK_RATE_HZ = 250.0
# Rows of a frame. The minimum is negated, so that one `max` finds both extremes of a window.
SMOOTH, HIGH, MINUS_LOW = range(3)
_CACHED_VALUES = 65_536


class Decimator:
    """Makes one frame (3 × channels) of each `step` samples, however they are chunked.

    The anti-aliasing filter is a triangle. Its zeros lie at multiples of the tick rate, which
    are what would fold onto the EEG bands, and it delays every frequency by `delay_s`.
    """

    def __init__(self, rate_hz: float, channels: int) -> None:
        self.step = step = max(1, round(rate_hz / TICK_RATE_HZ))
        self.tick_rate_hz = rate_hz / step
        self.delay_s = (step - 1) / rate_hz
        self._slopes = np.array([np.arange(step, 0, -1), np.arange(step)]) / step**2
        self._waiting = np.empty((step, channels), np.float32)
        self._count, self._most_at_once = 0, 1 + _CACHED_VALUES // max(self._waiting.size, 1)
        self._rising: Floats | None = None
        self._nothing = np.empty((0, 3, channels), np.float32)
        self._frame = np.empty((1, 3, channels), np.float32)
        self._frame_rows = tuple(self._frame[0])

    def push(self, samples: Samples) -> Samples:
        """Ticks × 3 × channels, for the ticks that these samples complete."""
        total = self._count + len(samples)
        if total < self.step:
            self._waiting[self._count : total] = samples
            self._count = total
            return self._nothing
        if total == self.step and self._rising is not None:
            self._waiting[self._count :] = samples
            self._count = 0
            return self._one_frame(self._rising)
        if self._count:
            samples = np.concatenate([self._waiting[: self._count], samples])
        ticks, self._count = divmod(total, self.step)
        if self._count:
            self._waiting[: self._count], samples = samples[-self._count :], samples[: -self._count]
        blocks, most = samples.reshape(ticks, self.step, -1), self._most_at_once
        if ticks <= most:
            return self._frames(blocks)
        return np.concatenate([self._frames(blocks[n : n + most]) for n in range(0, ticks, most)])

    @np.errstate(invalid="ignore")  # infinite samples become NaN, which holds pulses
    def _frames(self, blocks: Samples) -> Samples:
        """Ticks × samples × channels. NumPy is quickest where whole planes lie side by side."""
        planes = np.empty((3, len(blocks), blocks.shape[2]), np.float32)
        smooth, high, minus_low = planes
        by_place = blocks.swapaxes(0, 1).copy()
        np.maximum.reduce(by_place, out=high)
        np.negative(np.minimum.reduce(by_place), out=minus_low)
        if self.step == 1:
            smooth[...] = high
            return planes.swapaxes(0, 1).copy()
        halves = np.empty((2, len(blocks) + 1, blocks.shape[2]))
        falling, rising = halves
        np.matmul(self._slopes, blocks, out=halves[:, 1:].swapaxes(0, 1))
        rising[0] = rising[1] if self._rising is None else self._rising
        smooth[...], self._rising = falling[1:] + rising[:-1], rising[-1]
        return planes.swapaxes(0, 1).copy()

    @np.errstate(invalid="ignore")
    def _one_frame(self, rising: Floats) -> Samples:
        """The same result in half the calls, for the live case: a packet completes one tick."""
        smooth, high, minus_low = self._frame_rows
        np.maximum.reduce(self._waiting, out=high)
        np.negative(np.minimum.reduce(self._waiting), out=minus_low)
        halves = self._slopes.dot(self._waiting)
        smooth[...], self._rising = halves[0] + rising, halves[1]
        return self._frame.copy()
