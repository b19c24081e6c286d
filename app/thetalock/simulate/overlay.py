"""Passing events, such as blinks and artifacts, added onto a stream of samples."""

from thetalock.model.arrays import Floats, Samples


class Overlay:
    def __init__(self) -> None:
        self._parts: list[tuple[int, Floats, Floats]] = []

    def add(self, first_sample: int, waves: Floats, patterns: Floats) -> None:
        """`waves` is sources × samples, and `patterns` sources × channels."""
        self._parts.append((first_sample, waves.T, patterns))

    def apply(self, samples_uv: Samples, first_sample: int) -> None:
        if not self._parts:
            return
        end, is_spent = first_sample + len(samples_uv), False
        for start, waves, patterns in self._parts:
            low, high = max(start, first_sample), min(start + len(waves), end)
            is_spent |= start + len(waves) <= end
            if low < high:
                rows = samples_uv[low - first_sample : high - first_sample]
                rows += waves[low - start : high - start].dot(patterns)
        if is_spent:
            self._parts = [part for part in self._parts if part[0] + len(part[1]) > end]
