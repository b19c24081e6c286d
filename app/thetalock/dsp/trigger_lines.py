"""Trigger channels of files and streams alike: words of bits, or a voltage."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Words = NDArray[np.int64]
CODE_BITS = 0xFFFF  # above them, BioSemi and others tell the amplifier's state
_NO_CHANGE = -1  # from Brain Products' LSL programs
_LEAST_NOISE_MULTIPLE = 8.0


class TriggerInput:
    """Follows an input live, from its levels or from reports of its changes."""

    def __init__(self, active_low_mask: int = 0) -> None:
        self._active_low_mask = active_low_mask
        self._word = 0
        self._newest: Words | None = None

    def report(self, value: int) -> int:
        """The bits that rose. A sender that repeats a word has left out the rest between."""
        before, self._word = self._word, (value & CODE_BITS) ^ self._active_low_mask
        return self._word if self._word == before else self._word & ~before

    def rises(self, values: NDArray[Any]) -> list[tuple[int, int]]:
        """Each row of a channel's next samples in which bits rose, and those bits."""
        words = _whole(values)
        words = np.where(
            (words == _NO_CHANGE) | ~np.isfinite(values), _NO_CHANGE, words & CODE_BITS
        )
        if self._newest is None:  # what is high from the start has not risen
            self._newest = words[:1]
            if words[0] != _NO_CHANGE:
                self.report(int(words[0]))
        told = (words != np.append(self._newest, words[:-1])) & (words != _NO_CHANGE)
        self._newest = words[-1:]
        rows = told.nonzero()[0].tolist()
        return [(row, bits) for row in rows if (bits := self.report(int(words[row])))]


def find_markers(line: NDArray[Any], name: str) -> list[tuple[str, int]]:
    """Each marker's name and sample. Codes are named by their value, and a voltage by `name`."""
    known = np.flatnonzero(np.isfinite(line))
    values = line[known].astype(np.float64)
    if len(values) < 2:
        return []
    if _is_voltage(values):
        return [(name, int(known[at])) for at in _departures(values)]
    return [(str(code), int(known[at])) for code, at in _codes(_as_levels(_whole(values)))]


def _whole(values: NDArray[Any]) -> Words:
    finite = np.nan_to_num(values.astype(np.float64), posinf=0.0, neginf=0.0)
    return np.asarray(np.rint(finite.clip(-(2**62), 2**62)), np.int64)


def _runs(values: NDArray[Any]) -> tuple[NDArray[Any], Words, Words]:
    """Each stretch of one value: the value, its first sample and its length."""
    starts = np.flatnonzero(np.r_[True, values[1:] != values[:-1]])
    return values[starts], starts, np.diff(starts, append=len(values))


def _commonest(levels: NDArray[Any], lengths: Words) -> Any:
    distinct, which = np.unique(levels, return_inverse=True)
    return distinct[np.bincount(which, lengths).argmax()]


def _is_voltage(values: NDArray[np.float64]) -> bool:
    levels, _, lengths = _runs(values)
    distinct, rest = np.unique(levels), _commonest(levels, lengths)
    # A file's scaling moves codes a little off whole numbers, but never two onto one.
    merged = len(np.unique(np.rint(distinct))) < len(distinct)
    if merged or np.abs(distinct - np.rint(distinct)).max() > 0.25:
        return True
    away = levels != rest
    if not away.any() or np.median(lengths[away]) > 2:
        return False
    flickers = bool(np.isin([rest - 1, rest + 1], distinct).all())
    slopes = away.sum() > 4 * (~away).sum() and len(distinct) > 8
    return flickers or bool(slopes) or len(levels) > 0.2 * len(values) > 20


def _as_levels(words: Words) -> Words:
    """A line that tells only its changes never says the same twice running."""
    rows = np.flatnonzero(words != _NO_CHANGE)
    if not 0 < len(rows) < len(words) / 2 or not np.diff(words[rows]).all():
        return words
    levels, lengths = words[rows], np.diff(rows, append=len(words))
    return np.repeat(np.r_[_resting_level(levels, lengths), levels], np.r_[rows[0], lengths])


def _codes(words: Words) -> list[tuple[int, int]]:
    levels, starts, lengths = _runs(words)
    if levels.min() < 0 or _commonest(levels, lengths) > CODE_BITS:
        levels, starts, lengths = _runs(words & CODE_BITS)
    rest = _resting_level(levels, lengths)
    away = levels != rest
    settles = away.any() and np.percentile(lengths[away], 75) >= 3
    found: list[tuple[int, int]] = []
    earlier, before, onset = rest, int(levels[0]), None
    for run in range(1, len(levels)):
        level, start = int(levels[run]), int(starts[run])
        after = int(levels[run + 1]) if run + 1 < len(levels) else level
        between = not (level & ~(before | after) or before & after & ~level)
        if settles and lengths[run] == 1 and between and level not in (rest, after):
            onset = start if onset is None else onset  # the port's bits did not switch at once
            continue
        resumed = level == earlier and before != rest and before & level == level  # an overlap ends
        if level not in (rest, before) and not resumed:
            found.append((level, start if onset is None else onset))
        earlier, before, onset = before, level, None
    return found


def _resting_level(levels: Words, lengths: Words) -> int:
    """Zero, unless the line clearly waits elsewhere. One that holds each code never rests."""
    level, total = int(_commonest(levels, lengths)), lengths.sum()
    there = levels == level
    if there.all():
        return level
    zeros = lengths[levels == 0]
    if zeros.sum() > 0.3 * total or (levels[0] == levels[-1] == 0 and len(zeros) > 2):
        return 0
    brief = np.median(lengths[~there]) < 0.5 * np.median(lengths[there])
    return level if brief else 0


def _departures(values: NDArray[np.float64]) -> list[int]:
    """Where a voltage leaves its rest by half of a usual pulse, upwards or downwards."""
    offsets = values - np.median(values)
    sizes = np.abs(offsets)
    distinct = np.unique(values)
    least_noise = np.diff(distinct).min() / 2 if len(distinct) > 2 else 0.0  # of the converter
    floor = _LEAST_NOISE_MULTIPLE * max(1.4826 * float(np.median(sizes)), least_noise)
    starts = np.flatnonzero(np.diff(sizes > max(floor, sizes.max() / 20), prepend=False))[::2]
    if not len(starts):
        return []
    half = max(float(np.percentile(np.maximum.reduceat(sizes, starts), 80)) / 2, floor)
    offsets *= np.sign(offsets[np.argmax(sizes > half)])  # an AC input swings back at the end
    decided = np.flatnonzero((offsets > half) | (offsets < half / 2))
    high = offsets[decided] > half
    return [int(at) for at in decided[1:][high[1:] & ~high[:-1]]]
