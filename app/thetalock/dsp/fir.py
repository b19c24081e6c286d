"""FIR design and filtering in plain numpy: importing scipy.signal takes longer than a fit."""

import numpy as np

from thetalock.model.arrays import Complexes, Floats

_BLOCK_TICKS = 4096


def band_pass_taps(count: int, rate_hz: float, band_hz: tuple[float, float]) -> Floats:
    """A Hamming-windowed band-pass with unit gain at the middle of the band."""
    low, high = band_hz
    time_s = (np.arange(count) - (count - 1) / 2) / rate_hz
    ideal = high * np.sinc(2 * high * time_s) - low * np.sinc(2 * low * time_s)
    taps = ideal * np.hamming(count)
    return np.asarray(taps / (taps @ np.cos(np.pi * (low + high) * time_s)))


def analytic_spectrum(count: int) -> Floats:
    """The factor on each FFT bin that turns a real signal into its analytic signal."""
    factors = 1.0 + np.sign(np.fft.fftfreq(count))
    if count % 2 == 0:
        factors[count // 2] = 1.0
    return np.asarray(factors)


def sliding_dot(signals: Floats, filters: Floats) -> Floats:
    """Apply filters (outputs × window × components) to each full window of ticks × components.

    Row i of the result belongs to the window that starts at tick i.
    """
    outputs, window, _ = filters.shape
    size = max(_BLOCK_TICKS, 1 << (4 * window).bit_length())
    response = np.fft.rfft(filters[:, ::-1], size, axis=1).transpose(1, 0, 2)
    result = np.empty((max(len(signals) - window + 1, 0), outputs))
    for start in range(0, len(result), size - window + 1):
        block = signals[start : start + size]
        spectrum = np.einsum("foc,fc->fo", response, np.fft.rfft(block, size, axis=0))
        valid = np.fft.irfft(spectrum, size, axis=0)[window - 1 : len(block)]
        result[start : start + len(valid)] = valid
    return result


def sliding_complex_dot(signals: Floats, filters: Complexes) -> Complexes:
    """`sliding_dot` for complex filters."""
    parts = sliding_dot(signals, np.concatenate([filters.real, filters.imag]))
    return np.asarray(parts[:, : len(filters)] + 1j * parts[:, len(filters) :])


def causal_filter(signal: Floats, taps: Floats) -> Floats:
    """Filter with taps (newest first), as if the signal had always been at its first value."""
    return np.convolve(np.pad(signal, (len(taps) - 1, 0), "edge"), taps, "valid")


def trailing_mean(signal: Floats, count: int) -> Floats:
    """The mean of the last `count` values. A running sum would lose digits after an artifact."""
    return causal_filter(signal, np.full(count, 1 / count))
