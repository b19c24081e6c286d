"""The phase that a signal shows once its future is known: the truth that estimators aim at."""

import numpy as np

from thetalock.dsp.fir import analytic_spectrum, band_pass_taps, sliding_complex_dot
from thetalock.model.arrays import Complexes, Floats

HALF_SPAN_S = 1.0


def hindsight_kernel(rate_hz: float, band_hz: tuple[float, float]) -> Complexes:
    """Convolve with this for the analytic signal of the band, without delay.

    It is a 1 s band-pass run both ways, then a Hilbert transform. For the middle of a stretch
    as long as the kernel, that is `stretch @ kernel[::-1]`.
    """
    taps = band_pass_taps(int(HALF_SPAN_S * rate_hz) | 1, rate_hz, band_hz)
    count = 2 * len(taps) - 1
    size = 8 * count
    spectrum = np.fft.fft(taps, size) ** 2 * analytic_spectrum(size)
    kernel = np.fft.ifft(spectrum)[:count]
    # Offsets and drift can be a thousand times the rhythm, so a deep stop band is not enough.
    trends = np.vander(np.linspace(-1.0, 1.0, count), 2)
    smooth = trends * np.hanning(count)[:, None]
    return np.asarray(kernel - smooth @ np.linalg.solve(trends.T @ smooth, trends.T @ kernel))


def hindsight_analytic(signal: Floats, rate_hz: float, band_hz: tuple[float, float]) -> Complexes:
    """The analytic signal of the band at every sample; unreliable within 1 s of either end."""
    kernel = hindsight_kernel(rate_hz, band_hz)
    if not len(signal):
        return np.zeros(0, np.complex128)
    padded = np.pad(np.asarray(signal, np.float64), len(kernel) // 2, "reflect", reflect_type="odd")
    return sliding_complex_dot(padded[:, None], kernel[None, ::-1, None])[:, 0]
