"""The loop's delay: from a line rising to the arrival of the sample that saw it."""

import math
import statistics
from collections import deque

_PERIODS_S = (0.093, 0.107, 0.099, 0.087, 0.113)  # uneven, so a wrong pairing shows as scatter
_TIMEOUT_S = 0.5
_FRESH_S = 2.0
_ECHOES, _LEAST_ECHOES = 15, 5
_MAX_SCATTER_S = 0.002


class DelayMeter:
    """Times the echoes of probes on the loopback wire. One probe is under way at a time."""

    def __init__(self, sample_s: float) -> None:
        self._sample_s = sample_s
        self._delays: deque[float] = deque(maxlen=_ECHOES)
        self._sent_s = -math.inf
        self._waiting = False
        self._probes = 0
        self._valid_until_s = -math.inf
        self.delay_s = math.nan

    def probe_due(self, now_s: float) -> bool:
        wait_s = _PERIODS_S[self._probes % len(_PERIODS_S)]
        return now_s >= self._sent_s + wait_s + (_TIMEOUT_S if self._waiting else 0.0)

    def probe_sent(self, now_s: float) -> None:
        self._sent_s, self._waiting = now_s, True
        self._probes += 1

    def echo(self, sample_time_s: float, now_s: float) -> float | None:
        """Takes the time of the sample that saw an edge; returns this one probe's delay."""
        delay_s = sample_time_s - self._sent_s
        if not self._waiting or delay_s < -self._sample_s - _MAX_SCATTER_S:
            return None
        self._waiting = False
        self._delays.append(delay_s)
        newest = list(self._delays)[-_LEAST_ECHOES:]
        tolerance_s = self._sample_s + _MAX_SCATTER_S
        middle_s = statistics.median(newest)
        agreeing = [delay for delay in self._delays if abs(delay - middle_s) <= tolerance_s]
        if sum(abs(delay - middle_s) <= tolerance_s for delay in newest) >= _LEAST_ECHOES - 1:
            self.delay_s = statistics.median(agreeing)
            self._valid_until_s = now_s + _FRESH_S
        return delay_s

    def forget(self) -> None:
        self._delays.clear()
        self._valid_until_s = -math.inf

    def is_valid(self, now_s: float) -> bool:
        return now_s < self._valid_until_s
