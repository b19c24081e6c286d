"""A brain rhythm that comes in bursts, wanders in frequency and now and then resets its phase."""

import math

import numpy as np

from thetalock.model.arrays import Complexes

_QUIET_LEVEL = 0.35
_BURST_S, _PAUSE_S, _RAMP_S, _WANDER_S = 1.6, 1.0, 0.2, 0.5
_RESETS_PER_S = 0.12
_MEAN_SQUARE = 0.66  # of the level, so that the rhythm has unit variance


class Rhythm:
    def __init__(self, hz: float, wander_hz: float, rate_hz: float, rng: np.random.Generator):
        self.hz, self._wander_hz, self._rate_hz, self._rng = hz, wander_hz, rate_hz, rng
        self._radians = rng.uniform(0, 2 * math.pi)
        self._offset_hz = 0.0
        self._level = self._goal = 1.0
        self._suppressed_s = (0.0, 0.0)

    def suppress(self, from_s: float, until_s: float) -> None:
        self._suppressed_s = (from_s, until_s)

    def next(self, count: int, time_s: float) -> Complexes:
        """The analytic signal for the next few tens of milliseconds."""
        rng, seconds = self._rng, count / self._rate_hz
        switch, reset, jump = rng.random(3)
        bursting = self._goal > _QUIET_LEVEL
        if switch < seconds / (_BURST_S if bursting else _PAUSE_S):
            self._goal = _QUIET_LEVEL if bursting else rng.uniform(0.7, 1.3)
        suppressed = self._suppressed_s[0] <= time_s < self._suppressed_s[1]
        goal = self._goal * (0.3 if suppressed else 1.0)
        level = self._level + (goal - self._level) * min(1.0, seconds / _RAMP_S)
        memory = math.exp(-seconds / _WANDER_S)
        kick_hz = self._wander_hz * math.sqrt(1 - memory**2) * rng.standard_normal()
        self._offset_hz = memory * self._offset_hz + kick_hz
        turn = 2 * math.pi * (self.hz + self._offset_hz) * seconds
        if reset < _RESETS_PER_S * seconds:
            turn += 2 * math.pi * (jump - 0.5)
        share = np.arange(count) / count
        levels = (self._level + (level - self._level) * share) * math.sqrt(2 / _MEAN_SQUARE)
        analytic = levels * np.exp(1j * (self._radians + turn * share))
        self._level, self._radians = level, (self._radians + turn) % (2 * math.pi)
        return np.asarray(analytic, np.complex128)
