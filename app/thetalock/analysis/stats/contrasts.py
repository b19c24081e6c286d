"""What is asked of a table of trials: factors whose levels are compared, and perhaps a slope."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import linalg

from thetalock.model.arrays import Floats, Indices

_TURN = np.radians(np.arange(0, 180, 0.5))


@dataclass(frozen=True, eq=False)
class Factor:
    """Several contrasts are tested together. Their size is the largest of the `differences`."""

    column: str
    levels: tuple[Hashable, ...]
    weights: Floats  # contrasts × levels
    differences: Floats  # any × contrasts

    @classmethod
    def of(cls, column: str, levels: Sequence[Hashable], weights: ArrayLike = ()) -> Self:
        """Without weights: the first of two minus the second, or any difference among more."""
        if np.size(weights) or len(levels) == 2:
            own = np.asarray(weights if np.size(weights) else (1, -1), np.float64)
            return cls(column, tuple(levels), own[None], np.ones((1, 1)))
        basis, (first, second) = linalg.helmert(len(levels)), np.triu_indices(len(levels), 1)
        return cls(column, tuple(levels), basis, (basis[:, first] - basis[:, second]).T)

    def less(self, controls: Sequence[Hashable]) -> "Factor":
        """The same, of each level minus its control."""
        levels = tuple(dict.fromkeys([*self.levels, *controls]))
        place = np.eye(len(levels))
        each = place[: len(self.levels)] - place[[levels.index(name) for name in controls]]
        return Factor(self.column, levels, self.weights @ each, self.differences)

    def codes(self, rows: pd.DataFrame) -> Indices:
        """Each trial's place among the levels, or −1."""
        return np.asarray(pd.Index(self.levels).get_indexer(rows[self.column]))


@dataclass(frozen=True, eq=False)
class Slope:
    column: str
    is_phase: bool = False  # in degrees. The size is then from the worst phase to the best

    def terms(self, rows: pd.DataFrame) -> Floats:
        values = rows[self.column].to_numpy(float)
        radians = np.radians(values)
        return np.column_stack([np.cos(radians), np.sin(radians)] if self.is_phase else [values])

    @property
    def differences(self) -> Floats:
        return 2 * np.c_[np.cos(_TURN), np.sin(_TURN)] if self.is_phase else np.ones((1, 1))


@dataclass(frozen=True, eq=False)
class Contrast:
    """The interaction of all its factors, in `value` or in its slope."""

    factors: tuple[Factor, ...] = ()
    slope: Slope | None = None
    covariates: tuple[str, ...] = ()  # columns. Where one is NaN, trials get a level of their own
    drift: bool = False
    least_trials: int = 3  # of each level, in a subject
