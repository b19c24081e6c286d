"""A sound's samples, scaled so that its level is that of a full-scale tone."""

import math

import numpy as np

from thetalock.dsp.masking import SOUND_RATE_HZ
from thetalock.model.arrays import Floats, Samples
from thetalock.model.sensory import Sound

_LOUDEST_S = 0.01
_TONE_RMS = math.sqrt(0.5)
_EARS = {"both": (1.0, 1.0), "left": (1.0, 0.0), "right": (0.0, 1.0)}


def samples_of(sound: Sound, recorded: Floats | None = None) -> Samples:
    """Samples × two ears. `recorded` is its file's, as samples × channels."""
    ramp = 0 if sound.wave == "click" else round(sound.ramp_ms / 1e3 * SOUND_RATE_HZ)
    if recorded is None:
        wave = _computed(sound, max(round(sound.lasts_s * SOUND_RATE_HZ), 1))[:, None]
        wave = _faded(_faded(wave, ramp)[::-1], ramp)[::-1]
    else:
        wave = recorded[:, :2] * _TONE_RMS / _loudest_rms(recorded[:, :2])
        if len(wave) > sound.lasts_s * SOUND_RATE_HZ:
            wave = _faded(wave[: round(sound.lasts_s * SOUND_RATE_HZ)], ramp)
    return np.asarray(wave * _EARS[sound.ear], np.float32)


def gain(level_db: float, full_scale_db: float) -> float:
    return float(10 ** ((level_db - full_scale_db) / 20))


def _computed(sound: Sound, count: int) -> Floats:
    if sound.wave == "click":
        return np.ones(count)
    if sound.wave == "tone":
        return np.sin(math.tau * sound.tone_hz * (np.arange(count) + 0.5) / SOUND_RATE_HZ)
    noise = np.random.default_rng(0).standard_normal(count)  # the same in every trial and visit
    if sound.wave == "pink-noise":
        hz = np.fft.rfftfreq(count, 1 / SOUND_RATE_HZ)
        noise = np.fft.irfft(np.fft.rfft(noise) * (hz >= 20) / np.sqrt(np.maximum(hz, 20)), count)
    return np.asarray(noise * _TONE_RMS / np.sqrt(np.mean(noise**2)))


def _faded(wave: Floats, ramp: int) -> Floats:
    """At its end, by half a cosine."""
    ramp = min(ramp, len(wave) // 2)
    to_go = np.arange(len(wave), 0, -1) / (ramp + 1)
    return np.asarray(wave * (0.5 - 0.5 * np.cos(np.pi * np.minimum(to_go, 1.0)))[:, None])


def _loudest_rms(wave: Floats) -> float:
    width = min(round(_LOUDEST_S * SOUND_RATE_HZ), len(wave))
    summed = np.cumsum(np.vstack([np.zeros(wave.shape[1]), wave**2]), axis=0)
    return math.sqrt((summed[width:] - summed[:-width]).max() / width)
