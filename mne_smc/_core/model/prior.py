"""The prior over configurations of dipoles, and exact draws from it."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist
from scipy.special import binom, gammaln, xlogy

from ..common import Array
from ..kernels.state import SATELLITE, SOURCE, Population, Prior
from .assumptions import ONE_MORE_COMPONENT

#: The log of a dipole's variance over the smallest allowed is exponential with this rate.
STRENGTH_RATE = 0.25
#: The room for satellites in a particle.
MOST_SATELLITES = 8


class Satellites(NamedTuple):
    """The prior of the dipoles that stand for a source's width, and for the conductor's error."""

    mean: float  # their number for each source
    width: float  # the standard deviation (m) of their offset from it, along each axis


NO_SATELLITES = Satellites(mean=0.0, width=0.0)


def check_weights(weights: ArrayLike | None, n_sources: int) -> Array:
    """Return a checked copy of a location prior; None is uniform."""
    if weights is None:
        return np.ones(n_sources)
    try:
        checked = np.array(weights, float)
    except (TypeError, ValueError):
        raise TypeError(
            "location_prior must be an array, labels or a source estimate, got "
            f"{type(weights).__name__}."
        ) from None
    if checked.shape != (n_sources,):
        raise ValueError(
            f"location_prior needs one value for each of the {n_sources} source points, got shape "
            f"{checked.shape}."
        )
    if not np.isfinite(checked).all() or (checked < 0).any():
        raise ValueError("location_prior must be finite and not negative. Clip it at zero.")
    if not checked.any():
        raise ValueError("location_prior is zero at every source point. Widen it.")
    return checked / checked.max()


def count_prior(poisson_mean: float, max_dipoles: int, least_odds: float = 0.0) -> Array:
    """Return the log of a Poisson distribution that is cut off above `max_dipoles`.

    Its tail turns geometric where the odds of one more would fall below `least_odds`.
    """
    odds = (poisson_mean / np.arange(1, max_dipoles + 1)).clip(min(least_odds, poisson_mean))
    log_count = np.r_[0.0, np.cumsum(np.log(odds))]
    return log_count - np.logaddexp.reduce(log_count)


@lru_cache(maxsize=1)  # The fits of a set share their location prior.
def _log_tail_sums(log_weight: bytes, max_size: int) -> Array:
    """Return at [d, i] the log of the summed weight of all sets of d points from i onwards."""
    weights = np.exp(np.frombuffer(log_weight))
    sums = np.full((max_size + 1, len(weights) + 1), -np.inf)
    sums[0], tail, log_scale = 0.0, np.ones(len(weights) + 1), 0.0
    for size in range(1, max_size + 1):
        tail = np.r_[np.cumsum((weights * tail[1:])[::-1])[::-1], 0.0]
        if not tail[0]:
            break
        log_scale, tail = log_scale + np.log(tail[0]), tail / tail[0]  # Or it would underflow.
        with np.errstate(divide="ignore"):
            sums[size] = np.log(tail) + log_scale
    return sums


def near_mass(positions: Array, weights: Array, width: float) -> float:
    """Return the location prior's typical mass under the Gaussian of a source's width."""
    chance = weights / weights.sum()
    typical = np.searchsorted(np.cumsum(chance), (np.arange(8) + 0.5) / 8)
    squared = cdist(positions[typical], positions, "sqeuclidean") / width**2
    return float(np.median(np.exp(-0.5 * squared.clip(max=100)) @ chance))


def pattern_prior(n_components: int) -> Array:
    """Return the log prior of a dipole being active in one given set of 0, 1, 2, ... components."""
    sizes = np.arange(1, n_components + 1)
    log_chance = sizes * np.log(ONE_MORE_COMPONENT)
    log_chance -= np.logaddexp.reduce(log_chance)
    log_n_sets = gammaln(n_components + 1) - gammaln(sizes + 1) - gammaln(n_components - sizes + 1)
    return np.r_[-np.inf, log_chance - log_n_sets]


def share_of_subsets(n_components: int) -> Array:
    """Return the chance that a dipole keeps within a given set of 0, 1, 2, ... components."""
    sizes = np.arange(n_components + 1)
    return binom(sizes[:, None], sizes) @ np.exp(pattern_prior(n_components))


def satellite_prior(max_dipoles: int, mean: float) -> Array:
    """Return the log chance of each number of satellites (columns), given that of the sources."""
    counts = np.arange(MOST_SATELLITES + 1 if mean else 1)
    means = mean * np.arange(max_dipoles + 1)
    return xlogy(counts, means[:, None]) - gammaln(counts + 1)


def make_prior(
    log_count: Array,
    weights: Array,
    off_grid: float = 0.0,
    strength_rate: float = 0.0,
    n_components: int = 1,
    log_level: Array | None = None,
    satellites: Satellites = NO_SATELLITES,
    near_mass: float = 0.0,
) -> Prior:
    """Combine the parts. No count exceeds the allowed points."""
    with np.errstate(divide="ignore"):
        log_weight = np.log(weights / weights.sum())
    if np.count_nonzero(weights) < len(log_count) - 1 + MOST_SATELLITES:
        satellites = NO_SATELLITES  # So few points are chosen sites, with no room around them.
    log_satellites = satellite_prior(len(log_count) - 1, satellites.mean)
    n_sources, n_satellites = np.indices(log_satellites.shape)
    n_points = n_sources + n_satellites
    log_total = _log_tail_sums(log_weight.tobytes(), int(n_points.max()))[n_points, 0]
    possible = np.isfinite(log_total)
    log_count = np.where(possible[:, 0], log_count, -np.inf)
    log_count = log_count - np.logaddexp.reduce(log_count)
    log_satellites[:, 1:][~possible[:, 1:]] = -np.inf
    log_satellites -= np.logaddexp.reduce(log_satellites, axis=1, keepdims=True)
    log_ways = np.where(possible, log_total, 0.0) + np.log(binom(n_points, n_sources))
    log_level = np.zeros(1) if log_level is None else log_level
    return Prior(
        log_count=log_count,
        log_satellites=log_satellites,
        log_size=log_count[:, None] + log_satellites - log_ways,
        log_weight=log_weight,
        off_grid=off_grid,
        strength_rate=strength_rate,
        log_pattern=pattern_prior(n_components),
        log_level=log_level.ravel(),
        level_shape=np.array(log_level.shape),
        width=satellites.width,
        # A Poisson process's density has the factor exp(-mean), and these are no part of that mean.
        ruled_out=satellites.mean * (1 - share_of_subsets(n_components)),
        near_mass=near_mass,
    )


def _draw_points(prior: Prior, count: Array, rng: np.random.Generator) -> Array:
    """Draw a set of distinct points of each size, in rising order from the last place."""
    sums = _log_tail_sums(prior.log_weight.tobytes(), prior.n_places)
    points = np.zeros((len(count), prior.n_places), np.int64)
    start = np.zeros(len(count), np.int64)
    for left in range(int(count.max()), 0, -1):
        rows = np.flatnonzero(count >= left)
        target = sums[left, start[rows]] - rng.exponential(size=len(rows))
        points[rows, left - 1] = np.searchsorted(-sums[left], -target, side="right") - 1
        start[rows] = points[rows, left - 1] + 1
    return points


def draw_population(prior: Prior, n_particles: int, rng: np.random.Generator) -> Population:
    """Draw independent particles from the prior, leaving out the ties between dipoles."""
    shape = n_particles, prior.n_places
    chances = np.exp(prior.log_count[:, None] + prior.log_satellites)
    sizes = rng.choice(chances.size, n_particles, p=chances.ravel())
    n_sources, n_satellites = np.unravel_index(sizes, chances.shape)
    count = n_sources + n_satellites

    unused = np.arange(prior.n_places) >= count[:, None]
    ranks = (rng.random(shape) + unused).argsort(axis=1).argsort(axis=1)
    roles = np.where(unused | (ranks < n_sources[:, None]), SOURCE, SATELLITE)

    marks = np.zeros((*shape, 4))
    off_grid = rng.random((*shape, 1)) < prior.off_grid
    marks[..., :3] = np.where(off_grid, rng.uniform(-0.5, 0.5, (*shape, 3)), 0.0)
    if prior.strength_rate:
        marks[..., 3] = rng.exponential(1 / prior.strength_rate, shape)

    n_components = len(prior.log_pattern) - 1
    chances = np.exp(prior.log_pattern) * binom(n_components, np.arange(n_components + 1))
    n_active = rng.choice(n_components + 1, (*shape, 1), p=chances)
    active = (rng.random((*shape, n_components)).argsort(axis=2) < n_active) @ (
        1 << np.arange(n_components)
    )
    level = rng.choice(len(prior.log_level), (n_particles, n_components), p=np.exp(prior.log_level))
    return Population(count, _draw_points(prior, count, rng), marks, active, roles, level)
