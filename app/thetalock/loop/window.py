"""Sliding windows over the newest ticks."""

from collections import deque
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import DTypeLike, NDArray

MOST_AT_ONCE = 256  # ticks: more would no longer fit the processor's cache


class Window:
    """Rows in order, of which `length` are kept before the newest. They move only when it is full.

    `new` is the place of the newest rows in every view that `spans` gives.
    """

    def __init__(
        self,
        length: int,
        width: int,
        *,
        by_column: bool = False,
        fill: float = 0.0,
        dtype: DTypeLike = np.float64,
    ) -> None:
        shape = length + MOST_AT_ONCE, width
        self._rows = np.full(shape, fill, dtype, order="F" if by_column else "C")
        self._length, self._room = length, self._rows[length:]
        self.new = slice(0, 0)

    def extend(self, rows: NDArray[Any]) -> slice:
        """Returns `new`."""
        start = self.new.stop
        if start + len(rows) > MOST_AT_ONCE:
            self._rows[: self._length] = self._rows[start : start + self._length]
            start = 0
        self.new = new = slice(start, start + len(rows))
        self._room[new] = rows
        return new

    def spans(self, count: int) -> NDArray[Any]:
        """Places × ticks × width: a lasting view of the `count` rows that end at each place."""
        rows = self._rows[self._length - count + 1 :]
        return sliding_window_view(rows, count, axis=0).swapaxes(1, 2)

    def first_column(self, count: int) -> NDArray[Any]:
        """Of all that those spans cover for the newest rows."""
        return self._rows[
            self._length + self.new.start - count + 1 : self._length + self.new.stop, 0
        ]


class BlinkWindow:
    """`gate_values.blink_uv`, tick by tick. For so few values, plain Python beats NumPy."""

    def __init__(self, length: int, first_uv: list[float]) -> None:
        self._pairs = [_Range(length, value) for value in first_uv]

    def push(self, pairs_uv: list[float]) -> float:
        summed_uv = 0.0
        for pair, value in zip(self._pairs, pairs_uv):  # noqa: B905, since the check doubles its cost
            oldest = pair.values[0]
            pair.values.append(value)
            if value >= pair.high:
                pair.high = value
            elif oldest == pair.high:
                pair.high = max(pair.values)
            if value <= pair.low:
                pair.low = value
            elif oldest == pair.low:
                pair.low = min(pair.values)
            summed_uv += pair.high - pair.low
        return summed_uv


class _Range:
    def __init__(self, length: int, first: float) -> None:
        self.values = deque([first] * length, length)
        self.high = self.low = first
