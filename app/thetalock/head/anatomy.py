"""A head's surfaces and landmarks, and the template made of what MNE and nilearn install."""

import importlib.util
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import mne
import numpy as np

from thetalock.head.mesh import Mesh, joined, transform
from thetalock.model.arrays import Floats
from thetalock.model.cap.naming import recognise
from thetalock.model.channels import canonical
from thetalock.model.errors import FaultError


@dataclass(frozen=True, eq=False)
class Anatomy:
    """All in one frame: x to the right, y to the front, z up."""

    label: str
    cortex: Mesh
    scalp: Mesh
    outer_skull: Mesh | None
    inner_skull: Mesh
    fiducials_mm: Floats
    """Nasion, left ear, right ear."""
    to_mni: Floats
    individual: bool

    def on_scalp_mm(self, mni_mm: Floats) -> Floats:
        """Where places on the template's scalp lie on this head's."""
        own_mm = transform(np.linalg.inv(self.to_mni).astype(np.float64), mni_mm)
        return self.scalp.nearest_mm(own_mm)


@cache
def template_anatomy() -> Anatomy:
    """FreeSurfer's fsaverage, whose coordinates are MNI305."""
    folder = _installed("mne", "data/fsaverage")
    scalp, inner_skull = (
        mne.read_bem_surfaces(folder / f"fsaverage-{name}.fif", verbose="error")[0]
        for name in ("head", "inner_skull-bem")
    )
    return Anatomy(
        label="the template head",
        cortex=joined(_hemisphere("left"), _hemisphere("right")),
        scalp=Mesh(scalp["rr"] * 1e3, scalp["tris"]),
        outer_skull=None,
        inner_skull=Mesh(inner_skull["rr"] * 1e3, inner_skull["tris"]),
        fiducials_mm=template_electrodes_mm(["NAS", "LPA", "RPA"]),
        to_mni=np.eye(4),
        individual=False,
    )


def template_electrodes_mm(names: Sequence[str]) -> Floats:
    """Names × 3 on the template; NaN for a name outside the 10-5 system."""
    known = ten_five_mm()
    return np.array([known.get(canonical(name), np.full(3, np.nan)) for name in names])


def named_places_mm(names: Sequence[str]) -> Floats:
    """The same for a whole cap's names, of which some may only be spelt like 10-5 ones."""
    meant = np.array([*map(recognise(names).means_place, names)])
    return np.where(meant[:, None], template_electrodes_mm(names), np.nan)


@cache
def ten_five_mm() -> dict[str, Floats]:
    montage = mne.channels.make_standard_montage("fsaverage_1005").get_positions()
    landmarks = {"NAS": montage["nasion"], "LPA": montage["lpa"], "RPA": montage["rpa"]}
    return {canonical(name): at * 1e3 for name, at in (montage["ch_pos"] | landmarks).items()}


def _hemisphere(side: str) -> Mesh:
    from nibabel.gifti.gifti import GiftiImage  # slow, and a cap of 10-5 names does not need it

    path = _installed("nilearn", f"datasets/data/fsaverage5/white_{side}.gii.gz")
    points, triangles = GiftiImage.from_filename(path).darrays  # type: ignore[no-untyped-call]
    return Mesh(np.array(points.data, np.float64), np.array(triangles.data, np.intp))


def _installed(package: str, inside: str) -> Path:
    """Finds a package's data without importing it: nilearn takes seconds."""
    spec = importlib.util.find_spec(package)
    for folder in (spec and spec.submodule_search_locations) or ():
        if (path := Path(folder, inside)).exists():
            return path
    raise FaultError(f"The template head needs {inside} of {package}. Reinstall {package}.")
