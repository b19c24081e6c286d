"""Samples that exist already or are computed, handed out at the pace of a real amplifier."""

from abc import abstractmethod

from thetalock.devices.amplifier import Amplifier, Block
from thetalock.devices.clock import Clock

_MAX_CHUNKS = 8  # at once, so that catching up does not keep the engine from its pulses


class PacedAmplifier(Amplifier):
    def __init__(self, clock: Clock, rate_hz: float, chunk_s: float, late_s: float = 0.0) -> None:
        self._clock, self._rate_hz, self._late_s = clock, rate_hz, late_s
        self._chunk = max(1, round(chunk_s * rate_hz))
        self._start_s = 0.0
        self._position = 0

    def start(self) -> None:
        self._start_s = self._clock.now()

    def read(self, wanted: int, timeout_s: float) -> Block | None:
        last = self._position + self._chunk - 1
        due_s = self._start_s + last / self._rate_hz + self._late_s
        deadline_s = self._clock.now() + timeout_s
        self._clock.sleep_until(min(due_s, deadline_s))
        if due_s > deadline_s:
            return None
        now_s = self._clock.now()
        overdue = max(0, int((now_s - due_s) * self._rate_hz / self._chunk))
        count = self._chunk * min(1 + overdue, _MAX_CHUNKS)
        block = self._make(count, now_s)
        self._position += count
        return block

    @abstractmethod
    def _make(self, count: int, arrival_s: float) -> Block | None:
        """The next `count` samples, from `_position` on."""
