"""The test of single wPLI pairs, and the measures by which whole graphs are compared."""

from typing import Any

import numpy as np

from thetalock.analysis.evoked import wpli_network
from thetalock.analysis.stats.tfce import GroupTest, sign_flip_test
from thetalock.model.analysis_settings import AnalysisSettings
from thetalock.model.arrays import Floats


def pair_test(differences: Floats, settings: AnalysisSettings) -> GroupTest:
    """From subjects × bands × channels × channels, for each band's pairs in turn, by max t."""
    first, second = np.triu_indices(differences.shape[-1], 1)
    cells = differences[..., first, second].reshape(len(differences), -1)
    rng = np.random.default_rng(settings.seed)
    return sign_flip_test(cells, settings.sign_flips, rng, score=lambda t_maps: t_maps)


def graph_rows(wpli: Floats, edge_share: float) -> list[dict[str, Any]]:
    """The measures of each band's whole graph."""
    rows = []
    for band, matrix in zip(wpli_network.BANDS_HZ, wpli, strict=True):
        whole = wpli_network.graph_measures(wpli_network.strongest_edges(matrix, edge_share))[1]
        whole["mean_wpli"] = float(matrix[np.triu_indices(len(matrix), 1)].mean())
        rows += [{"band": band, "measure": name, "value": value} for name, value in whole.items()]
    return rows
