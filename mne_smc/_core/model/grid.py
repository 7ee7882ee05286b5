"""The geometry of the source points: who neighbours whom, and what lies between them."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..common import Array, isolated
from ..kernels.interpolation import SYSTEM_SHAPE, fit_stencils
from ..kernels.records import pack
from ..kernels.state import N_NEIGHBORS, N_TERMS, Grid

#: The reach and the width of the local proposal (m). Coarse grids widen both.
RADIUS, WIDTH = 0.01, 0.005
#: Beyond this spacing (m), a quadratic no longer follows the lead field.
MAX_INTERPOLATED_SPACING = 0.016


#: The edge (m) of the patches that a scan for new dipoles steps through.
PATCH = 0.012


class Patches(NamedTuple):
    """The allowed source points in small groups, each of which one point can stand for."""

    patch: Array  # (n_sources,), the patch of each allowed point
    members: Array  # the allowed points, sorted by patch, with the most central one of each first
    starts: Array  # (n_patches + 1,), where each patch begins in `members`


class _Scratch(NamedTuple):
    system: Array


def make_patches(positions: Array, allowed: Array, merge: bool) -> Patches:
    """Group the allowed points by cubes if `merge`, and else leave each one alone."""
    members = np.flatnonzero(allowed)
    labels, points = np.arange(len(members)), positions[members]
    if merge:
        cubes = ((points - points.min(axis=0)) / PATCH + 0.01).astype(int)
        labels = np.unique(
            np.ravel_multi_index(cubes.T, cubes.max(axis=0) + 1), return_inverse=True
        )[1]
    sizes = np.bincount(labels)
    centres = np.transpose([np.bincount(labels, axis) / sizes for axis in points.T])
    order = np.lexsort((np.linalg.norm(points - centres[labels], axis=1), labels))
    patch = np.zeros(len(positions), np.int64)
    patch[members] = labels
    return Patches(patch, members[order], np.r_[0, np.cumsum(sizes)])


def make_grid(positions: Array, interpolate: bool) -> Grid:
    """Find the neighbours of points (m) and, if wanted and possible, their stencils."""
    n_sources = len(positions)
    own = np.arange(n_sources)[:, None]
    distance, index = KDTree(positions, leafsize=32).query(positions, N_NEIGHBORS + 1)
    distance, index = distance[:, 1:], index[:, 1:]
    # The fourth neighbour is one step away both on a lattice and on a cortical mesh.
    spacing = float(np.median(distance[:, min(3, max(n_sources - 2, 0))]))
    if not 0 < spacing < np.inf:
        spacing = RADIUS
    radius = max(RADIUS, 2.1 * spacing)
    near = (distance <= radius) & (index != own)
    neighbors = np.where(near, index, own).astype(np.int32)
    hop = np.where(near, np.exp(-0.5 * (distance / max(WIDTH, 0.8 * spacing)) ** 2), 0.0)
    hop /= np.maximum(hop.sum(axis=1, keepdims=True), 1e-300)

    to_meters = spacing * _lattice_axes(positions, neighbors, distance, spacing)
    coords = np.ascontiguousarray(positions @ np.linalg.inv(to_meters))
    interpolate = interpolate and n_sources > N_NEIGHBORS and spacing <= MAX_INTERPOLATED_SPACING
    stencil = np.zeros((n_sources * interpolate, N_TERMS, N_NEIGHBORS), np.float32)
    grid = Grid(coords, spacing, to_meters, neighbors, hop, stencil)
    if interpolate:
        fit_stencils(pack(grid), pack(_Scratch(isolated(SYSTEM_SHAPE))))
    return grid


def _lattice_axes(positions: Array, neighbors: Array, distance: Array, spacing: float) -> Array:
    """Return the axes of a cubic lattice as rows, so that its cells tile it; else any axes."""
    inner = np.flatnonzero(np.abs(distance[:, :6] - spacing).max(axis=1) < 1e-3 * spacing)
    if len(inner):
        steps = (positions[np.sort(neighbors[inner[0], :6])] - positions[inner[0]]) / spacing
        across = steps[np.abs(steps @ steps[0]) < 0.01]
        if len(across):
            return np.array([steps[0], across[0], np.cross(steps[0], across[0])])
    return np.eye(3)
