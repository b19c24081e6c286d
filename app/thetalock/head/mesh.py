"""Triangle meshes, and the transforms that move them. Lengths are millimetres."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from thetalock.model.arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class Mesh:
    points_mm: Floats
    triangles: Indices
    """Counter-clockwise, seen from outside."""

    @cached_property
    def normals(self) -> Floats:
        a, b, c = self.points_mm[self.triangles.T]
        faces = unit_vectors(np.cross(b - a, c - a))
        summed = np.zeros_like(self.points_mm)
        np.add.at(summed, self.triangles, faces[:, None])
        return unit_vectors(summed)

    def moved(self, affine: Floats) -> "Mesh":
        return Mesh(transform(affine, self.points_mm), self.triangles)

    def nearest_mm(self, points_mm: Floats) -> Floats:
        """The nearest place on the surface to each point, to about a millimetre."""
        return np.asarray(self._dense.data[self._dense.query(points_mm)[1]])

    def reach_mm(self, centre_mm: Floats, directions: Floats) -> Floats:
        """How far each ray from the centre runs until it last leaves the surface; else NaN."""
        a, b, c = self.points_mm[self.triangles.T] - centre_mm
        sides = np.stack([np.cross(b, c), np.cross(c, a), np.cross(a, b)])
        volumes = np.sum(a * sides[0], axis=1)
        sides *= np.sign(volumes)[:, None]
        reach = np.full(len(directions), np.nan)
        for ray, direction in enumerate(directions):
            shares = sides @ direction
            hit = (shares.min(axis=0) >= 0) & (volumes != 0)
            if hit.any():
                reach[ray] = np.max(np.abs(volumes[hit]) / shares[:, hit].sum(axis=0))
        return reach

    @cached_property
    def _dense(self) -> "scipy.spatial.KDTree":
        steps = int(np.clip(np.sqrt(4e5 / len(self.triangles)), 1, 12))
        points_mm = triangle_grid(steps) @ self.points_mm[self.triangles]
        return scipy.spatial.KDTree(points_mm.reshape(-1, 3))


def joined(first: Mesh, second: Mesh) -> Mesh:
    return Mesh(
        np.concatenate([first.points_mm, second.points_mm]),
        np.concatenate([first.triangles, second.triangles + len(first.points_mm)]),
    )


def sphere(count: int) -> Mesh:
    """Evenly spread unit vectors, on a Fibonacci spiral."""
    height = 1 - (2 * np.arange(count) + 1) / count
    angle, radius = np.pi * (3 - np.sqrt(5)) * np.arange(count), np.sqrt(1 - height**2)
    points = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), height])
    triangles = scipy.spatial.ConvexHull(points).simplices.astype(np.intp)
    inward = np.linalg.det(points[triangles]) < 0
    triangles[inward] = triangles[inward, ::-1]
    return Mesh(points, triangles)


def triangle_grid(steps: int) -> Floats:
    """Points × 3: the corner weights of a regular grid over a triangle."""
    grid = [(i, j, steps - i - j) for i in range(steps + 1) for j in range(steps + 1 - i)]
    return np.array(grid, np.float64) / steps


def unit_vectors(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-30))


def transform(affine: Floats, points_mm: Floats) -> Floats:
    return points_mm @ affine[:3, :3].T + affine[:3, 3]


def fit_motion(source: Floats, target: Floats, weights: Floats, *, resize: bool) -> Floats:
    """The rotation, shift and (if `resize`) scale that best take source to target; no mirror."""
    weights = weights / weights.sum()
    start, end = weights @ source, weights @ target
    left, strengths, right = np.linalg.svd((weights * (target - end).T) @ (source - start))
    signs = np.array([1.0, 1.0, np.sign(np.linalg.det(left @ right))])
    scale = strengths @ signs / (weights @ np.sum((source - start) ** 2, axis=1)) if resize else 1.0
    affine = np.eye(4)
    affine[:3, :3] = scale * (left * signs) @ right
    affine[:3, 3] = end - affine[:3, :3] @ start
    return affine
