"""Bring measured electrodes onto a scalp."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from thetalock.head.anatomy import Anatomy, named_places_mm, template_electrodes_mm
from thetalock.head.mesh import Mesh, fit_motion, transform, unit_vectors
from thetalock.head.positions import Positions
from thetalock.model.arrays import Floats
from thetalock.model.channels import canonical
from thetalock.model.errors import InputError

STRAY_MM = 15.0
_MAX_MEDIAN_GAP_MM = 12.0
_MAX_NAME_ERROR_MM = 40.0
_CAP_AXES = {"T8": (90, 0, 0), "T7": (-90, 0, 0), "Fpz": (0, 90, 0), "Oz": (0, -90, 0)}
_CAP_AXES |= {"Cz": (0, 0, 90)}


@dataclass(frozen=True, eq=False)
class ElectrodeFit:
    """In the anatomy's frame."""

    file_name: str
    names: tuple[str, ...]
    aligned_mm: Floats
    projected_mm: Floats
    fiducials_mm: Floats
    """The measured ones after alignment; none for a cap's layout."""
    scale: float
    scalp: Mesh

    @property
    def gaps_mm(self) -> Floats:
        return np.asarray(np.linalg.norm(self.aligned_mm - self.projected_mm, axis=1))

    @property
    def summary(self) -> str:
        strays = list(compress(self.names, self.gaps_mm > STRAY_MM))
        return (
            f"{len(self.names)} electrodes of {self.file_name} lie a median of "
            f"{np.median(self.gaps_mm):.1f} mm from the scalp (at most {self.gaps_mm.max():.0f})"
            + (f", scaled by {self.scale:.2f}." if abs(self.scale - 1) > 0.005 else ".")
            + (f" Check {', '.join(strays[:8])}." if strays else "")
        )


def align(positions: Positions, names: Sequence[str], anatomy: Anatomy) -> ElectrodeFit:
    """Match the fiducials, then let the electrodes settle on the scalp."""
    measured = np.array([positions.electrodes_mm[canonical(name)] for name in names])
    if positions.fiducials_mm is None:
        marks = np.array(list(_CAP_AXES.values()), np.float64)
        targets = anatomy.on_scalp_mm(template_electrodes_mm(list(_CAP_AXES)))
    else:
        marks, targets = positions.fiducials_mm, anatomy.fiducials_mm
        _check_handedness(positions.file_name, marks, measured)
    resize = not anatomy.individual or positions.fiducials_mm is None
    affine = fit_motion(marks, targets, np.ones(len(marks)), resize=resize)
    # The landmarks together weigh as much as the cap, which alone could slide over a round head.
    weights = np.concatenate([np.full(len(marks), len(names) / len(marks)), np.ones(len(names))])
    for _ in range(10):
        goals = np.concatenate([targets, anatomy.scalp.nearest_mm(transform(affine, measured))])
        affine = fit_motion(np.concatenate([marks, measured]), goals, weights, resize=resize)
    aligned = transform(affine, measured)
    fit = ElectrodeFit(
        file_name=positions.file_name,
        names=tuple(names),
        aligned_mm=aligned,
        projected_mm=anatomy.scalp.nearest_mm(aligned),
        fiducials_mm=transform(affine, marks[: 0 if positions.fiducials_mm is None else 3]),
        scale=1.0 if positions.fiducials_mm is None else float(np.linalg.norm(affine[:3, 0])),
        scalp=anatomy.scalp,
    )
    _check_fit(fit, anatomy)
    return fit


def _check_handedness(file_name: str, fiducials_mm: Floats, electrodes_mm: Floats) -> None:
    nasion, left, right = fiducials_mm
    up = np.cross(right - left, nasion - left)
    if np.linalg.norm(up) < 40 * np.linalg.norm(right - left):
        raise InputError(f"In {file_name} the nasion lies between the ears. Digitise it again.")
    if np.median((electrodes_mm - left) @ unit_vectors(up)) < 0:
        raise InputError(
            f"In {file_name} the electrodes lie below the fiducials: LPA and RPA are swapped, "
            "or the coordinate frame is mirrored. Swap the two names, or export it again."
        )


def _check_fit(fit: ElectrodeFit, anatomy: Anatomy) -> None:
    if (gap := np.median(fit.gaps_mm)) > _MAX_MEDIAN_GAP_MM:
        raise InputError(
            f"The electrodes of {fit.file_name} lie a median of {gap:.0f} mm from the scalp of "
            f"{anatomy.label}. Check that they share the fiducials' unit and coordinate frame."
        )
    offsets = transform(anatomy.to_mni, fit.projected_mm) - named_places_mm(fit.names)
    errors = np.linalg.norm(offsets[np.isfinite(offsets[:, 0])], axis=1)
    if len(errors) > len(offsets) / 2 and np.median(errors) > _MAX_NAME_ERROR_MM:
        raise InputError(
            f"The electrodes of {fit.file_name} lie a median of {np.median(errors):.0f} mm from "
            "where their names belong. Check their order, and the names of the fiducials."
        )
