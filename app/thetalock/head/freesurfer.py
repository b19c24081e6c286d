"""A subject's own anatomy, from a FreeSurfer folder with BEM surfaces."""

from pathlib import Path

import mne
import numpy as np
from scipy.spatial import KDTree

from thetalock.head.anatomy import Anatomy, template_anatomy
from thetalock.head.files import reading
from thetalock.head.mesh import Mesh, joined, sphere, transform, unit_vectors
from thetalock.model.arrays import Floats
from thetalock.model.errors import InputError

_DIPOLES_PER_HEMISPHERE = 10_242


def read_anatomy(folder: Path) -> Anatomy:
    to_mni = read_to_mni(folder)
    scalp, outer_skull, inner_skull = (
        _surface(folder / "bem" / f"{name}.surf", "Make it with `mne watershed_bem`.")
        for name in ("outer_skin", "outer_skull", "inner_skull")
    )
    return Anatomy(
        label=f"FreeSurfer subject {folder.name}",
        cortex=joined(_hemisphere(folder, "lh"), _hemisphere(folder, "rh")),
        scalp=scalp,
        outer_skull=outer_skull,
        inner_skull=inner_skull,
        fiducials_mm=_fiducials_mm(folder, scalp, to_mni),
        to_mni=to_mni,
        individual=True,
    )


def read_to_mni(folder: Path) -> Floats:
    """The affine from the subject's surface coordinates to MNI, in millimetres."""
    if not (folder / "mri" / "transforms" / "talairach.xfm").is_file():
        raise InputError(
            f"{folder} is no FreeSurfer subject: it lacks mri/transforms/talairach.xfm. "
            "Give the folder that recon-all made for this subject."
        )
    folder = folder.resolve()
    with reading(folder, "a FreeSurfer subject"):
        affine = np.array(mne.read_talxfm(folder.name, folder.parent, verbose="error")["trans"])
    affine[:3, 3] *= 1e3
    return affine


def _surface(path: Path, remedy: str = "Let recon-all finish.") -> Mesh:
    if not path.is_file():
        raise InputError(f"The surface {path} is missing. {remedy}")
    with reading(path, "a FreeSurfer surface"):
        points, triangles = mne.read_surface(path, verbose="error")
    return Mesh(np.array(points, np.float64), np.array(triangles, np.intp))


def _hemisphere(folder: Path, side: str) -> Mesh:
    """The white surface, thinned evenly by way of its inflation to a sphere."""
    white, inflated = (_surface(folder / "surf" / f"{side}.{kind}") for kind in ("white", "sphere"))
    if len(white.points_mm) != len(inflated.points_mm):
        raise InputError(f"{side}.white and {side}.sphere in {folder} differ. Run recon-all again.")
    if len(white.points_mm) <= _DIPOLES_PER_HEMISPHERE:
        return white
    even = sphere(_DIPOLES_PER_HEMISPHERE)
    _, nearest = KDTree(unit_vectors(inflated.points_mm)).query(even.points_mm)
    return Mesh(white.points_mm[nearest], even.triangles)


def _fiducials_mm(folder: Path, scalp: Mesh, to_mni: Floats) -> Floats:
    """Those marked in MNE's coregistration, or else the template's, carried over."""
    path = folder / "bem" / f"{folder.name}-fiducials.fif"
    if not path.is_file():
        from_mni = np.linalg.inv(to_mni).astype(np.float64)
        return scalp.nearest_mm(transform(from_mni, template_anatomy().fiducials_mm))
    fiff = mne.io.constants.FIFF
    with reading(path, "fiducials"):
        marked = {at["ident"]: at["r"] for at in mne.io.read_fiducials(path, verbose="error")[0]}
        order = fiff.FIFFV_POINT_NASION, fiff.FIFFV_POINT_LPA, fiff.FIFFV_POINT_RPA
        return np.array([marked[kind] for kind in order], np.float64) * 1e3
