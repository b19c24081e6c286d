"""Compares groups of trials only where nothing else differs: within cells, such as a task's block.

The gates give conditions unequal shares of each cell, so plain means would differ by the cells
alone. Here every group gives a cell the same weight, and a cell that lacks a group is left out.
With several subjects each is one observation; one subject's trials are shuffled within cells.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special, stats

from thetalock.analysis.stats.classical import repeated_anova
from thetalock.analysis.stats.effects import Effect
from thetalock.model.analysis_settings import AnalysisSettings
from thetalock.model.arrays import Floats, Indices

# A trial that is run again comes later, and has been seen before.
CELL_COLUMNS = ("subject", "session", "site", "task", "variant", "block", "requeued")
_FEW_BEYOND, _MORE_ROUNDS = 10, 19  # a small p needs more shuffles, to survive a correction


def with_cells(trials: pd.DataFrame) -> pd.DataFrame:
    """Numbers each trial's `cell`, and its subject as `who`."""
    cells = trials.groupby([name for name in CELL_COLUMNS if name in trials], dropna=False)
    return trials.assign(cell=cells.ngroup(), who=trials.groupby("subject").ngroup())


class CellMeans:
    """`means`, `counts` and `effective` are subjects × groups. Group −1 and NaN are left out."""

    def __init__(self, trials: pd.DataFrame, values: ArrayLike, group: Indices, groups: int):
        values, who = np.asarray(values, np.float64), trials["who"].to_numpy()
        subjects, known = who.max(initial=-1) + 1, np.isfinite(values) & (group >= 0)
        cell = trials["cell"].to_numpy()
        sizes = _sums(cell[known], group[known], (cell.max(initial=-1) + 1, groups))
        self.taken = known & (sizes.min(axis=1) > 0)[cell]
        self.values, self.group = values[self.taken], group[self.taken]
        self.cell, who, shape = cell[self.taken], who[self.taken], (subjects, groups)
        weights = 1 / (1 / sizes[self.cell]).sum(axis=1) / sizes[self.cell, self.group]
        self.weights = weights / _sums(who, self.group, shape, weights)[who, self.group]
        self.counts = _sums(who, self.group, shape)
        absent = np.where(self.counts > 0, 0.0, np.nan)
        self.means = _sums(who, self.group, shape, self.weights * self.values) + absent
        # As many equal trials as would give a mean this precise.
        self.effective = 1 / (_sums(who, self.group, shape, self.weights**2) + absent)

    def shuffled(self, count: int, rng: np.random.Generator, families: Indices) -> Floats:
        """Shuffles × groups, of one subject. Trials move only among the groups of one family."""
        design = np.eye(len(families))[self.group] * self.weights[:, None]
        pool = self.cell * len(families) + families[self.group]
        means = np.zeros((count, len(families)))
        for rows in (pool == each for each in np.unique(pool)):
            means += rng.permuted(np.tile(self.values[rows], (count, 1)), axis=1) @ design[rows]
        return means

    def rank_test(self) -> tuple[dict[str, float], Floats]:
        """Kruskal-Wallis within cells (van Elteren's for two groups); and mean ranks, 0 to 1."""
        groups = self.counts.shape[1]
        excess, covariance, shares = np.zeros(groups), np.zeros((groups, groups)), np.zeros(groups)
        for rows in (self.cell == each for each in np.unique(self.cell)):
            ranks, group = stats.rankdata(self.values[rows]), self.group[rows]
            n, sizes = len(ranks), np.bincount(group, minlength=groups)
            scores = ranks / (n + 1) - 0.5
            excess += np.bincount(group, scores, groups)
            covariance += scores.var(ddof=1) * (np.diag(sizes) - np.outer(sizes, sizes) / n)
            shares += np.bincount(group, self.weights[rows] * (ranks - 0.5) / n, groups)
        row = {"n": len(self.values), **dict.fromkeys(("h", "df", "p"), math.nan)}
        if covariance.any():
            h = float(excess[1:] @ np.linalg.solve(covariance[1:, 1:], excess[1:]))
            row |= {"h": h, "df": groups - 1, "p": float(special.chdtrc(groups - 1, h))}
        return row, shares / max((self.counts[:, 0] > 0).sum(), 1)


Combine = Callable[[Sequence[Floats], Sequence[Floats]], Floats]


