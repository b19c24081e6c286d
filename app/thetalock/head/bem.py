"""The lead field of a three-layer head, by MNE's boundary element method."""

import contextlib
import threading
from concurrent.futures import Future, wait
from importlib import resources
from pathlib import Path

import mne
import numpy as np

from thetalock.calibrate.estimators.inputs import Progress
from thetalock.head.anatomy import Anatomy, template_anatomy
from thetalock.head.cache import cached
from thetalock.head.mesh import Mesh, sphere, unit_vectors
from thetalock.model.arrays import Floats, Samples
from thetalock.model.errors import InputError

CONDUCTIVITIES_S_PER_M = (0.33, 0.0041, 0.33)
READY_BUILT = Path(str(resources.files("thetalock_resources"))) / "head-template.npz"
_SHELL_POINTS = 500
_SKULL_MM = 7.0
_LEAST_GAP_MM = 1.0
_SOLVING_SHARE = 0.85
_SAME_PLACE_MM = 1e-3


def shells(anatomy: Anatomy) -> list[Mesh]:
    """Scalp, outer and inner skull, remeshed along shared rays so that they cannot cross."""
    rays = sphere(_SHELL_POINTS)
    centre = anatomy.inner_skull.points_mm.mean(axis=0)
    scalp = anatomy.scalp.reach_mm(centre, rays.points_mm)
    inner = anatomy.inner_skull.reach_mm(centre, rays.points_mm)
    outer = inner + np.minimum(_SKULL_MM, (scalp - inner) / 2)
    if anatomy.outer_skull:
        outer = anatomy.outer_skull.reach_mm(centre, rays.points_mm)
    if not np.all((scalp > outer) & (outer > inner)):
        raise InputError(
            f"The BEM surfaces of {anatomy.label} are open, or cross each other. "
            "Look at them with mne.viz.plot_bem, and mend them."
        )
    outer = np.maximum(outer, inner + _LEAST_GAP_MM)
    scalp = np.maximum(scalp, outer + _LEAST_GAP_MM)
    return [
        Mesh(centre + reach[:, None] * rays.points_mm, rays.triangles)
        for reach in (scalp, outer, inner)
    ]


def lead_field(
    layers: list[Mesh], cortex: Mesh, electrodes_mm: Floats, progress: Progress
) -> Samples:
    """Electrodes × dipoles in V/(A·m), for dipoles normal to the cortex.

    `mne.make_forward_solution` gives the same in ten times as long: it works out three
    orientations, and cannot report progress.
    """
    nodes_mm = _nodes_mm(layers)

    def compute() -> Samples:
        transfer = _electrode_shares(layers[0], electrodes_mm) @ _solution(layers, progress)
        gain = np.empty((len(electrodes_mm), len(cortex.points_mm)), np.float32)
        for start in range(0, gain.shape[1], 128):
            progress(_SOLVING_SHARE + (1 - _SOLVING_SHARE) * start / gain.shape[1])
            part = slice(start, start + 128)
            free = _unbounded_potential(nodes_mm, cortex.points_mm[part], cortex.normals[part])
            gain[:, part] = transfer @ free
        return gain

    return cached("gain", [nodes_mm, cortex.points_mm, electrodes_mm], compute)


def solve(layers: list[Mesh]) -> "mne.bem.ConductorModel":
    fiff = mne.io.constants.FIFF
    kinds = fiff.FIFFV_BEM_SURF_ID_HEAD, fiff.FIFFV_BEM_SURF_ID_SKULL, fiff.FIFFV_BEM_SURF_ID_BRAIN
    surfaces = [
        {"id": kind, "sigma": sigma, "coord_frame": fiff.FIFFV_COORD_MRI}
        | {"rr": layer.points_mm / 1e3, "np": len(layer.points_mm)}
        | {"tris": layer.triangles, "ntri": len(layer.triangles)}
        for layer, kind, sigma in zip(layers, kinds, CONDUCTIVITIES_S_PER_M, strict=True)
    ]
    return mne.make_bem_solution(surfaces, verbose="error")


def write_template(path: Path) -> None:
    """Solves the template head. An installer puts the file at READY_BUILT."""
    layers = shells(template_anatomy())
    np.savez(path, nodes_mm=_nodes_mm(layers), solution=_scalp_solution(layers))


def _nodes_mm(layers: list[Mesh]) -> Floats:
    return np.concatenate([layer.points_mm for layer in layers])


def _scalp_solution(layers: list[Mesh]) -> Floats:
    """Scalp nodes × all nodes: from potentials in an unbounded medium to those on the scalp."""
    model, count = solve(layers), len(layers[0].points_mm)
    return np.asarray(model["solution"][:count] * np.repeat(model["source_mult"], count))


def _solution(layers: list[Mesh], progress: Progress) -> Floats:
    # Matched by distance, not by checksum: another processor rounds the nodes differently.
    with contextlib.suppress(Exception), READY_BUILT.open("rb") as file, np.load(file) as ready:
        if np.abs(ready["nodes_mm"] - _nodes_mm(layers)).max() < _SAME_PLACE_MM:
            return np.asarray(ready["solution"])

    def work() -> None:
        try:
            result.set_result(cached("bem", [_nodes_mm(layers)], lambda: _scalp_solution(layers)))
        except Exception as error:
            result.set_exception(error)

    # MNE's solver can neither report nor stop. On a cancel it runs on, and fills the cache.
    result: Future[Floats] = Future()
    threading.Thread(target=work, name="head model", daemon=True).start()
    left = 1.0
    while not wait([result], timeout=0.1).done:
        left *= 0.975
        progress(_SOLVING_SHARE * (1 - left))
    return result.result()


def _electrode_shares(scalp: Mesh, electrodes_mm: Floats) -> Floats:
    """Electrodes × scalp nodes: linear interpolation in the triangle under each electrode."""
    centre = scalp.points_mm.mean(axis=0)
    corners = np.linalg.inv((scalp.points_mm - centre)[scalp.triangles])
    shares = np.zeros((len(electrodes_mm), len(scalp.points_mm)))
    for row, direction in zip(shares, unit_vectors(electrodes_mm - centre), strict=True):
        weights = direction @ corners
        under = weights.min(axis=1).argmax()
        row[scalp.triangles[under]] = weights[under] / weights[under].sum()
    return shares


def _unbounded_potential(nodes_mm: Floats, dipoles_mm: Floats, normals: Floats) -> Floats:
    squared = np.sum(nodes_mm**2, axis=1)[:, None] - 2 * nodes_mm @ dipoles_mm.T
    squared += np.sum(dipoles_mm**2, axis=1)
    along = nodes_mm @ normals.T - np.sum(dipoles_mm * normals, axis=1)
    return np.asarray(along * (1e6 / (4 * np.pi)) / (squared * np.sqrt(squared)))
