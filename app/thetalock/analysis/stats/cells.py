"""The means of groups of trials, as the tests weigh them, and the published tests beside those."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from thetalock.analysis.stats.classical import repeated_anova
from thetalock.analysis.stats.contrasts import Contrast, Factor
from thetalock.analysis.stats.effects import Effect
from thetalock.analysis.stats.regression import balance
from thetalock.analysis.stats.trials import CELL_COLUMNS, numbered, tested
from thetalock.model.analysis_settings import AnalysisSettings
from thetalock.model.arrays import Floats


def with_cells(trials: pd.DataFrame) -> pd.DataFrame:
    """Numbers each trial's `cell`, and its subject as `who`."""
    who = trials.groupby("subject").ngroup()
    return trials.assign(cell=numbered(trials, CELL_COLUMNS), who=who)


class CellMeans:
    """`means` and `counts` are subjects × groups. Group −1 and NaN are left out.

    So is a cell that lacks a group, and in `values` a subject with too few trials.
    """

    def __init__(
        self, trials: pd.DataFrame, values: ArrayLike, group: ArrayLike, groups: int, least: int = 1
    ) -> None:
        labels, who = np.asarray(group, np.intp), trials["who"].to_numpy()
        self.alone = len(np.unique(who[labels >= 0])) == 1
        self._least = 1 if self.alone else least
        rows = trials[["subject", "who"]].assign(stratum=trials["cell"], value=values, group=labels)
        rows = rows[np.isfinite(rows["value"].astype(float)) & (labels >= 0)]
        cells, labels = rows["stratum"].to_numpy(), rows["group"].to_numpy()
        weights = balance(cells, labels, groups) if len(rows) else np.zeros(0)
        self.rows, weights = rows[weights > 0], weights[weights > 0]
        place = self.rows["who"].to_numpy() * groups + self.rows["group"].to_numpy()

        def sums(of: Floats | None = None) -> Floats:
            totals = np.bincount(place, of, (who.max(initial=-1) + 1) * groups)
            return totals.reshape(-1, groups).astype(np.float64)

        self.weights, self.counts = weights / sums(weights).ravel()[place], sums()
        weighted = self.weights * self.rows["value"].to_numpy(float)
        self.means = np.where(self.counts > 0, sums(weighted), np.nan)
        self.has = np.asarray((self.counts >= self._least).all(axis=1))
        self.values = self.means[self.has]
        self.unit = "trial" if self.alone else "subject"
        self.n = len(self.rows) if self.alone else len(self.values)

    @property
    def group_means(self) -> Floats:
        unknown = np.full(self.means.shape[1], np.nan)
        return self.values.mean(axis=0) if len(self.values) else unknown

    @property
    def errors(self) -> Floats:
        """Of a single subject's means."""
        group = self.rows["group"].to_numpy()
        left = self.weights * (self.rows["value"].to_numpy(float) - self.group_means[group])
        counts = np.bincount(group)
        return np.asarray(np.sqrt(np.bincount(group, left**2) * counts / np.maximum(counts - 1, 1)))

    def factor(self, weights: ArrayLike = ()) -> Factor:
        return Factor.of("group", range(self.means.shape[1]), weights)

    def test(self, factor: Factor, settings: AnalysisSettings) -> Effect:
        effect = tested(self.rows, Contrast((factor,), least_trials=self._least), settings)
        return effect if self.alone == (effect.counts == "trial") else replace(effect, p=math.nan)

    def anova(self, contrasts: Floats) -> dict[str, float]:
        """Among these contrasts of the groups (groups × levels)."""
        rows = repeated_anova(self.values @ contrasts, [""]) if len(self.values) > 1 else []
        return {key: row[key] for row in rows for key in ("f", "df", "df_error", "partial_eta2")}

    def rank_test(self) -> tuple[dict[str, float], Floats]:
        """Kruskal-Wallis within cells (van Elteren's for two groups); and mean ranks, 0 to 1."""
        groups = self.counts.shape[1]
        values, labels = self.rows["value"].to_numpy(float), self.rows["group"].to_numpy()
        excess, covariance, shares = np.zeros(groups), np.zeros((groups, groups)), np.zeros(groups)
        for rows in self.rows.groupby("stratum").indices.values():
            ranks, group = pd.Series(values[rows]).rank().to_numpy(), labels[rows]
            n, sizes = len(ranks), np.bincount(group, minlength=groups)
            scores = ranks / (n + 1) - 0.5
            excess += np.bincount(group, scores, groups)
            covariance += scores.var(ddof=1) * (np.diag(sizes) - np.outer(sizes, sizes) / n)
            shares += np.bincount(group, self.weights[rows] * (ranks - 0.5) / n, groups)
        row = {"n": len(values), **dict.fromkeys(("h", "df", "p"), math.nan)}
        if covariance.any():
            h = float(excess[1:] @ np.linalg.solve(covariance[1:, 1:], excess[1:]))
            row |= {"h": h, "df": groups - 1, "p": float(special.chdtrc(groups - 1, h))}
        return row, shares / max((self.counts[:, 0] > 0).sum(), 1)
