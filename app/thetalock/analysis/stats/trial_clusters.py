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
    """One subject's significant times and their p, by cluster mass against shuffled labels."""
    threshold = stats.f.isf(settings.alpha, 1, sum(map(len, trials_uv)) - 2)
    _, clusters, p_values, _ = mne.stats.permutation_cluster_test(
        trials_uv, threshold, settings.shuffles, tail=1, rng=settings.seed, verbose="error"
    )
    times = np.arange(trials_uv[0].shape[1])
    found = zip(clusters, p_values, strict=True)
    return [(times[cells], float(p)) for (cells,), p in found if p < settings.alpha]
