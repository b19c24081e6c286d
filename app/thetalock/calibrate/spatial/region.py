"""A region of cortex, and the one topography that stands for it."""

from dataclasses import dataclass

import numpy as np

from thetalock.model.arrays import Floats, Indices, Mask, Samples
from thetalock.model.errors import InputError

Point = tuple[float, float, float]
REGION_DIAMETER_MM = 10.0
MAX_DISTANCE_MM = 12.0


@dataclass(frozen=True, eq=False)
class LeadField:
    gain: Samples
    """Channels × dipoles × orientations (one, if normal to the cortex). NaN: not in the model."""
    mni_mm: Floats

    @property
    def covered(self) -> Mask:
        return np.asarray(np.isfinite(self.gain[:, 0, 0]))

    def nearest(self, mni: Point, count: int | None) -> Indices:
        """The `count` dipoles nearest to a point; for None, those within the usual diameter."""
        distances = np.linalg.norm(self.mni_mm - mni, axis=1)
        usual = max(1, int(np.sum(distances <= REGION_DIAMETER_MM / 2)))
        count = min(count or usual, len(distances))
        chosen = np.argpartition(distances, count - 1)[:count]
        return chosen[np.argsort(distances[chosen])]


def as_point(values: Floats) -> Point:
    x, y, z = map(float, values)
    return x, y, z


def describe_point(mni: Point) -> str:
    return ", ".join(f"{round(value, 1) + 0:g}" for value in mni).replace("-", "−")


def check_target(dipoles_mm: Floats, mni: Point) -> None:
    if 0 < max(map(abs, mni)) < 0.2:
        raise InputError("The target looks like metres. Give MNI coordinates in millimetres.")
    distances = np.linalg.norm(dipoles_mm - np.clip(mni, -1e6, 1e6), axis=1)
    if not distances.min() <= MAX_DISTANCE_MM:
        raise InputError(
            f"The target at MNI {describe_point(mni)} is outside the brain, or too deep in it: "
            f"the nearest cortex is {distances.min():.0f} mm away, at "
            f"{describe_point(as_point(dipoles_mm[distances.argmin()].round()))}. "
            "Check the signs and the order x, y, z."
        )


def aligned_mean(topographies: Floats) -> Floats:
    """Of channels × dipoles, with each dipole turned to agree with what most have in common.

    Facing walls of a fold would otherwise cancel. The largest value is made +1, so that neither
    the signs nor the unit of a lead field matter, and a source is in µV at the scalp.
    """
    centred = topographies - topographies.mean(axis=0)
    common = np.linalg.svd(centred, full_matrices=False)[0][:, 0]
    mean = centred @ np.where(common @ centred < 0, -1.0, 1.0)
    if not mean.any():
        raise InputError("The lead field is zero in this region. Choose another target.")
    return np.asarray(mean / mean[np.abs(mean).argmax()])
