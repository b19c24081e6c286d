"""Does a filter's scalp pattern come from the target, and not from the eyes or from alpha?"""

import numpy as np

from thetalock.calibrate.spatial.region import Point
from thetalock.model.arrays import Floats, Mask
from thetalock.model.errors import CalibrationError

_EYE_MNI = np.array([33.0, 60.0, -35.0])
_EYE_REACH_MM = 61.0  # takes in Fp1, Fpz, AF7 and F7, but not AF3
_POSTERIOR_Y_MM = -70.0  # the P row and behind
_NEIGHBOURS_MM = 35.0  # beyond the nearest electrode's distance
# A zone, the share of the pattern near the target that it may reach, and what it means if not.
_EYES = 1.1, "strongest near the eyes, so it may follow blinks or eye movements"
_POSTERIOR = 0.8, "strong at the back of the head, so it may follow posterior alpha"
_ELSEWHERE = 1.3, "strongest far from the target"


def electrode_above(electrodes_mm: Floats, good: Mask, mni: Point) -> int:
    distances = np.where(good, np.linalg.norm(electrodes_mm - mni, axis=1), np.nan)
    if np.isnan(distances).all():
        raise CalibrationError(
            "No good channel has a known place on the head. Give measured positions, "
            "or name the channels by the 10-5 system."
        )
    return int(np.nanargmin(distances))


def suspicions(patterns: Floats, electrodes_mm: Floats, mni: Point) -> list[str]:
    """For each column of channels × filters, what is wrong with it; empty if nothing is."""
    above = electrode_above(electrodes_mm, np.isfinite(patterns[:, 0]), mni)
    distances = np.linalg.norm(electrodes_mm - mni, axis=1)
    mirrored = np.column_stack([np.abs(electrodes_mm[:, 0]), electrodes_mm[:, 1:]])
    eyes = np.linalg.norm(mirrored - _EYE_MNI, axis=1) < _EYE_REACH_MM
    posterior = electrodes_mm[:, 1] < _POSTERIOR_Y_MM
    # A zone is no warning sign where the target itself lies under it.
    eyes &= not eyes[above]
    posterior &= mni[1] > -20
    near = (distances <= distances[above] + _NEIGHBOURS_MM) & ~eyes & ~posterior
    near[above] = True
    size = np.nan_to_num(np.abs(patterns))
    verdicts = [""] * patterns.shape[1]
    for zone, (share, meaning) in ((~near, _ELSEWHERE), (posterior, _POSTERIOR), (eyes, _EYES)):
        peaks = size[zone].max(axis=0, initial=0.0)
        for column in np.flatnonzero(peaks > share * size[near].max(axis=0)):
            verdicts[column] = meaning
    return verdicts
