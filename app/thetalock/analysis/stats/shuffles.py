"""Single-trial statistics as z against shuffled ratings. All shuffles are one matrix product."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.stats import rankdata

from thetalock.analysis.stats import drift
from thetalock.model.arrays import Floats, Indices

Values = np.ndarray[Any, Any]
_BLOCK_CELLS = 256  # so that a block stays in the cache


def draw_shuffles(trials: int, count: int, rng: np.random.Generator) -> Indices:
    """Shuffles × trials."""
    return rng.permuted(np.tile(np.arange(trials), (count, 1)), axis=1)


def rank_regression(
    data: Values, ratings: Floats, shuffles: Indices, basis: Floats | None = None
) -> tuple[Floats, Floats]:
    """The slope of ranked data (trials × anything) on ranked ratings, and its z.

    `basis` is that of a drift, which is taken out of both.
    """
    weights = with_shuffles(rankdata(ratings), shuffles, basis)
    weights /= max(float(weights[:, 0] @ weights[:, 0]), 1e-12)
    return _scored(data, lambda cells: _centred_ranks(np.ascontiguousarray(cells)) @ weights)


def weighted_itpc(
    phases_rad: Values, ratings: Floats, shuffles: Indices, basis: Floats | None = None
) -> tuple[Floats, Floats]:
    """The length of the mean of rating × unit phase vector, and its z."""
    weights = (with_shuffles(ratings, shuffles, basis) + np.float32(ratings.mean())) / len(ratings)

    def lengths(cells: Values) -> Values:
        angles = cells.astype(np.float32)
        return np.sqrt((np.cos(angles) @ weights) ** 2 + (np.sin(angles) @ weights) ** 2)

    return _scored(phases_rad, lengths)


def with_shuffles(values: Floats, shuffles: Indices, basis: Floats | None) -> Values:
    """Trials × (the true order, then each shuffle), all without drift and of one length."""
    basis = drift.level_only(len(values)) if basis is None else basis
    own = drift.without(values, basis)
    if (length := np.linalg.norm(own)) < 1e-9 * np.linalg.norm(values):
        return np.zeros((len(values), len(shuffles) + 1), np.float32)
    every = drift.without(np.column_stack([own, own[shuffles].T]), basis)
    return np.asarray(every * length / np.maximum(np.linalg.norm(every, axis=0), 1e-12), np.float32)


def _scored(data: Values, statistic: Callable[[Values], Values]) -> tuple[Floats, Floats]:
    """Each cell's statistic, and its z. That takes cells × trials, and gives cells × orders."""
    cells = data.reshape(len(data), -1)
    values, scores = np.empty((2, cells.shape[1]))
    for start in range(0, cells.shape[1], _BLOCK_CELLS):
        block = slice(start, start + _BLOCK_CELLS)
        every = statistic(cells[:, block].T)
        values[block] = every[:, 0]
        scores[block] = _z(every)
    return values.reshape(data.shape[1:]), scores.reshape(data.shape[1:])


def _centred_ranks(cells: Values) -> Values:
    """Along the rows. Ties are rare in EEG, so only rows that have some take SciPy's slower way."""
    order, count = np.argsort(cells, axis=1), cells.shape[1]
    ranks = np.empty(cells.shape, np.float32)
    np.put_along_axis(ranks, order, np.arange(1, count + 1, dtype=np.float32), axis=1)
    tied = (np.diff(np.take_along_axis(cells, order, axis=1), axis=1) == 0).any(axis=1)
    if tied.any():
        ranks[tied] = rankdata(cells[tied], axis=1)
    return ranks - np.float32((count + 1) / 2)


def _z(every: Values) -> Values:
    """Of the first column among the others. It works in place, which saves most of its time."""
    size, count = np.abs(every[:, 0]), every.shape[1] - 1
    every -= every[:, 1:].mean(axis=1, keepdims=True)
    spread = np.sqrt(np.einsum("ij,ij->i", every[:, 1:], every[:, 1:]) / (count - 1))
    varies = spread > 1e-5 * size  # otherwise it is rounding
    return np.where(varies, every[:, 0], 0) / np.where(varies, spread, 1)
