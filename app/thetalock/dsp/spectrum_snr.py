"""A rhythm's signal-to-noise ratio: the multitaper spectrum over its IRASA background."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import minimum_filter1d, uniform_filter1d

from thetalock.model.arrays import Floats, Mask

SEGMENT_S, HALF_BANDWIDTH, TAPERS = 5.0, 3.0, 5
IRASA_FACTORS = np.array([tenths / 10 for tenths in range(11, 30) if tenths != 20])
_HIGH_PASS_HZ = 0.5
_FADE_S = 0.1


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Densities in µV²/Hz. Without a segment's worth of clean signal: empty, and NaN."""

    frequencies_hz: Floats
    power: Floats
    aperiodic: Floats
    snr_db: float
    peak_hz: float


def spectrum_snr(
    source_uv: Floats, clean: Mask, rate_hz: float, band_hz: tuple[float, float]
) -> Spectrum:
    size = round(SEGMENT_S * rate_hz)
    clean = clean & np.isfinite(source_uv)
    fade = fade_at_gaps(clean, rate_hz)
    if fade.sum() < size or not np.ptp(source_uv[clean]):
        return Spectrum(np.zeros(0), np.zeros(0), np.zeros(0), math.nan, math.nan)
    power = _multitaper(without_gaps(source_uv, clean, rate_hz), fade, size) * 2 / rate_hz
    every_hz = np.linspace(0.0, rate_hz / 2, size + 1)
    shown = (every_hz >= 1.0) & (every_hz <= min(max(30.0, 1.5 * band_hz[1]), 0.44 * rate_hz))
    frequencies, aperiodic = every_hz[shown], irasa(every_hz, power, every_hz[shown])
    ratio = power[shown] / aperiodic
    # The tapers give a sharp line a flat top, whose highest point could be anywhere on it.
    smoothed = uniform_filter1d(ratio, round(2 * HALF_BANDWIDTH) + 1)
    in_band = (frequencies >= band_hz[0] - 1e-9) & (frequencies <= band_hz[1] + 1e-9)
    peak = np.argmax(smoothed * in_band)
    snr_db = 10 * math.log10(ratio[peak])
    return Spectrum(frequencies, power[shown], aperiodic, snr_db, float(frequencies[peak]))


def irasa(every_hz: Floats, power: Floats, at_hz: Floats) -> Floats:
    """The aperiodic part of spectra (frequencies first, evenly spaced from 0 Hz).

    Resampling a signal by h and 1/h only stretches its spectrum, so the spectrum is read at
    f·h and f/h instead. That is quick, and needs no unbroken signal.
    """

    def read(hz: Floats) -> Floats:
        index, share = np.divmod(hz / every_hz[1], 1)
        index, share = index.astype(np.intp), share.reshape(-1, *[1] * (power.ndim - 1))
        return np.asarray(power[index] * (1 - share) + power[index + 1] * share)

    background = []
    for hz in at_hz:
        factors = IRASA_FACTORS[hz * IRASA_FACTORS < every_hz[-1]]
        background.append(np.median(np.sqrt(read(hz * factors) * read(hz / factors)), axis=0))
    return np.array(background)


def without_gaps(signal_uv: Floats, clean: Mask, rate_hz: float) -> Floats:
    """High-passed, with the signal held level through what is not clean, so nothing rings."""
    from scipy.signal import butter, sosfiltfilt  # slow, and only a calibration needs it

    steps = np.diff(np.where(clean, signal_uv, 0.0), prepend=0.0)
    steps[~(clean & np.concatenate([[False], clean[:-1]]))] = 0.0
    high_pass = butter(2, _HIGH_PASS_HZ, "highpass", fs=rate_hz, output="sos")
    return np.asarray(sosfiltfilt(high_pass, np.cumsum(steps)))


def fade_at_gaps(clean: Mask, rate_hz: float) -> Floats:
    """1 where clean, 0 where not, with ramps on the clean side."""
    width = round(_FADE_S * rate_hz) | 1
    if not len(clean):
        return np.zeros(0)
    return np.asarray(uniform_filter1d(minimum_filter1d(clean.astype(np.float64), width), width))


def _multitaper(signal: Floats, fade: Floats, size: int) -> Floats:
    from scipy.signal.windows import dpss  # likewise

    fades = sliding_window_view(fade, size)[:: size // 2]
    shares = fades.mean(axis=1)
    # Gaps blur a peak, so use the more complete segments; with many blinks none is whole.
    kept = shares >= min(0.9, np.median(shares[shares >= shares.max() / 4]))
    segments = sliding_window_view(signal, size)[:: size // 2][kept]
    total, energy = np.zeros(size + 1), 0.0
    for taper in dpss(size, HALF_BANDWIDTH, TAPERS):
        windows = fades[kept] * taper
        total += np.sum(np.abs(np.fft.rfft(segments * windows, 2 * size)) ** 2, axis=0)
        energy += np.sum(windows**2)
    return total / energy
