"""Trigger channels of files and streams alike: words of bits, or a voltage."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Words = NDArray[np.int64]
CODE_BITS = 0xFFFF  # above them, BioSemi and others tell the amplifier's state
_LEAST_NOISE_MULTIPLE = 8.0


def trigger_words(values: NDArray[Any]) -> Words:
    """The code bits of a few samples. A word whose top bit is set arrives as a negative number."""
    return _whole(values) & CODE_BITS


def find_markers(line: NDArray[Any], name: str) -> list[tuple[str, int]]:
    """Each marker's name and sample. Codes are named by their value, and a voltage by `name`."""
    known = np.flatnonzero(np.isfinite(line))
    values = line[known].astype(np.float64)
    if len(values) < 2:
        return []
    if _is_voltage(values):
        return [(name, int(known[at])) for at in _departures(values)]
    return [(str(code), int(known[at])) for code, at in _codes(_whole(values))]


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
