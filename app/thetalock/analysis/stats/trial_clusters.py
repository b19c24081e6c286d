"""The test within one subject: two sets of trials against each other.

It is MNE's `permutation_cluster_test`, with the same shuffles, and the tests hold it to that. Here
shuffles are matrix products, which take a tenth of the time.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage, special

from thetalock.model.analysis_settings import AnalysisSettings
from thetalock.model.arrays import Floats, Indices, Mask

_BLOCK_SHUFFLES = 250


def trial_clusters(
    trials_uv: Sequence[Floats], settings: AnalysisSettings
) -> list[tuple[Indices, float]]:
    """Each cluster's times and p, by its mass against shuffled labels.

    Welch's t keeps the level where the condition with fewer trials is the noisier one.
    """
    uv, rng = np.concatenate(trials_uv, dtype=np.float64), np.random.default_rng(settings.seed)
    uv -= uv.mean(axis=0)
    threshold = special.fdtri(1, len(uv) - 2, 1 - settings.alpha)
    orders = [np.arange(len(uv)), *(rng.permutation(len(uv)) for _ in range(settings.shuffles - 1))]
    is_first, largest = np.argsort(orders) < len(trials_uv[0]), []
    for start in range(0, len(orders), _BLOCK_SHUFFLES):
        squares = _welch_squared(uv, is_first[start : start + _BLOCK_SHUFFLES])
        labels, _ = ndimage.label(squares > threshold, [[0, 0, 0], [1, 1, 1], [0, 0, 0]])
        masses = np.bincount(labels.ravel(), (squares * (labels > 0)).ravel())
        largest += masses[labels].max(axis=1).tolist()
        if not start:
            clusters = [(labels[0] == n, masses[n]) for n in range(1, labels[0].max() + 1)]
    return [
        (np.flatnonzero(inside), float(np.mean(np.array(largest) >= mass * (1 - 1e-9))))
        for inside, mass in clusters
    ]


def _welch_squared(uv: Floats, is_first: Mask) -> Floats:
    """Shuffles × times."""
    means, variance = [], 0.0
    for members in (is_first.astype(float), 1.0 - is_first):
        count = members[0].sum()
        means.append(members @ uv / count)
        variance += (members @ uv**2 / count - means[-1] ** 2) / (count - 1)
    return np.asarray((means[0] - means[1]) ** 2 / np.maximum(variance, 1e-24))
