"""From an analytic signal, predicted at a grid of leads, to one `Estimate`."""

import cmath
import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TypeVar

import numpy as np

from thetalock.loop.estimators.base import MAX_LEAD_S, Estimate
from thetalock.model.arrays import Floats, Indices

_LEAD_STEP_S = 0.008
_RANDOM_PHASE_DEG = 180.0
_STEEPNESS = 1.1
_NOISE_EXPONENT = 0.25  # on power: one window says only so much about the noise to come
_Number = TypeVar("_Number", float, Floats)


def lead_ticks(rate_hz: float) -> Indices:
    """The leads at which estimators predict: evenly spaced, from 0 to past the longest."""
    step = max(1, round(_LEAD_STEP_S * rate_hz))
    return step * np.arange(int(MAX_LEAD_S * rate_hz / step) + 2)


def strength(amplitude_uv: _Number, noise_uv2: _Number) -> _Number:
    """The rhythm against the power of what its own past did not predict."""
    ratio: _Number = amplitude_uv / (noise_uv2 + 1e-12) ** _NOISE_EXPONENT
    return ratio


def scatter_deg(snr: _Number) -> _Number:
    """The circular SD of the phase error: close to that of a vector in round Gaussian noise."""
    scatter: _Number = _RANDOM_PHASE_DEG / (1.0 + snr**_STEEPNESS)
    return scatter


@dataclass(frozen=True, eq=False)
class Readout:
    """Interpolates between leads, and says how far off the phase is likely to be."""

    rate_hz: float
    band_hz: tuple[float, float]
    noise_taps: Floats
    """A filter, newest first, that leaves the unpredictable part of the source."""
    snr_per_strength: Floats
    """For each grid lead; NaN before calibration."""

    @classmethod
    def uncalibrated(cls, rate_hz: float, band_hz: tuple[float, float]) -> "Readout":
        return cls(rate_hz, band_hz, np.ones(1), np.full(len(lead_ticks(rate_hz)), np.nan))

    @classmethod
    def from_arrays(cls, arrays: dict[str, Floats]) -> "Readout":
        low, high = arrays["band_hz"].tolist()
        rate_hz = float(arrays["rate_hz"][0])
        return cls(rate_hz, (low, high), arrays["noise_taps"], arrays["snr_per_strength"])

    def arrays(self) -> dict[str, Floats]:
        return {
            "rate_hz": np.array([self.rate_hz], np.float64),
            "band_hz": np.array(self.band_hz, np.float64),
            "noise_taps": self.noise_taps,
            "snr_per_strength": self.snr_per_strength,
        }

    @cached_property
    def _step_s(self) -> float:
        return float(lead_ticks(self.rate_hz)[1] / self.rate_hz)

    @cached_property
    def _oldest_tap_first(self) -> Floats:
        return self.noise_taps[::-1].copy()

    @cached_property
    def _between_leads(self) -> tuple[float, float, complex, float, float]:
        """The band's centre, a step's turn at 1 Hz, the centre's turn undone, and the limits."""
        low, high = self.band_hz
        centre_hz, turn = (low + high) / 2, math.tau * self._step_s
        return centre_hz, turn, cmath.rect(1.0, -turn * centre_hz), 0.75 * low, 1.25 * high

    def locate(self, lead_s: float) -> tuple[int, float]:
        """The grid lead at or before `lead_s`, and the share of a step that remains."""
        position, last = lead_s / self._step_s, len(self.snr_per_strength) - 2
        index = 0 if position < 0 else last if position > last else int(position)
        return index, position - index

    def noise_uv2(self, source_uv: Floats, window_ticks: int) -> list[float]:
        """The mean power that `noise_taps` leave, in each window of this stretch."""
        noise = np.correlate(source_uv, self._oldest_tap_first)
        mean = _mean_taps(window_ticks - len(self.noise_taps) + 1)
        powers: list[float] = np.correlate(noise * noise, mean).tolist()
        return powers

    def estimate(
        self, noise_uv2: float, before: complex, after: complex, index: int, share: float
    ) -> Estimate:
        """Read between the predictions for grid leads `index` and `index + 1`."""
        centre_hz, turn, undone, least_hz, most_hz = self._between_leads
        hz = centre_hz + cmath.phase(after * before.conjugate() * undone) / turn
        # Where the rhythm vanishes its phase can turn at any speed, even backwards.
        frequency_hz = least_hz if hz < least_hz else most_hz if hz > most_hz else hz
        phase = cmath.phase(before) + share * turn * frequency_hz
        inside = 0.0 if share < 0.0 else 1.0 if share > 1.0 else share
        amplitude_uv = (1.0 - inside) * abs(before) + inside * abs(after)
        scale = self.snr_per_strength.item
        snr_per_strength = (1.0 - inside) * scale(index) + inside * scale(index + 1)
        error_deg = scatter_deg(strength(amplitude_uv, noise_uv2) * snr_per_strength)
        return Estimate(math.degrees(phase) % 360.0, frequency_hz, amplitude_uv, error_deg)


@cache
def _mean_taps(count: int) -> Floats:
    return np.full(count, 1 / count)
