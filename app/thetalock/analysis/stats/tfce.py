"""The group test: t against zero, with threshold-free cluster enhancement and sign flips.

It gives MNE's scores, but labels the clusters of many flips in one pass; MNE's loop over flips,
thresholds and clusters takes minutes on a time-frequency map. Flips go in blocks, since all of
them at once take several GB on a large cap's channel pairs.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count

import numpy as np
from scipy import ndimage

from thetalock.model.arrays import Floats

STEP, EXTENT_POWER, HEIGHT_POWER = 0.2, 0.5, 2.0
_MAX_T = 100.0  # subjects who agree exactly must not take endless steps
_BLOCK_VALUES = 500_000


@dataclass(frozen=True, eq=False)
class GroupTest:
    t: Floats
    enhanced: Floats
    p: Floats  # two-tailed, corrected for the whole map


def can_reach(subjects: int, alpha: float) -> bool:
    """Whether the most extreme result possible would be significant."""
    return bool(2.0 ** (1 - subjects) < alpha)


def sign_flips(subjects: int, most: int, rng: np.random.Generator) -> Floats:
    """Flips × subjects, the first without a flip. With few subjects they are all that exist.

    A flip and its mirror image score alike in a two-tailed test, so only one of them is listed.
    """
    if 2 ** (subjects - 1) <= most:
        return 1.0 - 2 * (np.arange(2 ** (subjects - 1))[:, None] >> np.arange(subjects) & 1)
    return np.vstack([np.ones(subjects), rng.choice([-1.0, 1.0], (most - 1, subjects))])


def sign_flip_test(
    maps: Floats,
    flips: int,
    rng: np.random.Generator,
    score: Callable[[Floats], Floats] | None = None,
) -> GroupTest:
    """`maps` is subjects × one or two axes.

    `score` takes the place of TFCE, for cells that have no neighbours.
    """
    subjects, cells, score = len(maps), maps.reshape(len(maps), -1), score or enhance
    signs = sign_flips(subjects, flips, rng)
    squares = (cells**2).mean(axis=0)

    def t_maps(rows: Floats) -> Floats:
        mean = rows @ cells / subjects
        error = np.sqrt(np.maximum(squares - mean**2, 1e-24) / (subjects - 1))
        return np.asarray(np.clip(mean / error, -_MAX_T, _MAX_T).reshape(-1, *maps.shape[1:]))

    size = max(1, _BLOCK_VALUES // cells.shape[1])
    blocks = (score(t_maps(signs[at : at + size])) for at in range(0, len(signs), size))
    largest = np.sort(np.concatenate([np.abs(b).reshape(len(b), -1).max(axis=1) for b in blocks]))
    t = t_maps(signs[:1])
    enhanced = score(t)[0]
    p = 1 - np.searchsorted(largest, np.abs(enhanced) * (1 - 1e-9)) / len(largest)
    return GroupTest(t[0], enhanced, p)


def enhance(t_maps: Floats) -> Floats:
    """Signed TFCE scores for a stack of maps."""
    neighbours = ndimage.generate_binary_structure(t_maps.ndim, 1)
    neighbours[[0, 2]] = False  # clusters do not reach from one map into the next
    scores = np.zeros(t_maps.shape)
    flat, size = scores.reshape(-1), t_maps[0].size
    for sign in (1.0, -1.0):
        heights, maps = sign * t_maps, np.arange(len(t_maps))
        peaks = heights.reshape(len(heights), -1).max(axis=1)
        for step in count(1):
            if not (alive := peaks > step * STEP).all():
                heights, maps, peaks = heights[alive], maps[alive], peaks[alive]
            if not len(maps):
                break
            above = heights > step * STEP
            inside = np.flatnonzero(above)
            labels = ndimage.label(above, neighbours)[0].reshape(-1)[inside]
            gain = sign * np.bincount(labels) ** EXTENT_POWER * (step * STEP) ** HEIGHT_POWER * STEP
            row = inside // size
            flat[inside + (maps[row] - row) * size] += gain[labels]
    return scores
