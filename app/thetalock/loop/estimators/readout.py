"""From an analytic signal, predicted at a grid of leads, to one `Estimate`."""

import cmath
import math
from dataclasses import dataclass
from functools import cached_property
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

    def locate(self, lead_s: float) -> tuple[int, float]:
        """The grid lead at or before `lead_s`, and the share of a step that remains."""
        position = lead_s / self._step_s
        index = min(max(int(position), 0), len(self.snr_per_strength) - 2)
        return index, position - index

    def estimate(
        self, window: Floats, before: complex, after: complex, index: int, share: float
    ) -> Estimate:
        """Read between the predictions for grid leads `index` and `index + 1`."""
        low, high = self.band_hz
        centre_hz, turn = (low + high) / 2, math.tau * self._step_s
        detuning = cmath.phase(after * before.conjugate() * cmath.rect(1.0, -turn * centre_hz))
        # Where the rhythm vanishes its phase can turn at any speed, even backwards.
        frequency_hz = min(max(centre_hz + detuning / turn, 0.75 * low), 1.25 * high)
        phase = cmath.phase(before) + share * turn * frequency_hz
        inside = min(max(share, 0.0), 1.0)
        amplitude_uv = (1.0 - inside) * abs(before) + inside * abs(after)
        first, second = self.snr_per_strength[index : index + 2].tolist()
        noise = np.correlate(window[:, 0], self._oldest_tap_first)
        present = strength(amplitude_uv, float(noise.dot(noise)) / len(noise))
        error_deg = scatter_deg(present * ((1.0 - inside) * first + inside * second))
        return Estimate(math.degrees(phase) % 360.0, frequency_hz, amplitude_uv, error_deg)
