"""Noise with the spectrum of the coil's click, which loops without a seam."""

import math

import numpy as np

from thetalock.model.arrays import Floats

SOUND_RATE_HZ = 48_000
_SECONDS = 20
_GAPS_S = (0.0001, 0.005)
_SPEEDS = (0.8, 1.0, 1.25)
_RMS = 0.2  # of full scale, which leaves room for peaks of five SD
MASKING_DBFS = 10 * math.log10(2 * _RMS**2)  # against a full-scale tone


def synthetic_click() -> Floats:
    """A coil's casing rings at a few kHz, for a few milliseconds."""
    time_s = np.arange(round(0.02 * SOUND_RATE_HZ)) / SOUND_RATE_HZ
    modes = ((900, 0.004, 0.4), (2400, 0.0015, 1.0), (4100, 0.001, 0.8), (6800, 0.0006, 0.5))
    rings = [a * np.exp(-time_s / tau) * np.sin(2 * np.pi * hz * time_s) for hz, tau, a in modes]
    return np.asarray(np.sum(rings, axis=0))


def cut_click(sound: Floats) -> Floats:
    """The 50 ms around a recording's loudest moment."""
    sound = sound - sound.mean()
    start = max(0, int(np.abs(sound).argmax()) - round(0.002 * SOUND_RATE_HZ))
    return np.array(sound[start : start + round(0.05 * SOUND_RATE_HZ)])


def masking_noise(click: Floats, click_share: float, rng: np.random.Generator) -> Floats:
    """Clicks at random gaps and three speeds, mixed with white noise. Within ±1."""
    count = _SECONDS * SOUND_RATE_HZ
    spectrum = np.zeros(count // 2 + 1, np.complex128)
    for speed in _SPEEDS:
        onsets = np.cumsum(rng.uniform(*_GAPS_S, round(_SECONDS / _GAPS_S[0]))) * SOUND_RATE_HZ
        train = np.bincount(onsets[onsets < count].astype(int), minlength=count)
        played = np.interp(np.arange(0, len(click), speed), np.arange(len(click)), click)
        spectrum += np.fft.rfft(train) * np.fft.rfft(played, count)  # circular, so the end wraps
    spectrum[0] = 0
    clicks = np.fft.irfft(spectrum, count)
    noise = click_share * clicks / clicks.std() + (1 - click_share) * rng.standard_normal(count)
    return np.asarray(np.clip(noise * _RMS / noise.std(), -1, 1))
