"""Place a lead field in MNI space, and check its frame against its own physics."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from thetalock.head.anatomy import named_places_mm, template_anatomy
from thetalock.head.mesh import transform, unit_vectors
from thetalock.model.arrays import Floats, Samples
from thetalock.model.errors import InputError

CENTRE_MNI_MM = np.array([0.0, -20.0, 10.0])
_MAX_MEAN_ANGLE_DEG = 30.0
_MAX_SHIFT_MM = 25.0


def is_template(dipoles_mm: Floats) -> bool:
    distances, _ = KDTree(template_anatomy().cortex.points_mm).query(dipoles_mm[::10])
    return bool(np.median(distances) < 0.1)


def estimate_to_mni(dipoles_mm: Floats) -> Floats:
    """The affine that lays a brain over the template's, by iterated closest points."""
    goal = template_anatomy().cortex.points_mm[::3]
    points = dipoles_mm[:: len(dipoles_mm) // 7000 + 1]
    affine = np.eye(4)
    affine[:3, 3] = goal.mean(axis=0) - points.mean(axis=0)
    tree = KDTree(goal)
    for _ in range(40):
        moved = transform(affine, points)
        # Pairs both ways, or the brain would shrink into the template.
        source = np.concatenate([points, points[KDTree(moved).query(goal)[1]]])
        target = np.concatenate([goal[tree.query(moved)[1]], goal])
        affine[:3] = np.linalg.lstsq(np.column_stack([source, np.ones(len(source))]), target)[0].T
    return affine


def locate_electrodes_mm(gain: Samples, mni_mm: Floats) -> Floats:
    """Roughly where each channel is: on the scalp over the dipoles that it sees best."""
    power = np.sum((gain - gain.mean(axis=0)).astype(np.float64) ** 2, axis=2)
    best = np.argsort(-power, axis=1)[:, : len(mni_mm) // 100 + 1]
    directions = unit_vectors(mni_mm[best].mean(axis=1) - CENTRE_MNI_MM)
    reach = template_anatomy().scalp.reach_mm(CENTRE_MNI_MM, directions)
    return np.asarray(CENTRE_MNI_MM + reach[:, None] * directions)


def check_frame(file_name: str, names: Sequence[str], located_mm: Floats, mni_mm: Floats) -> None:
    cortex = template_anatomy().cortex.points_mm
    middles = [(at.min(axis=0) + at.max(axis=0)) / 2 for at in (mni_mm, cortex)]
    if (shift := np.linalg.norm(middles[0] - middles[1])) > _MAX_SHIFT_MM:
        raise InputError(
            f"The coordinate frame of {file_name} is not the one stated: its brain lies "
            f"{shift:.0f} mm from the MNI brain. Correct forward_frame, or the FreeSurfer subject."
        )
    expected = unit_vectors(named_places_mm(names) - CENTRE_MNI_MM)
    cosines = np.sum(expected * unit_vectors(located_mm - CENTRE_MNI_MM), axis=1)
    angles = np.degrees(np.arccos(np.clip(cosines[np.isfinite(cosines)], -1, 1)))
    if len(angles) > len(names) / 2 and angles.mean() > _MAX_MEAN_ANGLE_DEG:
        raise InputError(
            f"In {file_name} the channels see best the cortex {angles.mean():.0f}° away from where "
            "their names belong. The coordinate frame is turned or mirrored, or the labels are "
            "in another order than the rows. Correct forward_frame, or the file."
        )
