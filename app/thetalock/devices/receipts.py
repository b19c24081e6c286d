"""Keeps count of the answers that a trigger box owes, without waiting for them."""

import time

from thetalock.devices.serial_link import SerialLink
from thetalock.model.errors import FaultError

_PATIENCE_S = 2.0


class Receipts:
    def __init__(self, link: SerialLink) -> None:
        self._link = link
        self.owed = b""
        self._due_s = 0.0

    def send(self, command: bytes, answer: bytes) -> None:
        self._link.write(command)
        if not self.owed:
            self._due_s = time.perf_counter() + _PATIENCE_S
        self.owed += answer

    def collect(self) -> None:
        now_s, received = time.perf_counter(), self._link.read()
        if not self.owed.startswith(received) or (
            self.owed and not received and now_s > self._due_s
        ):
            raise FaultError(
                f"{self._link.name} does not acknowledge its commands. Disable the stimulators, "
                "switch the box off and on, and restart the session."
            )
        if received:
            self.owed, self._due_s = self.owed[len(received) :], now_s + _PATIENCE_S
