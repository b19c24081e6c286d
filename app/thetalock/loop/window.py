"""Sliding windows that are never shifted or copied."""

from collections import deque

import numpy as np

from thetalock.model.arrays import Floats


class Window:
    """Each row is stored twice, so the newest `length` rows always lie side by side."""

    def __init__(self, length: int, width: int, *, by_column: bool = False) -> None:
        self._rows = np.zeros((2 * length, width), order="F" if by_column else "C")
        self._length = length
        self._next = 0

    def push(self, row: Floats) -> None:
        self._rows[self._next] = self._rows[self._next + self._length] = row
        self._next = (self._next + 1) % self._length

    def newest(self, count: int) -> Floats:
        """A view, oldest row first."""
        end = self._next + self._length
        return self._rows[end - count : end]


class BlinkWindow:
    """`gate_values.blink_uv`, tick by tick. For so few values, plain Python beats NumPy."""

    def __init__(self, length: int, first_uv: list[float]) -> None:
        self._pairs = [deque([value] * length, length) for value in first_uv]

    def push(self, pairs_uv: list[float]) -> float:
        summed_uv = 0.0
        for past, value in zip(self._pairs, pairs_uv, strict=True):
            past.append(value)
            summed_uv += max(past) - min(past)
        return summed_uv
