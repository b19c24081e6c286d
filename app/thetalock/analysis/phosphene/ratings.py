"""One site's ratings, and the ways in which single trials are set against them."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from thetalock.analysis.stats import drift
from thetalock.analysis.stats.shuffles import RankRegression, WeightedItpc, draw_shuffles
from thetalock.model.analysis_settings import AnalysisSettings
from thetalock.model.arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class Ratings:
    values: Floats
    basis: Floats  # of the drift that is taken out
    settings: AnalysisSettings

    @classmethod
    def of(cls, rows: pd.DataFrame, settings: AnalysisSettings) -> Self:
        removed = settings.phosphene.remove_drift
        basis = drift.drift_basis(rows) if removed else drift.level_only(len(rows))
        return cls(rows["rating"].to_numpy(float), basis, settings)

    @property
    def steady(self) -> Floats:
        """Without their drift, and with their mean."""
        return np.asarray(drift.without(self.values, self.basis) + self.values.mean())

    @property
    def phase_weights(self) -> Floats:
        """For wITPC. The mean rating only adds the phases' chance clustering, as noise."""
        return self.values - float(self.values.mean()) * self.settings.phosphene.centre_ratings

    def shuffles(self) -> Indices:
        rng = np.random.default_rng(self.settings.seed)
        return draw_shuffles(len(self.values), self.settings.shuffles, rng)

    def regression(self) -> RankRegression:
        return RankRegression(self.values, self.shuffles(), self.basis)

    def witpc(self) -> WeightedItpc:
        return WeightedItpc(self.phase_weights, self.shuffles(), self.basis)

    def halves(self) -> Floats:
        """(High, low) × trials: weights that give each half's mean at one and the same drift.

        NaN if a half has no trial.
        """
        limits = self.settings.phosphene
        high, low = self.values > limits.high_rating, self.values < limits.low_rating
        if not (high.any() and low.any()):
            return np.full((2, len(high)), np.nan)
        design = np.column_stack([high, low, ~(high | low), self.basis - self.basis.mean(axis=0)])
        return np.asarray(np.linalg.pinv(design, rcond=1e-8)[:2])
