"""The gain between the source points, from a quadratic through their neighbours."""

from typing import Any

from ..common import Array
from .compiler import helper, inlined, kernel
from .simd import LANES, add_product, read, read_block, splat, times, write, write_block
from .state import N_NEIGHBORS, N_TERMS, Grid

#: The number of float32 in a vector.
FLOATS = 2 * LANES
#: The length of the scratch space of `interpolate`: the neighbours' weights, then the terms.
BLEND_SIZE = N_NEIGHBORS + N_TERMS + 1
#: The shape of the scratch space of `fit_stencils`: the normal equations, then the terms.
SYSTEM_SHAPE = N_TERMS + 1, 7 * LANES


@inlined
def polynomial_terms(x: Any, y: Any, z: Any) -> tuple[Any, ...]:
    """Return the terms of a quadratic that is zero at the origin."""
    return x, y, z, x * x, y * y, z * z, x * y, x * z, y * z


@helper
def _add_row(row: Array, factor: float, other: Array, stop: int) -> None:
    """Add a multiple of one row of the equations to another, up to a whole number of vectors."""
    for j in range(0, stop, LANES):
        write(row, j, add_product(read(row, j), splat(factor), read(other, j)))


@kernel
def fit_stencils(grid: Grid, scratch: Any) -> None:
    """Fill `grid.stencil` with the map from the neighbours' differences to a quadratic's terms.

    This is weighted least squares. A small ridge leaves the lead field constant in directions
    where a point has no neighbours.
    """
    system, terms = scratch.system, scratch.system[N_TERMS]
    for point in range(len(grid.stencil)):
        for a in range(N_TERMS):
            for b in range(3 * LANES):
                system[a, b] = 0.0
            system[a, a] = 1e-5 if a < 3 else 1e-3
        for j in range(N_NEIGHBORS):
            here, there = grid.coords[point], grid.coords[grid.neighbors[point, j]]
            x, y, z = there[0] - here[0], there[1] - here[1], there[2] - here[2]
            values, spread = polynomial_terms(x, y, z), 0.1 + x * x + y * y + z * z
            weight = 1.0 / (spread * spread * spread)
            for a in range(N_TERMS):
                terms[a] = values[a]
            for a in range(N_TERMS):
                _add_row(system[a], weight * terms[a], terms, 3 * LANES)
                system[a, N_TERMS + j] = weight * terms[a]
        for a in range(N_TERMS):  # Gauss-Jordan; a positive definite system needs no pivoting.
            scale = -1.0 / system[a, a]
            for b in range(N_TERMS):
                if b != a:
                    _add_row(system[b], scale * system[b, a], system[a], SYSTEM_SHAPE[1])
        for a in range(N_TERMS):
            scale = 1.0 / system[a, a]
            for j in range(N_NEIGHBORS):
                grid.stencil[point, a, j] = scale * system[a, N_TERMS + j]


@helper
def interpolate(
    gain: Array, grid: Grid, point: int, offset: Array, blend: Array, out: Array
) -> None:
    """Write the free-orientation gain at an offset from a point to `out`."""
    values = polynomial_terms(offset[0], offset[1], offset[2])
    for a in range(N_TERMS):
        blend[N_NEIGHBORS + a] = values[a]
    # Three vectors that overlap cover the neighbours.
    stride, stencil = (N_NEIGHBORS - FLOATS) // 2, grid.stencil[point]
    weights = times(splat(blend[N_NEIGHBORS]), read_block(stencil, 0, stride))
    for a in range(1, N_TERMS):
        term = splat(blend[N_NEIGHBORS + a])
        weights = add_product(weights, term, read_block(stencil, a * N_NEIGHBORS, stride))
    write_block(blend, 0, stride, weights)
    own = 1.0
    for j in range(N_NEIGHBORS):
        own -= blend[j]
    blend[N_NEIGHBORS] = own

    near = grid.neighbors[point]
    for i in range(0, 3 * gain.shape[2], 3 * FLOATS):
        total = times(splat(blend[N_NEIGHBORS]), read_block(gain[point], i, FLOATS))
        for j in range(N_NEIGHBORS):
            total = add_product(total, splat(blend[j]), read_block(gain[near[j]], i, FLOATS))
        write_block(out, i, FLOATS, total)
