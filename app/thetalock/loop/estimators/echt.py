"""The endpoint-corrected Hilbert transform (Schreglmann et al. 2021) as a window filter."""

import numpy as np

from thetalock.dsp.fir import analytic_spectrum
from thetalock.loop.estimators.readout import lead_ticks
from thetalock.model.arrays import Complexes, Floats

_WINDOW_S = 1.0


def echt_filters(rate_hz: float, band_hz: tuple[float, float]) -> Complexes:
    """Leads × ticks × 1. Later leads turn the endpoint on at the band's centre frequency."""
    count = round(_WINDOW_S * rate_hz)
    frequency_hz = np.fft.fftfreq(count, 1 / rate_hz).astype(np.float64)
    response = _butterworth(frequency_hz, rate_hz, band_hz)
    endpoint = np.fft.ifft(analytic_spectrum(count) * response)[::-1]
    turn = np.pi * sum(band_hz) / rate_hz
    # A cosine is half a positive frequency; without this division the phase is biased.
    gain = endpoint @ np.exp(1j * turn * np.arange(1 - count, 1)) / 2
    ahead = np.exp(1j * turn * lead_ticks(rate_hz))
    return np.asarray(np.outer(ahead, endpoint / gain)[:, :, None])


def _butterworth(frequency_hz: Floats, rate_hz: float, band_hz: tuple[float, float]) -> Complexes:
    """The response of a causal digital Butterworth band-pass of order 2."""
    low, high = np.tan(np.pi * np.array(band_hz) / rate_hz)
    s = 1j * np.tan(np.pi * frequency_hz / rate_hz)
    width, resonance = s * (high - low), s * s + low * high
    return np.asarray(width**2 / (resonance**2 + np.sqrt(2) * resonance * width + width**2))
