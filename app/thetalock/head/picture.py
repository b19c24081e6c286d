"""Shaded pictures of a surface, in which each pixel knows its place. No graphics card needed."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter, median_filter

from thetalock.head.mesh import Mesh, triangle_grid, unit_vectors
from thetalock.model.arrays import Floats

PIXELS_PER_MM = 1.5
# Each view's directions to the right of the picture, and to its top.
VIEWS = {
    "top": ((1, 0, 0), (0, 1, 0)),
    "front": ((-1, 0, 0), (0, 0, 1)),
    "left": ((0, -1, 0), (0, 0, 1)),
    "right": ((0, 1, 0), (0, 0, 1)),
}
_LIGHT = unit_vectors(np.array([-0.3, -0.45, 1.0]))


@dataclass(frozen=True, eq=False)
class HeadPicture:
    brightness: Floats
    """Rows × columns, from 0 to 1; NaN beside the surface."""
    places_mm: Floats
    axes: Floats
    """Rows: along the columns, down the rows, towards the viewer."""
    corner_mm: Floats

    def project(self, points_mm: Floats) -> Floats:
        """Column and row of each point."""
        return (points_mm @ self.axes[:2].T - self.corner_mm) * PIXELS_PER_MM

    def place_at(self, column: float, row: float) -> Floats | None:
        rows, columns = self.brightness.shape
        if 0 <= row < rows and 0 <= column < columns:
            place: Floats = self.places_mm[int(row), int(column)]
            return place if np.isfinite(place).all() else None
        return None

    def depth_mm(self, points_mm: Floats) -> Floats:
        """How far each point lies behind the visible surface; NaN beside it."""
        columns, rows = np.clip(self.project(points_mm), 0, np.array(self.brightness.T.shape) - 1).T
        surface_mm = self.places_mm[rows.astype(int), columns.astype(int)]
        return np.asarray((surface_mm - points_mm) @ self.axes[2])


def hemisphere(cortex: Mesh, side: int) -> Mesh:
    """The left (−1) or right (+1) half, by each point's distance from the midline."""
    kept = np.all(cortex.points_mm[cortex.triangles, 0] * side > -0.5, axis=1)
    return Mesh(cortex.points_mm, cortex.triangles[kept])


def render(mesh: Mesh, view: str) -> HeadPicture:
    right, up = np.array(VIEWS[view], np.float64)
    axes = np.array([right, -up, np.cross(right, up)])
    seen = mesh.points_mm @ axes.T
    corners = seen[mesh.triangles]
    corner_mm = corners[:, :, :2].min(axis=(0, 1)) - 2
    columns, rows = (np.ptp(corners[:, :, :2], axis=(0, 1)) + 4) * PIXELS_PER_MM
    shape = int(rows), int(columns)
    # Far triangles first: where two cover a pixel, the last one written stays.
    triangles = mesh.triangles[np.argsort(corners[:, :, 2].mean(axis=1))]
    flat = ((seen[triangles, :2] - corner_mm) * PIXELS_PER_MM).astype(np.float32)
    grid = triangle_grid(int(1.4 * np.quantile(np.ptp(flat, axis=1).max(axis=1), 0.98)) + 1)
    owner = np.full(shape, -1)
    for start in range(0, len(flat), 4096):
        across, down = (flat[start : start + 4096, :, axis] @ grid.T for axis in (0, 1))
        numbers = start * len(grid) + np.arange(across.size)
        owner[down.astype(int).ravel(), across.astype(int).ravel()] = numbers
    triangle, sample = np.divmod(owner, len(grid))
    shares, nodes = grid[sample][..., None], triangles[triangle]
    places = np.sum(shares * mesh.points_mm[nodes], axis=2)
    normals = unit_vectors(np.sum(shares * mesh.normals[nodes], axis=2)) @ axes.T
    covered, height = owner >= 0, places @ axes[2]
    around = gaussian_filter(height * covered, 7) / (gaussian_filter(covered * 1.0, 7) + 1e-9)
    in_fold = np.clip((around - height) / 12, 0, 1)  # darkening the sulci is what shows the gyri
    brightness = median_filter((0.3 + 0.7 * np.abs(normals @ _LIGHT)) * (1 - 0.65 * in_fold), 3)
    brightness[~covered], places[~covered] = np.nan, np.nan
    return HeadPicture(brightness, places, axes, corner_mm)
