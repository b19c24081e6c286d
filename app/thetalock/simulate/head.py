"""How a source inside a spherical head looks at each channel."""

import numpy as np

from thetalock.model.arrays import Floats
from thetalock.model.channels import RIM_DEG, Montage

DEFAULT_CHANNELS = (
    *("Fp1", "Fpz", "Fp2", "AF7", "AF3", "AFz", "AF4", "AF8"),
    *("F7", "F5", "F3", "F1", "Fz", "F2", "F4", "F6", "F8"),
    *("FT7", "FC5", "FC3", "FC1", "FCz", "FC2", "FC4", "FC6", "FT8"),
    *("T7", "C5", "C3", "C1", "Cz", "C2", "C4", "C6", "T8"),
    *("TP7", "CP5", "CP3", "CP1", "CPz", "CP2", "CP4", "CP6", "TP8"),
    *("P7", "P5", "P3", "P1", "Pz", "P2", "P4", "P6", "P8"),
    *("PO7", "PO3", "POz", "PO4", "PO8", "O1", "Oz", "O2", "Iz"),
    *("APB", "FDI"),
)
Place = tuple[float, float]  # on the flat map of `map_position`


def direction(places: Floats) -> Floats:
    """From the flat map to unit vectors: right, front, up."""
    radius = np.linalg.norm(places, axis=-1, keepdims=True)
    polar = radius * np.radians(RIM_DEG)
    return np.concatenate([places * np.sin(polar) / np.maximum(radius, 1e-9), np.cos(polar)], -1)


class SphereHead:
    def __init__(self, montage: Montage, rng: np.random.Generator) -> None:
        places = montage.map_positions()
        unplaced = np.isnan(places[:, 0])
        places[unplaced] = rng.uniform(-0.75, 0.75, (int(unplaced.sum()), 2))
        self._electrodes = direction(places)
        self._scalp = montage.scalp

    def pattern(self, place: Place | Floats, depth: float = 0.45) -> Floats:
        """A radial dipole's potential, 1 just above it. `depth` is a share of the radius."""
        axis = direction(np.asarray(place, np.float64))
        offsets = self._electrodes - (1 - depth) * axis
        potential = offsets @ axis / np.linalg.norm(offsets, axis=1) ** 3
        return np.asarray(potential * depth**2 * self._scalp)
