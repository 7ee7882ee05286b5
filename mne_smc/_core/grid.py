"""The geometry of the source points: who neighbours whom, and what lies between them."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from .common import Array, inlined, kernel

#: On a cubic lattice, the points that share a face or an edge.
N_NEIGHBORS = 18
#: The reach and the width of the local proposal (m). Coarse grids widen both.
RADIUS, WIDTH = 0.01, 0.005
#: Beyond this spacing (m), a quadratic no longer follows the lead field.
MAX_INTERPOLATED_SPACING = 0.016
#: The linear and quadratic terms in three dimensions.
N_TERMS = 9


class Grid(NamedTuple):
    """Source points, each at the centre of a cubic cell whose edge is the unit of `coords`."""

    coords: Array  # (n_sources, 3)
    spacing: float  # the cell's edge (m)
    to_meters: Array  # (3, 3); a position is coords @ to_meters
    neighbors: Array  # (n_sources, N_NEIGHBORS), nearest first, padded with the point itself
    hop: Array  # (n_sources, N_NEIGHBORS), the chance of proposing each; 0 for the padding
    stencil: Array  # (n_sources, N_TERMS, N_NEIGHBORS); empty with no interpolation


def make_grid(positions: Array, interpolate: bool, n_threads: int = 1) -> Grid:
    """Find the neighbours of points (m) and, if wanted and possible, their stencils."""
    n_sources = len(positions)
    own = np.arange(n_sources)[:, None]
    distance, index = KDTree(positions).query(positions, N_NEIGHBORS + 1, workers=n_threads)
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
    _fit_stencils(coords, neighbors, stencil, np.empty((N_TERMS, N_TERMS + N_NEIGHBORS)))
    return Grid(coords, spacing, to_meters, neighbors, hop, stencil)


def _lattice_axes(positions: Array, neighbors: Array, distance: Array, spacing: float) -> Array:
    """Return the axes of a cubic lattice as rows, so that its cells tile it; else any axes."""
    inner = np.flatnonzero(np.abs(distance[:, :6] - spacing).max(axis=1) < 1e-3 * spacing)
    if len(inner):
        steps = (positions[np.sort(neighbors[inner[0], :6])] - positions[inner[0]]) / spacing
        across = steps[np.abs(steps @ steps[0]) < 0.01]
        if len(across):
            return np.array([steps[0], across[0], np.cross(steps[0], across[0])])
    return np.eye(3)


@inlined
def polynomial_terms(x: float, y: float, z: float) -> tuple[float, ...]:
    """Return the terms of a quadratic that is zero at the origin."""
    return x, y, z, x * x, y * y, z * z, x * y, x * z, y * z


@kernel
def _fit_stencils(coords: Array, neighbors: Array, stencil: Array, system: Array) -> None:
    """Fill `stencil` with the map from the neighbours' differences to a quadratic's terms.

    This is weighted least squares. A small ridge leaves the lead field constant in directions
    where a point has no neighbours. `system` is scratch space.
    """
    for point in range(len(stencil)):
        system[:] = 0.0
        for j in range(N_NEIGHBORS):
            here, there = coords[point], coords[neighbors[point, j]]
            x, y, z = there[0] - here[0], there[1] - here[1], there[2] - here[2]
            terms = polynomial_terms(x, y, z)
            weight = 1.0 / (0.1 + x * x + y * y + z * z) ** 3
            for a in range(N_TERMS):
                system[a, N_TERMS + j] = weight * terms[a]
                for b in range(N_TERMS):
                    system[a, b] += weight * terms[a] * terms[b]
        for a in range(N_TERMS):
            system[a, a] += 1e-5 if a < 3 else 1e-3
        for a in range(N_TERMS):  # Gauss-Jordan; a positive definite system needs no pivoting.
            pivot = system[a]
            for b in range(N_TERMS):
                if b != a:
                    row = system[b]
                    factor = row[a] / pivot[a]
                    for j in range(len(row)):
                        row[j] -= factor * pivot[j]
        for a in range(N_TERMS):
            for j in range(N_NEIGHBORS):
                stencil[point, a, j] = system[a, N_TERMS + j] / system[a, a]
