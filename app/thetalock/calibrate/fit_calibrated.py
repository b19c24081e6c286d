"""The subject's own filter: ridge regression from the last second onto the hindsight phase."""

import numpy as np

from thetalock.calibrate.fit_data import FitData
from thetalock.loop.estimator_readout import lead_ticks
from thetalock.model.arrays import Complexes, Indices


def calibrated_filters(data: FitData, ticks: Indices) -> Complexes:
    count = data.window_ticks
    ticks = ticks[:: max(3, len(ticks) // 8000)]
    trends, _ = np.linalg.qr(np.vander(np.linspace(-1, 1, count), 3))
    windows = data.source_uv[ticks[:, None] + np.arange(1 - count, 1)]
    windows -= windows @ trends @ trends.T
    gram = windows.T @ windows
    gram += 1e-4 * np.trace(gram) / count * np.eye(count)
    target = data.truth[ticks[:, None] + lead_ticks(data.rate_hz)].view(np.float64)
    weights = np.linalg.solve(gram, windows.T @ target)
    weights -= trends @ (trends.T @ weights)
    return np.ascontiguousarray(weights).view(np.complex128).T[:, :, None]
