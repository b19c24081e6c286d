"""FIR design and filtering in plain numpy: importing scipy.signal takes longer than a fit."""

import numpy as np

from thetalock.model.arrays import Complexes, Floats, Indices, Mask, Samples

_BLOCK_TICKS = 4096
_BATCH_WINDOWS = 64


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


def sliding_complex_dot(signals: Floats, filters: Complexes) -> Complexes:
    """Apply filters (outputs × window × components) to each full window of ticks × components.

    Row i of the result belongs to the window that starts at tick i.
    """
    outputs, window, _ = filters.shape
    size = max(_BLOCK_TICKS, 1 << (4 * window).bit_length())
    parts = np.concatenate([filters.real, filters.imag])
    response = np.fft.rfft(parts[:, ::-1], size, axis=1).transpose(1, 0, 2)
    result = np.empty((max(len(signals) - window + 1, 0), 2 * outputs))
    for start in range(0, len(result), size - window + 1):
        block = signals[start : start + size]
        spectrum = np.einsum("foc,fc->fo", response, np.fft.rfft(block, size, axis=0))
        valid = np.fft.irfft(spectrum, size, axis=0)[window - 1 : len(block)]
        result[start : start + len(valid)] = valid
    return np.asarray(result[:, :outputs] + 1j * result[:, outputs:])


def causal_filter(signal: Floats, taps: Floats) -> Floats:
    """Filter with taps (newest first), as if the signal had always been at its first value."""
    return np.convolve(np.pad(signal, (len(taps) - 1, 0), "edge"), taps, "valid")


def trailing_mean(signal: Floats, count: int) -> Floats:
    """The mean of the last `count` values. A running sum would lose digits after an artifact."""
    return causal_filter(signal, np.full(count, 1 / count))


def windows_at(signals: Floats, ends: Indices, count: int) -> Floats:
    """The `count` ticks up to each of `ends`: windows × ticks (× components), oldest first."""
    view = np.lib.stride_tricks.sliding_window_view(signals, count, axis=0)
    return np.asarray(np.moveaxis(view, -1, 1)[ends - count + 1])


def filter_at(components: Floats, ends: Indices, filters: Complexes) -> Complexes:
    """Ends × outputs, from filters (outputs × ticks × components) on the windows up to `ends`."""
    columns = filters.reshape(len(filters), -1).T.copy().view(np.float64)
    parts = [
        windows_at(components, batch, filters.shape[1]).reshape(-1, len(columns)) @ columns
        for batch in np.array_split(ends, len(ends) // _BATCH_WINDOWS + 1)
    ]
    return np.concatenate(parts).view(np.complex128)


def project(eeg_uv: Samples, weights: Floats) -> Floats:
    """Ticks (× components), in double precision without a double copy of all channels."""
    chunks = np.array_split(eeg_uv, len(eeg_uv) // _BLOCK_TICKS + 1)
    return np.concatenate([chunk.astype(np.float64) @ weights for chunk in chunks])


def any_around(events: Mask, before: int, after: int = 0, *, outside: bool = False) -> Mask:
    """Whether one lies within so many ticks of each. `outside` stands for those past the ends."""
    counts = np.cumsum(np.pad(events, (before + 1, after), constant_values=outside))
    return np.asarray(counts[before + after + 1 :] > counts[: len(events)])
