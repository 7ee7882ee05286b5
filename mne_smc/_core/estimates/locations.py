"""From weighted sets of points to one position, and one probability map, per dipole."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from ..common import Array
from .peaks import find_peak

#: The blur of a map is cut off at this many standard deviations.
BLUR_CUTOFF = 4.0
#: A dipole stays on the intensity's peak if fewer of its samples than this lie nearer to its own.
CORE_SHARE = 0.4


class Particles(NamedTuple):
    """Weighted samples from the posterior. Within a particle, dipoles are in no order.

    Attributes
    ----------
    n_dipoles : ndarray of int, shape (n_particles,)
        The number of dipoles in each particle.
    sources : ndarray of int, shape (n_particles, max_dipoles)
        Their indices into the source points, then -1.
    positions : ndarray, shape (n_particles, max_dipoles, 3)
        Their positions in m, then NaN.
    weights : ndarray, shape (n_particles,)
        The weights, which sum to 1.
    log_likelihood : ndarray, shape (n_particles,)
        The log likelihood of each particle.
    """

    n_dipoles: Array
    sources: Array
    positions: Array
    weights: Array
    log_likelihood: Array


class Draws(NamedTuple):
    """The particles that have one number of dipoles, with each dipole in a column of its own."""

    sources: Array  # (n_draws, n_dipoles)
    positions: Array  # (n_draws, n_dipoles, 3)
    weights: Array  # (n_draws,), which sum to 1


class Locations(NamedTuple):
    """Where the dipoles are, given their number."""

    sources: Array  # (n_dipoles,)
    positions: Array  # (n_dipoles, 3)
    covariance: Array  # (n_dipoles, 3, 3), about the positions
    draws: Draws


class Blur(NamedTuple):
    """An error of position that the data cannot show, such as a shift of the whole head."""

    std: float  # in m, along each axis
    allowed: Array  # (n_sources,), the points that the location prior allows


def _match(reference: Array, samples: Array) -> Array:
    """Return, per particle, the order of its dipoles that lies closest to the reference."""
    if len(reference) == 1:
        return np.zeros((len(samples), 1), int)
    distance = cdist(samples.reshape(-1, 3), reference).reshape(len(samples), len(reference), -1)
    distance = distance.transpose(0, 2, 1)
    order = distance.argmin(axis=2)
    for row in np.flatnonzero((np.diff(np.sort(order)) == 0).any(axis=1)):
        order[row] = linear_sum_assignment(distance[row])[1]
    return order


def _blurred_map(
    sources: Array, samples: Array, weights: Array, blur: Blur, points: Array
) -> Array:
    """Return one dipole's map, with each sample spread over the allowed points around it."""
    visited, index = np.unique(sources, return_inverse=True)
    mass = np.bincount(index, weights)
    centres = np.transpose([np.bincount(index, weights * axis) / mass for axis in samples.T])
    reach = np.linalg.norm(centres - points[visited], axis=1).max() + BLUR_CUTOFF * blur.std
    probability = np.zeros(len(points))
    # In single precision, distances are exact enough if they are measured from close by.
    origin, variance = centres.mean(axis=0), np.float32(blur.std**2)
    x, y, z = axes = np.subtract(points.T, origin[:, None], order="C").astype(np.float32)
    centres, norms = (centres - origin).astype(np.float32), x * x + y * y + z * z
    for start in range(0, len(visited), 48):  # A vague dipole visits the whole head.
        rows = slice(start, start + 48)
        low, high = centres[rows].min(axis=0) - reach, centres[rows].max(axis=0) + reach
        inside = (low[0] < x) & (x < high[0]) & (low[1] < y) & (y < high[1])
        near = np.flatnonzero(inside & (low[2] < z) & (z < high[2]) & blur.allowed)
        squared = -2 * centres[rows] @ axes.take(near, axis=1)
        squared += norms[near]  # Each centre's own norm cancels.
        nearest = squared.min(axis=1)
        within = squared < nearest[:, None] + BLUR_CUTOFF**2 * variance
        entries = np.flatnonzero(within)
        close, columns = np.divmod(entries, len(near))
        kernel = np.exp((nearest[close] - squared.take(entries)) / (2 * variance)).astype(float)
        kernel *= (mass[rows] / np.bincount(close, kernel))[close]
        probability[near] += np.bincount(columns, kernel, len(near))
    return probability


def make_maps(draws: Draws, points: Array, blur: Blur | None) -> Array:
    """Return each dipole's probability at the source `points`, shape (n_dipoles, n_sources)."""
    maps = np.empty((draws.sources.shape[1], len(points)))
    for k, sources in enumerate(draws.sources.T):
        if blur is None:
            maps[k] = np.bincount(sources, draws.weights, len(points))
        else:
            maps[k] = _blurred_map(sources, draws.positions[:, k], draws.weights, blur, points)
    return maps


def locate(
    particles: Particles, count: int, peaks: Array, points: Array, off_grid: bool, blur: Blur | None
) -> Locations:
    """Summarise the particles that have `count` dipoles; `points` are the source positions.

    The search starts from the first `peaks` of the intensity, which all particles help to place.
    They vary less between seeds than this count's own peaks, so each stays if it is close to one.
    """
    if not count:
        draws = Draws(np.empty((1, 0), int), np.empty((1, 0, 3)), np.ones(1))
        return Locations(np.empty(0, int), points[:0], np.empty((0, 3, 3)), draws)
    weights = particles.weights * (particles.n_dipoles == count)
    rows = np.flatnonzero(weights > 1e-6 * weights.max())
    weights = particles.weights[rows] / particles.weights[rows].sum()
    samples, sources = particles.positions[rows, :count], particles.sources[rows, :count]
    # Samples that keep to the grid need a kernel that bridges its points.
    positions, least_width = peaks[:count], blur.std if blur and not off_grid else 0.0
    for is_repeated in (False, True):
        order = _match(positions, samples)
        if is_repeated and (order == np.arange(count)).all():
            break
        places = np.arange(len(order))[:, None], order
        samples, sources = samples[places], sources[places]
        positions = np.array(
            [find_peak(samples[:, k], weights, positions[k], least_width) for k in range(count)]
        )
    gaps, rank = samples - positions, int(CORE_SHARE * (len(rows) - 1))
    core = np.partition(np.einsum("pdx,pdx->dp", gaps, gaps), rank)[:, rank]
    stays = ((peaks[:count] - positions) ** 2).sum(axis=1) < core
    positions = np.where(stays[:, None], peaks[:count], positions)

    draws = Draws(sources, samples, weights)
    visited = np.unique(sources)
    if off_grid or blur:
        cost = cdist(positions, points[visited])
    else:
        cost = -make_maps(draws, points, None)[:, visited]
    chosen = visited[linear_sum_assignment(cost)[1]]
    on_grid = np.linalg.norm(positions - points[chosen], axis=1) < (1e-4 if off_grid else np.inf)
    positions = np.where(on_grid[:, None], points[chosen], positions)
    gaps = samples - positions
    return Locations(chosen, positions, np.einsum("p,pdx,pdy->dxy", weights, gaps, gaps), draws)


def credible_region(probability: Array, level: float) -> Array:
    """Return the fewest indices, the likeliest first, that hold `level` of the probability."""
    order = np.argsort(-probability, kind="stable")[: np.count_nonzero(probability)]
    return order[: np.searchsorted(np.cumsum(probability[order]), level - 1e-12) + 1]
