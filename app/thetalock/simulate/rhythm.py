"""A brain rhythm that comes in bursts, wanders in frequency and now and then resets its phase."""

import math
from collections.abc import Sequence

import numpy as np

from thetalock.model.arrays import Complexes, Floats

_QUIET_LEVEL = 0.35
_BURST_S, _PAUSE_S, _RAMP_S, _WANDER_S = 1.6, 1.0, 0.2, 0.5
_RESETS_PER_S = 0.12
_UNIT_VARIANCE = math.sqrt(2 / 0.66)  # 0.66 is the level's mean square

# Over one stretch: the amplitude at its start and its rise, the angle at its start and its turn.
Course = tuple[float, float, float, float]


class Rhythm:
    def __init__(self, hz: float, wander_hz: float, stretch_s: float, rng: np.random.Generator):
        self.hz, self._stretch_s, self._rng = hz, stretch_s, rng
        self._memory = math.exp(-stretch_s / _WANDER_S)
        self._kick_hz = wander_hz * math.sqrt(1 - self._memory**2)
        self._ramp = min(1.0, stretch_s / _RAMP_S)
        self._radians = rng.uniform(0, math.tau)
        self._offset_hz = 0.0
        self._level = self._goal = 1.0
        self._suppressed_s = (0.0, 0.0)

    def suppress(self, from_s: float, until_s: float) -> None:
        self._suppressed_s = (from_s, until_s)

    def next(self, time_s: float) -> Course:
        """For the next few tens of milliseconds."""
        rng, seconds, level, radians = self._rng, self._stretch_s, self._level, self._radians
        switch, reset, jump = rng.random(3).tolist()
        bursting = self._goal > _QUIET_LEVEL
        if switch < seconds / (_BURST_S if bursting else _PAUSE_S):
            self._goal = _QUIET_LEVEL if bursting else rng.uniform(0.7, 1.3)
        suppressed = self._suppressed_s[0] <= time_s < self._suppressed_s[1]
        rise = (self._goal * (0.3 if suppressed else 1.0) - level) * self._ramp
        self._offset_hz = self._memory * self._offset_hz + self._kick_hz * rng.standard_normal()
        turn = math.tau * (self.hz + self._offset_hz) * seconds
        if reset < _RESETS_PER_S * seconds:
            turn += math.tau * (jump - 0.5)
        self._level, self._radians = level + rise, (radians + turn) % math.tau
        return level * _UNIT_VARIANCE, rise * _UNIT_VARIANCE, radians, turn


class Courses:
    """Of several rhythms over one stretch."""

    def __init__(self, courses: Sequence[Course], line: Floats) -> None:
        """`line` is a row of ones, over the share of the stretch that has passed at each sample."""
        lines = np.array(courses).reshape(-1, 2).dot(line)
        self.amplitudes, self._radians = lines[::2], lines[1::2]

    def waves(self) -> Floats:
        """Rhythms × samples."""
        waves: Floats = self.amplitudes * np.cos(self._radians)
        return waves

    def analytic(self, samples: int | slice) -> Complexes:
        """Each rhythm's analytic signal, which has unit variance."""
        return np.asarray(self.amplitudes[:, samples] * np.exp(1j * self._radians[:, samples]))
