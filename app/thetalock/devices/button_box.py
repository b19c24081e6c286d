"""What is asked of a button box, and how its clock maps to ours."""

import queue
import threading
from abc import ABC, abstractmethod
from collections import deque
from typing import NamedTuple

from thetalock.model.errors import FaultError

_READINGS = 10
_POLL_S = 0.004


class Press(NamedTuple):
    button: str
    time_s: float  # on our clock


class ButtonBox(ABC):
    @abstractmethod
    def open(self) -> None:
        """Connects, or raises a ThetaLockError."""

    @abstractmethod
    def poll(self) -> list[Press]:
        """The presses since the last call. It may wait for the device, or raise FaultError."""

    @abstractmethod
    def close(self) -> None: ...


class DeviceClock:
    """Trusts the quickest of the last few readings, and so follows a clock that drifts."""

    def __init__(self) -> None:
        self._readings: deque[tuple[float, float]] = deque(maxlen=_READINGS)

    def observe(self, asked_s: float, device_s: float, answered_s: float) -> None:
        """The device read its clock between our two moments."""
        round_trip_s, offset_s = answered_s - asked_s, (asked_s + answered_s) / 2 - device_s
        if self._readings:
            best_trip_s, best_offset_s = min(self._readings)
            if abs(offset_s - best_offset_s) > round_trip_s + best_trip_s + 0.005:  # it was reset
                self._readings.clear()
        self._readings.append((round_trip_s, offset_s))

    def ours(self, device_s: float) -> float:
        return device_s + min(self._readings)[1]


class ButtonReader:
    """Polls an open box on a thread, so that no frame waits for it."""

    def __init__(self, box: ButtonBox) -> None:
        self._box, self._stopping = box, threading.Event()
        self._presses: queue.SimpleQueue[Press] = queue.SimpleQueue()
        self.problem = ""
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def take(self) -> list[Press]:
        return [self._presses.get() for _ in range(self._presses.qsize())]

    def close(self) -> None:
        self._stopping.set()
        self._thread.join(1.0)

    def _work(self) -> None:
        try:
            while not self._stopping.wait(_POLL_S):
                for press in self._box.poll():
                    self._presses.put(press)
        except FaultError as error:
            self.problem = str(error)
        finally:
            self._box.close()
