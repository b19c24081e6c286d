"""The test within one subject: two sets of trials against each other."""

from collections.abc import Sequence

import mne
import numpy as np
from scipy import stats

from thetalock.model.analysis_settings import AnalysisSettings
from thetalock.model.arrays import Floats, Indices


def trial_clusters(
    trials_uv: Sequence[Floats], settings: AnalysisSettings
) -> list[tuple[Indices, float]]:
    """Each cluster's times and p, by its mass against shuffled labels.

    Welch's t keeps the level where the condition with fewer trials is the noisier one.
    """
    threshold = stats.f.isf(settings.alpha, 1, sum(map(len, trials_uv)) - 2)
    _, clusters, p_values, _ = mne.stats.permutation_cluster_test(
        trials_uv,
        threshold,
        settings.shuffles,
        tail=1,
        stat_fun=_welch_squared,
        rng=settings.seed,
        verbose="error",
    )
    times = np.arange(trials_uv[0].shape[1])
    return [(times[cells], float(p)) for (cells,), p in zip(clusters, p_values, strict=True)]


def _welch_squared(first: Floats, second: Floats) -> Floats:
    means = [of.mean(axis=0) for of in (first, second)]
    centred = first - means[0], second - means[1]
    variance = sum(np.einsum("ij,ij->j", of, of) / (len(of) * (len(of) - 1)) for of in centred)
    return np.asarray((means[0] - means[1]) ** 2 / np.maximum(variance, 1e-24))
