"""A sliding window that is never shifted or copied."""

import numpy as np

from thetalock.model.arrays import Floats


class Window:
    """Each row is stored twice, so the newest `length` rows always lie side by side."""

    def __init__(self, length: int, width: int) -> None:
        self._rows = np.zeros((2 * length, width))
        self._length = length
        self._next = 0

    def push(self, row: Floats) -> None:
        self._rows[self._next] = self._rows[self._next + self._length] = row
        self._next = (self._next + 1) % self._length

    def newest(self, count: int) -> Floats:
        """A view, oldest row first."""
        end = self._next + self._length
        return self._rows[end - count : end]
