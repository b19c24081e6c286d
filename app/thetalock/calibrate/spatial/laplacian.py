"""The neighbours for a Hjorth Laplacian, on any cap."""

from itertools import combinations

import numpy as np

from thetalock.model.arrays import Floats, Mask

_SPACING_MM = 45.0  # much nearer neighbours see the same source, and would cancel it


def surrounding(electrodes_mm: Floats, good: Mask, centre: int) -> list[int]:
    """The four that come nearest to a cross around `centre`. The origin is inside the head."""
    offsets = electrodes_mm - electrodes_mm[centre]
    distances = np.linalg.norm(offsets, axis=1)
    misfit_mm = np.abs(distances - _SPACING_MM)
    others = np.flatnonzero(good & (distances > 0))
    reach_mm = max(1.4 * _SPACING_MM, 1.6 * distances[others].min(initial=np.inf))
    others = others[distances[others] <= reach_mm]
    others = np.sort(others[np.argsort(misfit_mm[others])][:24])
    if len(others) <= 4:
        return [int(index) for index in others]
    sets = np.array(list(combinations(others, 4)))
    outward = electrodes_mm[centre] / np.linalg.norm(electrodes_mm[centre])
    along = (offsets - np.outer(offsets @ outward, outward))[sets]
    along /= np.linalg.norm(along, axis=2, keepdims=True)
    crowding = np.max(along @ along.swapaxes(1, 2) - np.eye(4), axis=(1, 2))
    lopsided = np.linalg.norm(along.mean(axis=1), axis=1)
    cost_mm = misfit_mm[sets].mean(axis=1) + _SPACING_MM * (2 * lopsided + crowding)
    return [int(index) for index in sets[cost_mm.argmin()]]
