"""Learn from held-out errors how far off an estimate is likely to be."""

import numpy as np

from thetalock.loop.estimator_readout import scatter_deg
from thetalock.model.arrays import Complexes, Floats


def fit_snr_per_uv(predicted: Complexes, truth: Complexes) -> Floats:
    """For each lead (column), the scale at which expected and observed scatter agree."""
    amplitude = np.abs(predicted)
    observed = np.cos(np.angle(predicted * truth.conj())).mean(axis=0)
    low, high = np.full((2, predicted.shape[1]), [[-15.0], [15.0]])
    for _ in range(20):
        middle = (low + high) / 2
        expected = np.exp(-(np.radians(scatter_deg(amplitude * np.exp(middle))) ** 2) / 2)
        bold = expected.mean(axis=0) > observed
        low, high = np.where(bold, low, middle), np.where(bold, middle, high)
    return np.asarray(np.exp(low))