class Comparison:
    """One measure in each group. `combine(means, counts)` makes one of several, as d-prime."""

    def __init__(
        self,
        trials: pd.DataFrame,
        columns: Sequence[str],
        group: ArrayLike,
        groups: int,
        settings: AnalysisSettings,
        *,
        combine: Combine = lambda means, counts: means[0],
        families: ArrayLike = 0,
        least_trials: int = 1,
    ) -> None:
        labels = np.asarray(group, np.intp)
        self.parts = [CellMeans(trials, trials[name], labels, groups) for name in columns]
        self._combine, self._settings = combine, settings
        self._families = np.zeros(groups, np.intp) + np.asarray(families, np.intp)
        self.alone = len(np.unique(trials["who"].to_numpy()[labels >= 0])) == 1
        least = 1 if self.alone else least_trials
        self.has = np.all([(part.counts >= least).all(axis=1) for part in self.parts], axis=0)
        self._counts = [part.effective[self.has] for part in self.parts]
        self.values = combine([part.means[self.has] for part in self.parts], self._counts)
        self.unit = "trial" if self.alone else "subject"
        self.n = sum(len(part.values) for part in self.parts) if self.alone else len(self.values)

    @property
    def means(self) -> Floats:
        unknown = np.full(len(self._families), np.nan)
        return self.values.mean(axis=0) if len(self.values) else unknown

    def contrast(self, weights: ArrayLike) -> Effect:
        differences = self.values @ np.asarray(weights, np.float64)
        if not (self.alone and len(differences)):
            return replace(Effect.of_differences(differences), counts=self.unit)
        p, null = self._shuffle(lambda means: np.abs(means @ np.asarray(weights)))
        error = (null @ np.asarray(weights)).std() if math.isfinite(p) else math.nan
        return replace(Effect.from_error(differences[0], error, self.n - 1, self.n, self.unit), p=p)

    def any_difference(self, contrasts: Floats | None = None) -> tuple[Effect, dict[str, float]]:
        """Among the groups, or among these contrasts of them (groups × levels); with its ANOVA.

        The size is the highest minus the lowest. The 90 % interval covers every pair's.
        """
        matrix = np.eye(len(self._families)) if contrasts is None else contrasts
        levels, anova = self.values @ matrix, dict[str, float]()
        if not len(levels):
            return Effect(), anova
        first, second = np.triu_indices(matrix.shape[1], 1)
        pairs, p, errors = matrix[:, first] - matrix[:, second], math.nan, np.full(1, np.nan)
        if self.alone:
            p, null = self._shuffle(lambda means: (means @ matrix).var(axis=1))
            errors = (null @ pairs).std(axis=0)
        elif rows := repeated_anova(levels, [""]):
            anova = {key: rows[0][key] for key in ("f", "df", "df_error", "partial_eta2")}
            p, errors = rows[0]["p_gg"], np.asarray(stats.sem(self.values @ pairs))
        margins = special.stdtrit(self.n - 1, 0.95) * errors
        reach = float((np.abs(self.means @ pairs) + margins).max()) if math.isfinite(p) else p
        size = float(np.ptp(levels.mean(axis=0)))
        return Effect(size, p, self.n, ci90_low=-reach, ci90_high=reach, counts=self.unit), anova

    def _shuffle(self, statistic: Callable[[Floats], Floats]) -> tuple[float, Floats]:
        """The p value, NaN if no shuffle changes anything; and the shuffled values."""
        rng, count = np.random.default_rng(self._settings.seed), self._settings.shuffles

        def draw() -> Floats:
            means = [part.shuffled(count, rng, self._families) for part in self.parts]
            return self._combine(means, self._counts)

        null, observed = draw(), statistic(self.values)[0] * (1 - 1e-9) - 1e-12
        if np.ptp(null, axis=0).max() < 1e-9:
            return math.nan, null
        if (statistic(null) >= observed).sum() < _FEW_BEYOND:
            null = np.vstack([null, *(draw() for _ in range(_MORE_ROUNDS))])
        return float(1 + (statistic(null) >= observed).sum()) / (1 + len(null)), null


def _sums(
    row: Indices, column: Indices, shape: tuple[int, int], weights: Floats | None = None
) -> Floats:
    sums = np.bincount(row * shape[1] + column, weights, shape[0] * shape[1])
    return sums.reshape(shape).astype(np.float64)
