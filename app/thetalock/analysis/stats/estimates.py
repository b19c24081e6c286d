"""An estimate of one contrast or several, and how estimates are added up and judged."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, special

from thetalock.analysis.stats.effects import Effect
from thetalock.model.arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class LinearEstimate:
    """`sizes` is `solver` times the values of its trials, or of its subjects."""

    sizes: Floats
    solver: Floats  # contrasts × observations
    residuals: Floats  # of each observation
    errors: tuple[tuple[Floats, float], ...]  # independent covariances, with degrees of freedom
    p: float | None = None  # from shuffles

    @property
    def count(self) -> int:
        return len(self.residuals)

    @cached_property
    def covariance(self) -> Floats:
        return np.asarray(sum(covariance for covariance, _ in self.errors))

    @cached_property
    def _inverse(self) -> Floats:
        """Of the covariance. `power` tests many thousand studies, most with one contrast."""
        if self.covariance.size == 1 and self.covariance.item() > 0:
            return 1 / self.covariance
        return np.asarray(np.linalg.pinv(self.covariance, 1e-9))

    @cached_property
    def precision(self) -> float:
        """What its counts of trials alone make it worth. Its scatter has no say."""
        return 1 / float((self.solver**2).sum())

    @property
    def df(self) -> float:
        """Satterthwaite's; for several contrasts, that of the approximate Hotelling test."""
        if not np.isfinite(self.covariance).all() or min(df for _, df in self.errors) <= 0:
            return math.nan
        inverse, spread = self._inverse, 0.0
        for covariance, df in self.errors:
            share = inverse @ covariance
            spread += ((share @ share).trace() + share.trace() ** 2) / df
        rank = (inverse @ self.covariance).trace()
        return float(rank * (rank + 1) / spread) if spread else math.nan

    def effect(self, differences: Floats, counts: str) -> Effect:
        """Of several contrasts: the largest difference, and its range in their 95 % region.

        An interval along the fitted direction alone would leave out zero too often.
        """
        df, free = self.df, len(self.sizes)
        sizes = differences @ self.sizes
        errors = np.sqrt(np.abs(((differences @ self.covariance) * differences).sum(axis=1)))
        varies = errors.max() > 1e-9 * np.abs(sizes).max()
        if free == 1:
            effect = Effect.from_error(sizes[0], errors[0] * varies, df, self.count, counts)
            return effect if self.p is None else replace(effect, p=self.p)
        sizes = np.abs(sizes)
        effect = Effect(float(sizes.max()), n=self.count, counts=counts)
        if not varies:
            return effect if self.p is None else replace(effect, p=self.p)
        p, low, high, within = math.nan, math.nan, math.nan, math.nan
        if df > 0:
            within = float((sizes + special.stdtrit(df, 0.95) * errors).max())
        if (df_error := df - free + 1) > 0.5:
            t2 = self.sizes @ self._inverse @ self.sizes
            p = float(special.fdtrc(free, df_error, t2 * df_error / (df * free)))
            reach = math.sqrt(df * free / df_error * special.fdtri(free, df_error, 0.95))
            low, high = (float((sizes + sign * reach * errors).max()) for sign in (-1, 1))
        p = p if self.p is None else self.p
        low = max(low, 0.0) * (p < 0.05)
        return replace(effect, p=p, ci_low=low, ci_high=high, ci90_low=-within, ci90_high=within)


def weighted_sum(parts: Sequence[LinearEstimate], weights: Floats) -> LinearEstimate:
    """Of independent estimates. `weights` is contrasts × parts."""
    maps = [np.kron(column[:, None], np.eye(len(parts[0].sizes))) for column in weights.T]
    pairs = list(zip(maps, parts, strict=True))
    return LinearEstimate(
        np.sum([each @ part.sizes for each, part in pairs], axis=0),
        np.hstack([each @ part.solver for each, part in pairs]),
        np.concatenate([part.residuals for part in parts]),
        tuple((each @ own @ each.T, df) for each, part in pairs for own, df in part.errors),
    )


def by_trials(visits: Sequence[LinearEstimate]) -> LinearEstimate:
    """A subject's mean over visits, so that nobody counts twice."""
    precisions = np.array([visit.precision for visit in visits])
    return weighted_sum(visits, precisions[None] / precisions.sum()) if visits[1:] else visits[0]


def subject_weights(subjects: Sequence[LinearEstimate]) -> Floats:
    """Equal, but for those with under half the usual precision, who weigh by their trials."""
    precisions = np.array([subject.precision for subject in subjects])
    weights = np.minimum(1.0, 2 * precisions / statistics.median(precisions.tolist()))
    return np.asarray(weights / weights.sum())


def mean_of(subjects: Sequence[LinearEstimate]) -> LinearEstimate:
    """With equal weights, its test is Student's t or Hotelling's T²."""
    every, weights = np.array([each.sizes for each in subjects]), subject_weights(subjects)
    left = every - weights @ every
    covariance = (left.T * weights**2 / np.maximum(1 - weights, 1e-12)) @ left
    errors = ((covariance, 1 / float(weights @ weights) - 1),)
    return LinearEstimate(
        weights @ every, np.tile(weights, (every.shape[1], 1)), left[:, 0], errors
    )


def mixed_model(subjects: Sequence[LinearEstimate]) -> LinearEstimate:
    """A linear mixed model on their trials, with the contrasts as fixed and as random slopes.

    Each subject's own levels, drift and covariates are taken out first.
    """
    if not any(each.residuals.any() for each in subjects):  # as of maps, which have no trials
        return mean_of(subjects)
    terms = [linalg.pinv(each.solver) for each in subjects]
    values = [own @ each.sizes + each.residuals for own, each in zip(terms, subjects, strict=True)]
    groups = np.repeat(np.arange(len(subjects)), [each.count for each in subjects])
    sizes, covariance = fit_mixed(np.concatenate(values), np.vstack(terms), groups)
    # The library's own test takes the subjects to be many.
    return replace(mean_of(subjects), sizes=sizes, errors=((covariance, len(subjects) - 1.0),))


def fit_mixed(values: Floats, terms: Floats, groups: Indices) -> tuple[Floats, Floats]:
    """The fixed effects and their covariance, by REML. NaN if no optimiser converges."""
    import warnings

    from statsmodels.regression.mixed_linear_model import MixedLM

    unit, units = values.std(), np.sqrt((terms**2).mean(axis=0))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a variance of zero is a proper answer
        model = MixedLM(values / unit, terms / units, groups, terms / units)
        fit = model.fit(method=["bfgs", "powell", "nm"], maxiter=2000)
    inverse = sum(  # given the variances, as lme4 has it
        np.linalg.pinv(fit.cov_re + fit.scale * np.linalg.pinv(own.T @ own))
        for own in model.exog_li
    )
    scale = unit / units if fit.converged else np.full(len(units), np.nan)
    return fit.fe_params * scale, np.linalg.pinv(inverse) * np.outer(scale, scale)
