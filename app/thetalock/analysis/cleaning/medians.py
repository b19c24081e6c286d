"""Medians of finite values. NumPy sorts with vector instructions, faster than its own median."""

from typing import Any

import numpy as np


def median(values: np.ndarray[Any, Any], axis: int) -> np.ndarray[Any, Any]:
    ordered = np.array(np.moveaxis(values, axis, -1), order="C")
    ordered.sort()
    count = ordered.shape[-1]
    return np.asarray((ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2)
