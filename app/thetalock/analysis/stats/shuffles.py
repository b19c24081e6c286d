"""Single-trial statistics as z against shuffled ratings. All shuffles are one matrix product."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from thetalock.analysis.stats import drift
from thetalock.model.arrays import Floats, Indices

Values = np.ndarray[Any, Any]
_BLOCK_CELLS = 256  # so that a block stays in the cache


def draw_shuffles(trials: int, count: int, rng: np.random.Generator) -> Indices:
    """Shuffles × trials."""
    return rng.permuted(np.tile(np.arange(trials), (count, 1)), axis=1)


class RankRegression:
    """The slope of ranked data on ranked ratings. `basis` is that of a drift, taken out of both."""

    def __init__(self, ratings: Floats, shuffles: Indices, basis: Floats | None = None) -> None:
        weights = with_shuffles(scipy.stats.rankdata(ratings), shuffles, basis).astype(np.float64)
        weights /= max(float(weights[:, 0] @ weights[:, 0]), 1e-12)
        mean = weights[:, 1:].mean(axis=1)
        # A slope is linear in the weights. So the shuffles' slopes have the very mean and spread
        # that these columns give, which are no more than the trials.
        root = np.asarray(np.linalg.qr(weights[:, 1:].T - mean, "r")).T / np.sqrt(len(shuffles) - 1)
        self._weights = np.column_stack([weights[:, 0], mean, root]).astype(np.float32)

    def of(self, data: Values) -> tuple[Floats, Floats]:
        """For trials × anything: each slope, and its z."""
        return _scored(data, self._summary)

    def _summary(self, cells: Values) -> tuple[Values, Values, Values]:
        found = _centred_ranks(np.ascontiguousarray(cells)) @ self._weights
        return found[:, 0], found[:, 1], _lengths(found[:, 2:])


class WeightedItpc:
    """The length of the mean of rating × unit phase vector."""

    def __init__(self, ratings: Floats, shuffles: Indices, basis: Floats | None = None) -> None:
        weights = with_shuffles(ratings, shuffles, basis) + np.float32(ratings.mean())
        self._weights = weights / len(ratings)

    def of(self, phases_rad: Values) -> tuple[Floats, Floats]:
        """For trials × anything: each length, and its z."""
        return _scored(phases_rad, self._summary)

    def _summary(self, cells: Values) -> tuple[Values, Values, Values]:
        angles = cells.astype(np.float32)
        every = np.sqrt(sum((part(angles) @ self._weights) ** 2 for part in (np.cos, np.sin)))
        mean = every[:, 1:].mean(axis=1)
        spread = _lengths(every[:, 1:] - mean[:, None]) / np.sqrt(every.shape[1] - 2)
        return every[:, 0], mean, spread


def with_shuffles(values: Floats, shuffles: Indices, basis: Floats | None) -> Values:
    """Trials × (the true order, then each shuffle), all without drift and of one length."""
    basis = drift.level_only(len(values)) if basis is None else basis
    own = drift.without(values, basis)
    if (length := np.linalg.norm(own)) < 1e-9 * np.linalg.norm(values):
        return np.zeros((len(values), len(shuffles) + 1), np.float32)
    every = drift.without(np.column_stack([own, own[shuffles].T]), basis)
    return np.asarray(every * length / np.maximum(np.linalg.norm(every, axis=0), 1e-12), np.float32)


def _scored(
    data: Values, summary: Callable[[Values], tuple[Values, Values, Values]]
) -> tuple[Floats, Floats]:
    """`summary` takes cells × trials, and gives their statistics, and the shuffles' mean and SD."""
    cells = data.reshape(len(data), -1)
    values, means, spreads = np.empty((3, cells.shape[1]))
    for start in range(0, cells.shape[1], _BLOCK_CELLS):
        block = slice(start, start + _BLOCK_CELLS)
        values[block], means[block], spreads[block] = summary(cells[:, block].T)
    varies = spreads > 1e-5 * np.abs(values)  # otherwise it is rounding
    scores = np.where(varies, values - means, 0) / np.where(varies, spreads, 1)
    return values.reshape(data.shape[1:]), scores.reshape(data.shape[1:])


def _centred_ranks(cells: Values) -> Values:
    """Along the rows. Ties are rare in EEG, so only rows that have some take SciPy's slower way."""
    order, count = np.argsort(cells, axis=1), cells.shape[1]
    order += np.arange(0, cells.size, count)[:, None]
    ranks, middle = np.empty(cells.shape, np.float32), np.float32((count + 1) / 2)
    ranks.reshape(-1)[order] = np.arange(1, count + 1, dtype=np.float32) - middle
    ordered = cells.take(order)
    if (tied := (ordered[:, 1:] == ordered[:, :-1]).any(axis=1)).any():
        ranks[tied] = scipy.stats.rankdata(cells[tied], axis=1) - middle
    return ranks


def _lengths(rows: Values) -> Values:
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", rows, rows)))
