"""The one clock. A virtual one lets a simulated session run as fast as it computes."""

import time
from typing import Protocol


class Clock(Protocol):
    def now(self) -> float: ...

    def sleep_until(self, moment_s: float) -> None: ...

    def spin_until(self, moment_s: float) -> None:
        """Like `sleep_until`, but to the microsecond, at the price of a busy core."""


class RealClock:
    now = staticmethod(time.perf_counter)

    def sleep_until(self, moment_s: float) -> None:
        time.sleep(max(0.0, moment_s - time.perf_counter()))

    def spin_until(self, moment_s: float) -> None:
        while time.perf_counter() < moment_s:
            pass


class VirtualClock:
    def __init__(self) -> None:
        self._now_s = 1000.0  # not zero, which in a file marks a row that was never written

    def now(self) -> float:
        return self._now_s

    def sleep_until(self, moment_s: float) -> None:
        self._now_s = max(self._now_s, moment_s)

    spin_until = sleep_until
