"""What every test gives: the size of an effect, with its intervals and its p value."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

INTERVALS = ("ci_low", "ci_high", "ci90_low", "ci90_high")


@dataclass(frozen=True)
class Effect:
    """NaN where the test gives no such figure. The 90 % interval decides on equivalence."""

    size: float = math.nan
    p: float = math.nan
    n: int = 0
    ci_low: float = math.nan
    ci_high: float = math.nan
    ci90_low: float = math.nan
    ci90_high: float = math.nan
    counts: str = "subject"  # what `n` counts: "subject", or "trial" for one subject alone
    each: Mapping[str, "Effect"] = field(default_factory=dict)  # by subject, if tested one by one

    @classmethod
    def from_error(
        cls, size: float, error: float, df: float, n: int, counts: str = "subject"
    ) -> Self:
        """By Student's t, from a standard error."""
        if not (error > 0 and df > 0):
            return cls(float(size), n=n, counts=counts)
        wide, narrow = error * special.stdtrit(df, [0.975, 0.95])
        p = 2 * special.stdtr(df, -abs(size) / error)
        low, high, low90, high90 = map(float, size + np.array([-wide, wide, -narrow, narrow]))
        return cls(float(size), float(p), n, low, high, low90, high90, counts)

    @classmethod
    def of_differences(cls, differences: ArrayLike) -> Self:
        """One value for each subject, against zero. NaN is left out."""
        values = np.asarray(differences, np.float64)
        values = values[np.isfinite(values)]
        if not (n := len(values)):
            return cls()
        varies = np.ptp(values) > 1e-9 * np.abs(values).max()
        error = values.std(ddof=1) / math.sqrt(n) if varies else math.nan
        return cls.from_error(values.mean(), error, n - 1, n)

    @classmethod
    def across(cls, each: Mapping[str, "Effect"]) -> "Effect":
        """Across subjects if there are several, and otherwise the test on one subject's trials."""
        each = {subject: effect for subject, effect in each.items() if math.isfinite(effect.size)}
        if len(each) > 1:
            return replace(cls.of_differences([e.size for e in each.values()]), each=each)
        return replace(next(iter(each.values()), cls()), counts="trial", each=each)
