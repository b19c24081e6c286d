"""Frontal theta of real people: its true phase, and what `ar` finds before a pulse."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import mne
import numpy as np
from scipy import stats

from thetalock.calibrate.estimators.fit import unfitted_estimator
from thetalock.dsp.decimate import Decimator
from thetalock.dsp.hindsight import hindsight_analytic
from thetalock.loop.estimators.at_pulse import estimate_at, span_before

BAND_HZ = (5.0, 8.0)


@dataclass
class Pulsed:
    """One channel of EEG, with a response from the pulse on."""

    uv: np.ndarray
    rate_hz: float
    pulse: int
    response_uv: float

    def read(self, start, stop):
        seconds = (np.arange(start, stop) - self.pulse) / self.rate_hz
        response = (seconds >= 0) * self.response_uv * np.cos(2 * np.pi * 6 * seconds)
        return (self.uv[start:stop] + response)[:, None]


class RealRhythm:
    """Fz against the average, in each recording, at `moments` random times."""

    def __init__(self, data: Path, moments: int = 600, recordings: int | None = None):
        paths = [*sorted(data.glob("eegmmidb/*R03.edf")), *sorted(data.glob("eegmat/*_1.edf"))]
        rng, self.waves, pools = np.random.default_rng(0), [], []
        for path in paths[:recordings]:
            uv, rate_hz = _frontal(path)
            wave = hindsight_analytic(uv, rate_hz, BAND_HZ)
            self.waves.append((wave, rate_hz))
            at = rng.integers(2 * rate_hz, len(uv) - 3 * rate_hz, moments)
            found = [[found_deg(Pulsed(uv, rate_hz, n, size)) for n in at] for size in (500, -500)]
            amplitude = stats.zscore(np.log(np.abs(wave[at])))
            pools.append([np.angle(wave[at], deg=True) % 360, amplitude, *found])
        self._pools = np.array(pools)

    def draw(self, rng, who, aimed):
        """True phase, amplitude as z, and the phase found before either of two opposite responses.

        Each subject is one recording. Aimed trials lie within 60° of the true trough.
        """
        recordings = rng.permutation(len(self._pools))
        rows = np.empty((4, len(who)))
        for subject in np.unique(who):
            pool, own = self._pools[recordings[subject % len(recordings)]], who == subject
            troughs = np.flatnonzero(np.abs(pool[0] - 180) < 60)
            chosen = rng.choice(troughs, own.sum()), rng.integers(pool.shape[1], size=own.sum())
            rows[:, own] = pool[:, np.where(aimed[own], *chosen)]
        return rows[0], rows[1], rows[2:]

    def markers(self, rng, gaps_s):
        """The true phase of one recording at moments this far apart, as many as fit."""
        wave, rate_hz = self.waves[rng.integers(len(self.waves))]
        at = (rate_hz * (rng.uniform(2, 4) + np.cumsum(gaps_s))).astype(int)
        return np.angle(wave[at[at < len(wave) - 3 * rate_hz]], deg=True) % 360


def _frontal(path):
    raw = mne.io.read_raw_edf(path, verbose="error")
    names = [name.removeprefix("EEG ").strip(".") for name in raw.ch_names]
    uv = 1e6 * raw.get_data()
    scalp = [not any(word in name for word in ("ECG", "A2")) for name in names]
    return uv[names.index("Fz")] - uv[scalp].mean(axis=0), raw.info["sfreq"]


def found_deg(eeg):
    stretch = eeg.read(*span_before(eeg.pulse, eeg.rate_hz))
    return estimate_at(_published(eeg.rate_hz), stretch, eeg.pulse, eeg.rate_hz).phase_deg


@cache
def _published(rate_hz):
    return unfitted_estimator("ar", np.ones(1), Decimator(rate_hz, 1).tick_rate_hz, BAND_HZ)
