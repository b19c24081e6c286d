"""Measures the brain's state at each tick, from artifact-free EEG alone."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from thetalock.loop.estimators.base import Estimate, Estimator
from thetalock.loop.estimators.from_arrays import estimator_from_arrays
from thetalock.loop.states.running import RunningMean, RunningQuantile
from thetalock.model.arrays import Floats
from thetalock.model.gates import CHANNEL_HOLDS, Hold
from thetalock.model.moment.states import StateSettings

HISTORY_STEP_S = 0.05
_SPOILT = int(CHANNEL_HOLDS | Hold.BLINK | Hold.NOISE | Hold.SETTLING | Hold.LOST | Hold.TRAIN)


@dataclass(frozen=True, eq=False)
class StateSetup:
    """What calibration gives."""

    second: Estimator | None
    # Rows × (amplitude, second amplitude, locking), with which the quantiles begin.
    seeds: Floats
    # Keeps a pulse's artifact out of the state where the noise gate is off or wide.
    noise_limit_uv: float

    def arrays(self) -> dict[str, Floats]:
        second = self.second.arrays() if self.second else {}
        own = {"seeds": self.seeds, "noise_limit_uv": np.array([self.noise_limit_uv])}
        return own | {f"second/{key}": value for key, value in second.items()}

    @classmethod
    def from_arrays(cls, arrays: dict[str, Floats]) -> "StateSetup":
        second = {key.removeprefix("second/"): arrays[key] for key in arrays if "/" in key}
        name = "linear" if "filters" in second else "ar"
        return cls(
            estimator_from_arrays(name, second) if second else None,
            arrays["seeds"],
            float(arrays["noise_limit_uv"][0]),
        )


class StateWatch:
    def __init__(
        self, setup: StateSetup, settings: StateSettings, tick_rate_hz: float, window_ticks: int
    ) -> None:
        spans_s = (settings.amplitude_s, settings.amplitude_s, settings.locking_s)
        self._means = [RunningMean(round(span_s * tick_rate_hz)) for span_s in spans_s]
        self._every = max(1, round(HISTORY_STEP_S * tick_rate_hz))
        count = round(settings.history_s * tick_rate_hz / self._every)
        self._quantiles = [
            RunningQuantile(count, seeds[np.isfinite(seeds)].tolist()) for seeds in setup.seeds.T
        ]
        self._noise_limit_uv, self._window_ticks = setup.noise_limit_uv, window_ticks
        self._ticks = self._clean_from = 0

    def update(
        self, first: Estimate, second: Estimate | None, noise_uv: float, holds: int
    ) -> tuple[float, ...]:
        """The columns of a Tick that follow `holds`, as far as they are known."""
        self._ticks += 1
        if noise_uv > self._noise_limit_uv:
            self._clean_from = self._ticks + self._window_ticks
        if holds & _SPOILT or self._ticks <= self._clean_from:
            for mean in self._means:
                mean.clear()
            return ()
        amplitude = self._follow(0, first.amplitude_uv)
        if second is None:
            return amplitude
        difference = cmath.rect(1.0, math.radians(first.phase_deg - second.phase_deg))
        locking, locking_quantile = self._follow(2, difference)
        return (
            *amplitude,
            second.phase_deg,
            *self._follow(1, second.amplitude_uv),
            min(locking, 1.0),  # rounding could lift it past a window's upper edge
            locking_quantile,
        )

    def _follow(self, measure: int, present: complex) -> tuple[float, float]:
        """Its recent mean, and that mean's quantile."""
        mean, history = self._means[measure].push(present), self._quantiles[measure]
        quantile = history.of(mean)
        if not self._ticks % self._every:
            history.push(mean)
        return mean, quantile
