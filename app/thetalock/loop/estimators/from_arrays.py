"""Rebuild an estimator from the arrays in a session file."""

import numpy as np

from thetalock.loop.estimators.ar import ArEstimator
from thetalock.loop.estimators.base import Estimator
from thetalock.loop.estimators.linear import LinearEstimator
from thetalock.loop.estimators.readout import Readout
from thetalock.model.arrays import Floats


def estimator_from_arrays(name: str, arrays: dict[str, Floats]) -> Estimator:
    """The inverse of `Estimator.arrays`: the result gives the same estimates, bit for bit."""
    arrays = {key: np.ascontiguousarray(value, np.float64) for key, value in arrays.items()}
    if name == "ar":
        return ArEstimator(arrays["spatial"], Readout.from_arrays(arrays))
    return LinearEstimator.from_arrays(name, arrays)
