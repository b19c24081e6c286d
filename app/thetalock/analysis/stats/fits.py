"""The statistics of one subject's trials, on arrays."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from thetalock.analysis.stats.effects import Effect
from thetalock.model.arrays import Floats, Indices

LEAST_TRIALS = 3
BATCHES = 5
_LEAST_DF = 3


@dataclass(frozen=True, eq=False)
class Regression:
    sizes: Floats
    covariance: Floats
    df: float
    p: float  # of all sizes together
    trials: int

    @property
    def effect(self) -> Effect:
        """Of the first size."""
        error = math.sqrt(self.covariance[0, 0])
        return replace(Effect.from_error(self.sizes[0], error, self.df, self.trials), p=self.p)


def regress(
    values: Floats,
    terms: Floats,
    nuisance: Floats,
    strata: Indices,
    shuffles: int,
    rng: np.random.Generator,
) -> Regression | None:
    """`terms` and `nuisance` are trials × any. None if the trials cannot tell them apart.

    What the nuisance leaves is shuffled within strata (Freedman and Lane). The statistic has
    robust errors (HC2), so conditions may differ in count and in scatter.
    """
    others = linalg.orth(np.c_[strata[:, None] == np.unique(strata), nuisance].astype(float))
    own = terms - others @ (others.T @ terms)
    df = len(values) - others.shape[1] - terms.shape[1]
    if df < _LEAST_DF or linalg.svdvals(own).min() < 1e-6:
        return None
    solver, basis = np.linalg.pinv(own), np.c_[others, linalg.orth(own)]
    left = values - others @ (others.T @ values)
    tried = left[_orders(strata, shuffles, rng)]
    sizes, residuals = tried @ solver.T, tried - tried @ basis @ basis.T
    if residuals[0].std() < 1e-9:
        return None
    variances = residuals**2 / np.maximum(1 - (basis**2).sum(axis=1), 1e-3)
    covariances = np.tensordot(variances, solver.T[:, :, None] * solver.T[:, None], 1)
    steadied = covariances + 1e-18 * np.eye(len(solver))
    wald = (sizes * np.linalg.solve(steadied, sizes[..., None])[..., 0]).sum(axis=1)
    weights = solver[0] ** 2  # few trials carry a rare condition's estimate
    df = min(df, max(_LEAST_DF, weights.sum() ** 2 / (weights**2).sum() - 1))
    return Regression(sizes[0], covariances[0], df, share_as_large(wald), len(values))


def log_ratio_of_means(
    first: Floats, second: Floats, shuffles: int, rng: np.random.Generator
) -> Effect:
    """Its p value is from shuffled labels, of the ratio over its error."""
    both = np.concatenate([first, second])
    parts = np.split(both[_orders(np.zeros(len(both), np.intp), shuffles, rng)], [len(first)], 1)
    means = np.array([part.mean(axis=1) for part in parts])
    variances = np.array([part.var(axis=1, ddof=1) / part.shape[1] for part in parts]) / means**2
    t = np.log(means[0] / means[1]) / np.sqrt(variances.sum(axis=0) + 1e-18)
    effect = weighted_means([as_log_mean(first), as_log_mean(second)], [1, -1], batches=len(both))
    return replace(effect, p=share_as_large(np.abs(t)))


def as_log_mean(sizes: Floats) -> Floats:
    """Values whose mean is the log of the sizes' mean, and whose scatter gives its error."""
    return np.asarray(np.log(sizes.mean()) + sizes / sizes.mean() - 1)


def weighted_means(
    blocks: Sequence[Floats], weights: Sequence[float], batches: int = BATCHES
) -> Effect:
    """A weighted sum of the blocks' means, by Welch's t.

    Successive trials resemble each other, so its error comes from batches of them.
    """
    size = float(np.dot(weights, [block.mean() for block in blocks]))
    trials = sum(map(len, blocks))
    if min(map(len, blocks)) < 2:
        return Effect(size, n=trials)
    means = [[part.mean() for part in np.array_split(b, min(batches, len(b)))] for b in blocks]
    counts = np.array([len(each) for each in means])
    variances = np.square(weights) * [np.var(each, ddof=1) for each in means] / counts
    if variances.sum() < 1e-18:
        return Effect(size, n=trials)
    df = variances.sum() ** 2 / (variances**2 / (counts - 1)).sum()
    return Effect.from_error(size, math.sqrt(variances.sum()), df, trials)


def share_as_large(statistics: Floats) -> float:
    """The first is the one observed."""
    return float(np.mean(statistics >= statistics[0] * (1 - 1e-9)))


def _orders(strata: Indices, shuffles: int, rng: np.random.Generator) -> Indices:
    """The true order, then each shuffle."""
    orders = np.tile(np.arange(len(strata)), (shuffles + 1, 1))
    for stratum in np.unique(strata):
        inside = strata == stratum
        orders[1:, inside] = rng.permuted(orders[1:, inside], axis=1)
    return orders
