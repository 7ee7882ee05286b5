"""The grid, the likelihood, the prior and the particles, as the kernels take them."""

from typing import NamedTuple

from ..common import Array

#: On a cubic lattice, the points that share a face or an edge.
N_NEIGHBORS = 18
#: The linear and quadratic terms in three dimensions.
N_TERMS = 9
#: A dipole's role. A satellite is a part of a source that one point in this head cannot stand for.
SOURCE, SATELLITE = range(2)
#: The entries of `Likelihood.terms`.
CONSTANT, ACTIVATION_COST, SNR, LOG_VARIANCE = range(4)
N_ENTRIES = LOG_VARIANCE + 2


class Grid(NamedTuple):
    """Source points, each at the centre of a cubic cell whose edge is the unit of `coords`."""

    coords: Array  # (n_sources, 3)
    spacing: float  # the cell's edge (m)
    to_meters: Array  # (3, 3); a position is coords @ to_meters
    neighbors: Array  # (n_sources, N_NEIGHBORS), nearest first, padded with the point itself
    hop: Array  # (n_sources, N_NEIGHBORS), the chance of proposing each; 0 for the padding
    stencil: Array  # (n_sources, N_TERMS, N_NEIGHBORS); empty with no interpolation


class Likelihood(NamedTuple):
    """The gain and the data, in modes where the noise is diagonal. Padding is zero.

    For each component and noise level, `terms` holds the log likelihood of no dipole; what the log
    likelihood loses with any dipole at all; a typical dipole's squared signal-to-noise ratio, which
    only scales the proposals; and for each role the log of the factor on the moments' variance.
    """

    gain: Array  # (n_sources, n_orient, n_modes), float32, with n_modes padded
    precision: Array  # (n_sources, 3, 3), P at a log strength of 0
    log_det: Array  # (n_sources,), log|P|
    weights: Array  # (n_components, n_levels, n_modes), W
    data: Array  # (n_components, n_columns, n_modes), with n_columns padded to a multiple of 3
    table: Array  # (n_sources, n_orient, pad(n_columns, LANES)), GᵀWY if that is fixed; or empty
    terms: Array  # (n_components, n_levels, N_ENTRIES)
    n_samples: float  # in each component


class Prior(NamedTuple):
    """The prior as the kernels use it.

    Distinct points, s of them sources and t satellites, have the log prior ``log_size[s, t]`` plus
    each one's `log_weight` and `log_pattern`.
    """

    log_count: Array  # (max_dipoles + 1,), the prior of the number of sources
    log_satellites: Array  # (max_dipoles + 1, max_satellites + 1), of their number given that
    log_size: Array  # shaped like it
    log_weight: Array  # (n_sources,)
    off_grid: float  # 0 keeps the dipoles on the grid
    strength_rate: float  # 0 keeps their strengths fixed
    log_pattern: (
        Array  # (n_components + 1,), of being active in one given set of so many components
    )
    log_level: Array  # (n_levels,), the prior of each component's noise level
    level_shape: Array  # the shape of the lattice that the levels form
    width: float  # the standard deviation (m) of a satellite's offset; 0 allows none
    ruled_out: (
        Array  # (n_components + 1,), the mean satellites that a source in so many cannot have
    )
    near_mass: (
        float  # the location prior's typical mass under a Gaussian of that width and height 1
    )

    @property
    def n_places(self) -> int:
        """The most dipoles that a particle can hold."""
        return sum(self.log_size.shape) - 2


class Mirror(NamedTuple):
    """The prior's liking for dipoles that mirror each other. `image` is empty if it has none."""

    image: Array  # (n_sources,), the point nearest to each one's mirror image
    positions: Array  # (n_sources, 3), in m, with x measured from the midline
    log_odds: Array  # (n_sources,), for an exact mirror pair against two single dipoles
    width: float  # the standard deviation (m) of a pair's departure from symmetry, on each axis


class Population(NamedTuple):
    """Particles, one in each row; a row's entries past its count mean nothing."""

    count: Array  # type: ignore[assignment]  # (n_particles,)
    points: Array  # (n_particles, n_places)
    marks: Array  # (n_particles, n_places, 4): the offset in the cell, then the log strength
    active: Array  # (n_particles, n_places), with a bit for each component that a dipole is in
    roles: Array  # (n_particles, n_places)
    level: Array  # (n_particles, n_components), flat indices into the lattice of noise levels


class Guide(NamedTuple):
    """Where births and long jumps are aimed: at a patch of points, then at any point in it."""

    chance: Array  # (2, n_components, n_patches), for single dipoles and for pairs
    cumulative: Array  # its running sum over the patches
    aim: Array  # (2, n_components), the running sum of the chances of aiming at each component
    patch: Array  # (n_sources,), the patch of each allowed point
    members: Array  # the allowed points, sorted by patch
    starts: Array  # (n_patches + 1,), where each patch begins in `members`
