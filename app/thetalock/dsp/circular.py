"""Statistics of angles in degrees."""

import math

import numpy as np
from numpy.typing import ArrayLike

from thetalock.model.arrays import Floats

POOR_SD_DEG, POOR_BIAS_DEG = 55.0, 35.0  # beyond these, hits are doubted
PHASE_MARKS = {0: "peak", 90: "", 180: "trough", 270: ""}


def phase_labels(*, relative: bool) -> list[str]:
    """For a rose plot's marks. Errors from a target have no peak and no trough."""
    if relative:
        return ["0° target", "+90°", "180°", "−90°"]
    return [f"{degrees}° {name}".strip() for degrees, name in PHASE_MARKS.items()]


def wrap_deg(angles: ArrayLike) -> Floats:
    """The same angles, from −180 up to 180."""
    return (np.asarray(angles, np.float64) + 180.0) % 360.0 - 180.0


def circular_mean_deg(angles_deg: ArrayLike) -> float:
    """The mean direction, within ±180. NaN for no angles."""
    mean = _mean_vector(angles_deg)
    return math.degrees(math.atan2(mean.imag, mean.real))


def circular_sd_deg(angles_deg: ArrayLike) -> float:
    """√(−2 ln R), where R is the length of the mean unit vector. NaN for no angles."""
    length = np.clip(abs(_mean_vector(angles_deg)), 1e-300, 1.0)
    return math.degrees(math.sqrt(abs(2.0 * math.log(length))))


def _mean_vector(angles_deg: ArrayLike) -> complex:
    angles = np.radians(np.asarray(angles_deg, np.float64))
    return complex(np.exp(1j * angles).mean()) if angles.size else complex(math.nan, math.nan)
