"""Judges each electrode from a few seconds of EEG."""

from dataclasses import dataclass

import numpy as np

from thetalock.dsp.gate_values import FLAT_UV
from thetalock.model.arrays import Floats, Mask, Samples

_SEGMENT_S = 0.5
_NOISE_BAND_HZ = (4.0, 100.0)
_FAST_HZ = 30.0
_MAINS_HZ, _MAINS_WIDTH_HZ = (50.0, 60.0, 100.0), 3.0
_TIMES_USUAL, _HARMLESS_UV = 4.0, 20.0


@dataclass(frozen=True, eq=False)
class SignalReport:
    noise_uv: Floats  # RMS for each channel, without mains
    fast_uv: Floats  # the part of that above the rhythms
    mains_uv: Floats
    flat: Mask  # or missing
    faults: dict[int, str]  # the channels proposed as bad, and why


def check_signal(samples_uv: Samples, rate_hz: float, scalp: Mask) -> SignalReport:
    """Medians over half seconds, so that a blink does not condemn an electrode."""
    length = round(_SEGMENT_S * rate_hz)
    segments = samples_uv[: len(samples_uv) // length * length].reshape(-1, length, len(scalp))
    if not (known := np.isfinite(segments)).all():
        whole = np.where(known.all(axis=1, keepdims=True), segments, 0)
        segments = whole[np.all(np.any(known, axis=2), axis=1)]  # those without lost samples
    if not len(segments):
        segments = np.zeros((1, length, len(scalp)), np.float32)
    flat = np.median(np.ptp(segments, axis=1), axis=0) < FLAT_UV
    taper = np.hanning(length)[:, None]
    spectra = np.fft.rfft((segments - segments.mean(axis=1, keepdims=True)) * taper, axis=1)
    hz = np.fft.rfftfreq(length, 1 / rate_hz)
    hz = hz[hz <= _NOISE_BAND_HZ[1]]
    power = np.median(np.abs(spectra[:, : len(hz)]) ** 2, axis=0) * 2 / (length * (taper**2).sum())
    near = [np.abs(hz - line_hz) <= _MAINS_WIDTH_HZ for line_hz in _MAINS_HZ]
    band = (hz >= _NOISE_BAND_HZ[0]) & ~np.any(near, axis=0)
    noise_uv = np.sqrt(power[band].sum(axis=0))
    fast_uv = np.sqrt(power[band & (hz >= _FAST_HZ)].sum(axis=0))
    mains_uv = np.sqrt(np.maximum(power[near[0]].sum(axis=0), power[near[1]].sum(axis=0)))
    faults: dict[int, str] = {}
    for name, values in (("full of mains", mains_uv), ("noisy", noise_uv)):
        usual_uv = np.median(values[scalp & ~flat]) if (scalp & ~flat).any() else 0.0
        high = scalp & (values > max(_TIMES_USUAL * usual_uv, _HARMLESS_UV))
        faults |= dict.fromkeys(np.flatnonzero(high).tolist(), name)
    faults |= dict.fromkeys(np.flatnonzero(scalp & flat).tolist(), "flat")
    return SignalReport(noise_uv, fast_uv, mains_uv, flat, dict(sorted(faults.items())))
