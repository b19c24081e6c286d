"""Classical tests as table rows. A test that the data cannot carry gives NaN."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from thetalock.analysis.stats.effects import Effect
from thetalock.model.arrays import Floats, Indices


def paired(first: ArrayLike, second: ArrayLike = 0.0) -> dict[str, float]:
    """Student's paired t, with Cohen's dz and the 95 % interval of the difference."""
    differences = _known(np.subtract(first, second))
    effect = Effect.of_differences(differences)
    dz = float(effect.size / differences.std(ddof=1)) if math.isfinite(effect.p) else math.nan
    sized = {"difference": effect.size, "ci_low": effect.ci_low, "ci_high": effect.ci_high}
    return {"n": effect.n, **sized, "t": dz * math.sqrt(effect.n), "dz": dz, "p": effect.p}


def mann_whitney(first: ArrayLike, second: ArrayLike) -> dict[str, float]:
    """The effect size is positive where `first` tends to be larger."""
    a, b = _known(first), _known(second)
    if not (len(a) and len(b) and np.ptp(np.concatenate([a, b]))):
        return dict.fromkeys(("u", "rank_biserial", "p_u"), math.nan)
    u, p = map(float, scipy.stats.mannwhitneyu(a, b))
    return {"u": u, "rank_biserial": 2 * u / (len(a) * len(b)) - 1, "p_u": p}


def kruskal(groups: Sequence[ArrayLike]) -> dict[str, float]:
    filled = [values for values in map(_known, groups) if len(values)]
    n = sum(map(len, filled))
    if n <= len(filled) or len(filled) < 2 or not np.ptp(np.concatenate(filled)):
        return {"n": n, **dict.fromkeys(("h", "df", "p"), math.nan)}
    # Nearly every motor report has this test, and would load all of `scipy.stats` for it alone.
    ranks = pd.concat(dict(enumerate(map(pd.Series, filled)))).rank()
    means, df = ranks.groupby(level=0).transform("mean"), len(filled) - 1
    h = float((n - 1) * means.var() / ranks.var())
    return {"n": n, "h": h, "df": df, "p": float(scipy.special.chdtrc(df, h))}


def repeated_anova(values: Floats, factors: Sequence[str]) -> list[dict[str, Any]]:
    """Subjects × one axis for each factor. Subjects with an empty cell are left out."""
    values = values[np.isfinite(values).reshape(len(values), -1).all(axis=1)]
    subjects, rows = len(values), []
    varied = [axis for axis in range(1, values.ndim) if values.shape[axis] > 1 and subjects > 1]
    for effect in (c for size in range(1, len(varied) + 1) for c in combinations(varied, size)):
        others = tuple(axis for axis in range(1, values.ndim) if axis not in effect)
        contrasts = values.mean(axis=others, keepdims=True)
        for axis in effect:
            contrasts = contrasts - contrasts.mean(axis=axis, keepdims=True)
        contrasts = contrasts.reshape(subjects, -1)
        residuals = contrasts - contrasts.mean(axis=0)
        explained, scatter = subjects * (contrasts.mean(axis=0) ** 2).sum(), residuals.T @ residuals
        if not (error := float(np.trace(scatter))):
            continue
        df = math.prod(values.shape[axis] - 1 for axis in effect)
        f, df_error = explained * (subjects - 1) / error, df * (subjects - 1)
        epsilon = error**2 / (df * (scatter**2).sum())  # Greenhouse-Geisser
        rows.append(
            {
                "effect": " × ".join(factors[axis - 1] for axis in effect),
                "f": f,
                "df": df,
                "df_error": df_error,
                "partial_eta2": explained / (explained + error),
                "p": float(scipy.special.fdtrc(df, df_error, f)),
                "p_gg": float(scipy.special.fdtrc(epsilon * df, epsilon * df_error, f)),
            }
        )
    return rows


def correlation(x: ArrayLike, y: ArrayLike) -> dict[str, float]:
    """Pearson's, with the line, for one pair of values a subject."""
    x, y = np.asarray(x, np.float64), np.asarray(y, np.float64)
    row = {"subjects": len(x), **dict.fromkeys(("slope", "r", "p", "intercept"), math.nan)}
    if len(x) > 2 and np.ptp(x) and np.ptp(y):
        fit = scipy.stats.linregress(x, y)
        row |= {"slope": fit.slope, "r": fit.rvalue, "p": fit.pvalue, "intercept": fit.intercept}
    return row


def rayleigh(phases_deg: ArrayLike) -> dict[str, float]:
    """Whether phases crowd on one side, by Zar's approximation."""
    radians = np.radians(_known(phases_deg))
    if (n := len(radians)) < 2:
        return {"r": math.nan, "p": math.nan}
    length = abs(np.exp(1j * radians).sum())
    p = math.exp(math.sqrt(1 + 4 * n + 4 * (n**2 - length**2)) - (1 + 2 * n))
    return {"r": length / n, "p": min(p, 1.0)}


def holm(p_values: ArrayLike) -> Floats:
    p = np.asarray(p_values, np.float64)
    order = np.argsort(p)[: np.isfinite(p).sum()]
    adjusted = np.full(len(p), np.nan)
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1))
    return np.asarray(np.minimum(adjusted, 1.0))


def phase_bin(phases_deg: ArrayLike, bins: int) -> Indices:
    """Bin 0 is centred on the peak."""
    return np.asarray(np.floor(np.asarray(phases_deg) * bins / 360 + 0.5).astype(np.intp) % bins)


def mean_and_error(values: Floats) -> tuple[Floats, Floats]:
    """Along the first axis. One value has no standard error."""
    error = values.std(axis=0, ddof=1) / math.sqrt(len(values)) if len(values) > 1 else np.nan
    return values.mean(axis=0), error * np.ones(values.shape[1:])


def within_subject_error(values: Floats) -> Floats:
    """Of subjects × conditions × anything, for each condition (Cousineau and Morey)."""
    conditions = values.shape[1]
    if conditions < 2:
        return mean_and_error(values)[1]
    centred = values - values.mean(axis=1, keepdims=True)
    return mean_and_error(centred)[1] * math.sqrt(conditions / (conditions - 1))


def _known(values: ArrayLike) -> Floats:
    numbers = np.asarray(values, np.float64)
    return np.asarray(numbers[np.isfinite(numbers)])
