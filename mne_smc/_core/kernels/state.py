"""The grid, the prior and the particles, as the kernels take them."""

from typing import NamedTuple

from ..common import Array

#: On a cubic lattice, the points that share a face or an edge.
N_NEIGHBORS = 18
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


class Prior(NamedTuple):
    """The prior as the kernels use it.

    A set of d distinct points has the log prior ``log_size[d] + log_weight[points].sum()``.
    """

    log_count: Array  # (max_dipoles + 1,), the prior of the count
    log_size: Array  # (max_dipoles + 1,)
    log_weight: Array  # (n_sources,)
    log_level: Array  # (n_levels,), the prior of the background level
    off_grid: float  # 0 keeps the dipoles on the grid
    strength_rate: float  # 0 keeps their strengths fixed


class Population(NamedTuple):
    """Particles, one in each row; a row's entries past its count mean nothing."""

    count: Array  # type: ignore[assignment]  # (n_particles,)
    points: Array  # (n_particles, max_dipoles)
    marks: Array  # (n_particles, max_dipoles, 4): the offset in the cell, then the log strength
    level: Array  # (n_particles,), the index of the background level
