"""What the gates measure. Each function takes one window, or a stack of them."""

import numpy as np

from thetalock.dsp.fir import analytic_spectrum, band_pass_taps
from thetalock.model.arrays import Floats, Samples

BLINK_WINDOW_S = 0.05
NOISE_WINDOW_S = 0.1
FLAT_UV = 0.005  # below the step of any EEG amplifier's noise


def ticks_in(seconds: float, tick_rate_hz: float) -> int:
    return max(1, round(seconds * tick_rate_hz))


def blink_uv(pairs_uv: Floats) -> Floats:
    """The summed range of electrode differences (... × ticks × pairs)."""
    ranges = np.maximum.reduce(pairs_uv, -2) - np.minimum.reduce(pairs_uv, -2)
    return np.add.reduce(ranges, -1)  # type: ignore[no-any-return]


def ranges_uv(extremes_uv: Samples) -> Samples:
    """Each channel's range, from the window's maxima of the signal and of its negative."""
    return extremes_uv[..., 0, :] + extremes_uv[..., 1, :]


class Instability:
    """The mean squared change, in Hz², of the band's frequency from one 16 ms step to the next."""

    WINDOW_S, FILTER_S, EDGE_S, STEP_S = 1.0, 0.32, 0.16, 0.016

    def __init__(self, tick_rate_hz: float, band_hz: tuple[float, float]) -> None:
        self.window_ticks = count = ticks_in(self.WINDOW_S, tick_rate_hz)
        taps = band_pass_taps(ticks_in(self.FILTER_S, tick_rate_hz) | 1, tick_rate_hz, band_hz)
        size = 4 * count
        kernel = np.fft.ifft(np.abs(np.fft.fft(taps, size)) ** 2 * analytic_spectrum(size))
        step, edge = ticks_in(self.STEP_S, tick_rate_hz), ticks_in(self.EDGE_S, tick_rate_hz)
        # The filter's edges would drown the rhythm's own changes, so they are left out.
        moments = np.arange(count - 1 - edge, edge - 1, -step)[::-1]
        filters = kernel[moments[None, :] - np.arange(count)[:, None]]
        trends = np.linalg.qr(np.vander(np.linspace(-1, 1, count), 2))[0]
        filters -= trends @ (trends.T @ filters)
        self._filters = np.vstack([filters.imag.T, filters.real.T]).copy()
        self._moments = len(moments)
        self._changes = np.diff(np.eye(len(moments)), 2, axis=1) / (2 * np.pi)
        self._scale = (tick_rate_hz / step) ** 2 / (len(moments) - 2)

    def __call__(self, source_uv: Floats) -> Floats:
        # The phase of a flat window is rounding error. For `verify` to find the same, each window
        # gets a product of its own, however many come at once.
        parts = np.matvec(self._filters, source_uv)
        moments = self._moments
        turns = np.arctan2(parts[..., :moments], parts[..., moments:]).dot(self._changes)
        turns -= np.rint(turns)
        squares: Floats = np.vecdot(turns, turns)
        return squares * self._scale
