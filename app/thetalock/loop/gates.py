"""Compares the gates' values with their thresholds, and remembers what holds for a while."""

import math
from collections import deque

from thetalock.model.gates import Hold, Thresholds

# Plain integers: arithmetic on an enum costs a microsecond each time.
_LINGERING = (int(Hold.BLINK), int(Hold.NOISE), int(Hold.INSTABILITY))
_AMPLITUDE, _EXPECTED_ERROR = int(Hold.AMPLITUDE), int(Hold.EXPECTED_ERROR)


class GateBank:
    def __init__(self, blink_ticks: int, noise_ticks: int, instability_ticks: int) -> None:
        """Each argument is how long that gate stays closed after its value was too high."""
        self._spans = (blink_ticks + 1, noise_ticks + 1, instability_ticks + 1)
        self._history: deque[tuple[float, float, float]] = deque(maxlen=max(self._spans))
        self.set_thresholds(Thresholds())

    def set_thresholds(self, thresholds: Thresholds) -> None:
        """The recent past is judged again, so a change acts at once in both directions."""
        self._thresholds = thresholds
        limits = (thresholds.blink_uv, thresholds.noise_uv, thresholds.instability)
        self._limits = [math.inf if limit is None else limit for limit in limits]
        self._closed_ticks = [0, 0, 0]
        for values in self._history:
            self._advance(values)

    def update(
        self, lingering: tuple[float, float, float], amplitude_uv: float, error_deg: float
    ) -> int:
        """Takes this tick's blink, noise and instability values; returns the closed gates."""
        self._history.append(lingering)
        holds = self._advance(lingering)
        least_uv, most_deg = self._thresholds.amplitude_uv, self._thresholds.expected_error_deg
        if least_uv is not None and not amplitude_uv >= least_uv:  # `not`, so NaN closes it
            holds |= _AMPLITUDE
        if most_deg is not None and not error_deg <= most_deg:
            holds |= _EXPECTED_ERROR
        return holds

    def _advance(self, values: tuple[float, float, float]) -> int:
        holds, closed = 0, self._closed_ticks
        for gate in range(3):
            if values[gate] > self._limits[gate]:
                closed[gate] = self._spans[gate]
            if closed[gate]:
                closed[gate] -= 1
                holds |= _LINGERING[gate]
        return holds
