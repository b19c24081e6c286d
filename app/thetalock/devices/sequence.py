"""Puts numbered datagrams in order: they get lost, repeated, swapped and forged by noise."""

import math

_EARLY_S = 0.05  # no packet can beat the quickest one so far by this much
_DRIFT = 0.005
_RESTART_S = 0.05
RESTARTED = -1


class Sequence:
    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._next: int | None = None
        self._least_lag_s = math.inf
        self._stray_next, self._stray_samples, self._stray_packets = -1, 0, 0

    def place(self, first: int, count: int, arrival_s: float) -> int | None:
        """How many samples were lost before this packet; None to drop it; or RESTARTED."""
        lag_s = arrival_s - (first + count) / self._rate_hz
        lost = 0 if self._next is None else first - self._next
        if lost < 0 or (lost > 0 and lag_s < self._least_lag_s - _EARLY_S):
            if not self._strays_persist(first, count):
                return None
            lost, self._least_lag_s = RESTARTED, math.inf
        drifted_s = self._least_lag_s + _DRIFT * count / self._rate_hz
        self._least_lag_s = lag_s if lag_s < drifted_s else drifted_s
        self._next, self._stray_next = first + count, -1
        return lost

    def due_s(self, samples: int) -> float:
        """When so many more will have come, at the earliest. Infinite before the first."""
        return self._least_lag_s + ((self._next or 0) + samples) / self._rate_hz

    def _strays_persist(self, first: int, count: int) -> bool:
        """Packets that fit only each other, with none of the old count between, are a new count."""
        if first != self._stray_next:
            self._stray_samples = self._stray_packets = 0
        self._stray_next = first + count
        self._stray_samples += count
        self._stray_packets += 1
        return self._stray_packets >= 3 and self._stray_samples >= _RESTART_S * self._rate_hz
