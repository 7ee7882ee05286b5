"""The prior over configurations of dipoles, and exact draws from it."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, logsumexp

from ..common import Array
from ..kernels.state import Population, Prior

#: The log of a dipole's variance over the smallest allowed is exponential with this rate.
STRENGTH_RATE = 0.25
#: The prior chance that a dipole lies between the grid's points, where it can.
OFF_GRID = 0.5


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


def count_prior(poisson_mean: float, max_dipoles: int) -> Array:
    """Return the log of a Poisson distribution that is cut off above `max_dipoles`."""
    counts = np.arange(max_dipoles + 1)
    log_count = counts * np.log(poisson_mean) - gammaln(counts + 1)
    return log_count - logsumexp(log_count)


def _log_tail_sums(log_weight: Array, max_size: int) -> Array:
    """Return at [d, i] the log of the summed weight of all sets of d points from i onwards."""
    sums = np.full((max_size + 1, len(log_weight) + 1), -np.inf)
    sums[0] = 0.0
    for size in range(1, max_size + 1):
        sums[size, :-1] = np.logaddexp.accumulate((log_weight + sums[size - 1, 1:])[::-1])[::-1]
    return sums


def make_prior(
    log_count: Array, weights: Array, log_level: Array, off_grid: float, strength_rate: float
) -> Prior:
    """Combine the parts; counts above the number of allowed points become impossible."""
    with np.errstate(divide="ignore"):
        log_weight = np.log(weights / weights.sum())
    log_total = _log_tail_sums(log_weight, len(log_count) - 1)[:, 0]
    possible = np.isfinite(log_total)
    log_count = np.where(possible, log_count, -np.inf)
    log_count = log_count - logsumexp(log_count)
    log_size = log_count - np.where(possible, log_total, 0.0)
    return Prior(log_count, log_size, log_weight, log_level, off_grid, strength_rate)


def draw_population(prior: Prior, n_particles: int, rng: np.random.Generator) -> Population:
    """Draw independent particles from the prior."""
    width = len(prior.log_count) - 1
    count = rng.choice(width + 1, n_particles, p=np.exp(prior.log_count))
    sums = _log_tail_sums(prior.log_weight, int(count.max()))
    points = np.zeros((n_particles, width), np.int64)
    start = np.zeros(n_particles, np.int64)
    for left in range(int(count.max()), 0, -1):  # Draw each set's points in rising order.
        rows = np.flatnonzero(count >= left)
        target = sums[left, start[rows]] - rng.exponential(size=len(rows))
        points[rows, left - 1] = np.searchsorted(-sums[left], -target, side="right") - 1
        start[rows] = points[rows, left - 1] + 1

    marks = np.zeros((n_particles, width, 4))
    off_grid = rng.random((n_particles, width, 1)) < prior.off_grid
    marks[..., :3] = np.where(off_grid, rng.uniform(-0.5, 0.5, (n_particles, width, 3)), 0.0)
    if prior.strength_rate:
        marks[..., 3] = rng.exponential(1 / prior.strength_rate, (n_particles, width))
    level = rng.choice(len(prior.log_level), n_particles, p=np.exp(prior.log_level))
    return Population(count, points, marks, level)
