"""The gain between the source points, from a quadratic through their neighbours."""

import numpy as np

from ..common import Array
from .compiler import inlined, kernel
from .simd import LANES, add_product, read, splat, times, write
from .state import N_NEIGHBORS, N_TERMS, Grid


@inlined
def polynomial_terms(x: float, y: float, z: float) -> tuple[float, ...]:
    """Return the terms of a quadratic that is zero at the origin."""
    return x, y, z, x * x, y * y, z * z, x * y, x * z, y * z


@kernel
def fit_stencils(coords: Array, neighbors: Array, stencil: Array, system: Array) -> None:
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


@kernel
def interpolate(gain: Array, grid: Grid, point: int, offset: Array, blend: Array) -> None:
    """Write the free-orientation gain at an offset from a point to the start of `blend`."""
    size, terms = 3 * gain.shape[2], polynomial_terms(offset[0], offset[1], offset[2])
    own = 1.0
    for j in range(N_NEIGHBORS):
        weight = 0.0
        for a in range(N_TERMS):
            weight += terms[a] * grid.stencil[point, a, j]
        blend[size + j] = weight
        own -= weight
    centre, near = splat(np.float32(own)), grid.neighbors[point]
    for i in range(0, size, 2 * LANES):
        write(blend, i, times(centre, read(gain, point * size + i)))
    for j in range(0, N_NEIGHBORS, 3):
        u, v, w = near[j] * size, near[j + 1] * size, near[j + 2] * size
        x, y, z = splat(blend[size + j]), splat(blend[size + j + 1]), splat(blend[size + j + 2])
        for i in range(0, size, 2 * LANES):
            total = add_product(read(blend, i), x, read(gain, u + i))
            total = add_product(total, y, read(gain, v + i))
            write(blend, i, add_product(total, z, read(gain, w + i)))
