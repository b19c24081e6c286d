"""From an analytic signal, predicted at a grid of leads, to one `Estimate`."""

import cmath
import math
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from thetalock.loop.estimator import MAX_LEAD_S, Estimate
from thetalock.model.arrays import Floats, Indices

_LEAD_STEP_S = 0.008
_RANDOM_PHASE_DEG = 180.0
_Number = TypeVar("_Number", float, Floats)


def lead_ticks(rate_hz: float) -> Indices:
    """The leads at which estimators predict: evenly spaced, from 0 to past the longest."""
    step = max(1, round(_LEAD_STEP_S * rate_hz))
    return step * np.arange(int(MAX_LEAD_S * rate_hz / step) + 2)


def scatter_deg(snr: _Number) -> _Number:
    """Circular SD of the phase of a vector `snr` long plus round Gaussian noise of unit power."""
    return _RANDOM_PHASE_DEG / (1.0 + 4.44 * snr)


@dataclass(frozen=True, eq=False)
class Readout:
    """Interpolates between leads, and says how far off the phase is likely to be."""

    rate_hz: float
    band_hz: tuple[float, float]
    snr_per_uv: Floats
    """For each lead; NaN before calibration."""

    @classmethod
    def uncalibrated(cls, rate_hz: float, band_hz: tuple[float, float]) -> "Readout":
        return cls(rate_hz, band_hz, np.full(len(lead_ticks(rate_hz)), np.nan))

    @classmethod
    def from_arrays(cls, arrays: dict[str, Floats]) -> "Readout":
        low, high = arrays["band_hz"].tolist()
        return cls(float(arrays["rate_hz"][0]), (low, high), arrays["snr_per_uv"])

    def arrays(self) -> dict[str, Floats]:
        return {
            "rate_hz": np.array([self.rate_hz], np.float64),
            "band_hz": np.array(self.band_hz, np.float64),
            "snr_per_uv": self.snr_per_uv,
        }

    @cached_property
    def _step_s(self) -> float:
        return float(lead_ticks(self.rate_hz)[1] / self.rate_hz)

    def locate(self, lead_s: float) -> tuple[int, float]:
        """The grid lead at or before `lead_s`, and the share of a step that remains."""
        position = lead_s / self._step_s
        index = min(max(int(position), 0), len(self.snr_per_uv) - 2)
        return index, position - index

    def estimate(self, before: complex, after: complex, index: int, share: float) -> Estimate:
        """Read between the predictions for grid leads `index` and `index + 1`."""
        low, high = self.band_hz
        centre_hz, turn = (low + high) / 2, math.tau * self._step_s
        detuning = cmath.phase(after * before.conjugate() * cmath.rect(1.0, -turn * centre_hz))
        # Where the rhythm vanishes its phase can turn at any speed, even backwards.
        frequency_hz = min(max(centre_hz + detuning / turn, 0.75 * low), 1.25 * high)
        phase = cmath.phase(before) + share * turn * frequency_hz
        first_uv, second_uv = abs(before), abs(after)
        first, second = self.snr_per_uv[index : index + 2].tolist()
        inside = min(max(share, 0.0), 1.0)
        return Estimate(
            math.degrees(phase) % 360.0,
            frequency_hz,
            first_uv + inside * (second_uv - first_uv),
            scatter_deg((1.0 - inside) * first * first_uv + inside * second * second_uv),
        )
