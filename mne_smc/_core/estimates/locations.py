"""From weighted sets of points to one position, and one probability map, per dipole."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from ..common import Array

#: The blur of a map is cut off at this many standard deviations.
BLUR_CUTOFF = 4.0
#: The widest kernel (m) with which the peak of a map is sought.
WIDEST_KERNEL = 0.01
#: The search starts from so many candidates, and the first one looks at so many particles.
N_CANDIDATES, N_SEARCHED = 64, 200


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


class Locations(NamedTuple):
    """Where the dipoles are, given their number."""

    sources: Array  # (n_dipoles,)
    positions: Array  # (n_dipoles, 3)
    probability: Array  # (n_dipoles, n_sources)
    covariance: Array  # (n_dipoles, 3, 3), about the positions


class Blur(NamedTuple):
    """An error of position that the data cannot show, such as a shift of the whole head."""

    std: float  # in m, along each axis
    allowed: Array  # (n_sources,), the points that the location prior allows


def _densest(samples: Array, weights: Array, width: float) -> Array:
    """Return the one of some evenly spaced samples (n, 3) around which most weight lies."""
    candidates = samples[:: -(-len(samples) // N_CANDIDATES)]
    closeness = (1 - cdist(candidates, samples, "sqeuclidean") / (2.5 * width) ** 2).clip(0)
    return candidates[(closeness**2 @ weights).argmax()]


def _first_peaks(samples: Array, weights: Array) -> Array:
    """Find as many peaks of the intensity as each particle has dipoles, the highest first.

    Each peak takes every particle's nearest dipole away from the search for the next.
    """
    step = -(-len(samples) // N_SEARCHED)
    samples, weights, peaks = samples[::step], weights[::step], []
    while count := samples.shape[1]:
        peaks.append(_densest(samples.reshape(-1, 3), weights.repeat(count), WIDEST_KERNEL))
        nearest = ((samples - peaks[-1]) ** 2).sum(axis=2).argmin(axis=1)
        samples = samples[np.arange(count) != nearest[:, None]].reshape(len(samples), count - 1, 3)
    return np.array(peaks)


def _highest_peak(samples: Array, weights: Array, least_width: float) -> Array:
    """Return the mode of one dipole's samples (n, 3), by mean shift with a Gaussian kernel.

    The kernel is as wide as the peak itself, which keeps the mode steady, but does not merge it
    with another peak.
    """
    peak = _densest(samples, weights, WIDEST_KERNEL)
    for _ in range(30):
        squared = ((samples - peak) ** 2).sum(axis=1)
        # A Gaussian has 40% of its mass within 1.37 standard deviations.
        rank = int(0.4 * len(squared))
        own_width = np.sqrt(np.partition(squared, rank)[rank]) / 1.37
        width = max(min(own_width, WIDEST_KERNEL), least_width, 1e-6)
        pull = weights * np.exp(-0.5 * (squared - squared.min()) / width**2)
        before, peak = peak, pull @ samples / pull.sum()
        if np.abs(peak - before).max() < 0.005 * width:
            break
    return peak


def _match(reference: Array, samples: Array) -> Array:
    """Return, per particle, the order of its dipoles that lies closest to the reference."""
    gaps = reference[None, :, None] - samples[:, None]
    distance = np.sqrt(np.einsum("prdx,prdx->prd", gaps, gaps))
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
    for start in range(0, len(visited), 48):  # A vague dipole visits the whole head.
        rows = slice(start, start + 48)
        near = np.flatnonzero(blur.allowed)
        for axis, (low, high) in enumerate(
            zip(centres[rows].min(0), centres[rows].max(0), strict=True)
        ):
            near = near[np.abs(points[near, axis] - (low + high) / 2) < (high - low) / 2 + reach]
        squared = cdist(centres[rows], points[near], "sqeuclidean")
        nearest = squared.min(axis=1)
        within = squared < nearest[:, None] + (BLUR_CUTOFF * blur.std) ** 2
        close, columns = np.divmod(np.flatnonzero(within), len(near))
        bell = np.exp((nearest[close] - squared[close, columns]) / (2 * blur.std**2))
        bell *= (mass[rows] / np.bincount(close, bell))[close]
        probability[near] += np.bincount(columns, bell, len(near))
    return probability


def locate(
    particles: Particles, count: int, points: Array, off_grid: bool, blur: Blur | None = None
) -> Locations:
    """Summarise the particles that have `count` dipoles; `points` are the source positions."""
    if not count:
        return Locations(
            np.empty(0, int), points[:0], np.empty((0, len(points))), np.empty((0, 3, 3))
        )
    weights = particles.weights * (particles.n_dipoles == count)
    rows = np.flatnonzero(weights > 1e-6 * weights.max())
    weights = particles.weights[rows] / particles.weights[rows].sum()
    samples, sources = particles.positions[rows, :count], particles.sources[rows, :count]
    positions, least_width = samples[0], blur.std if blur else 0.0
    for turn in range(2 if count > 1 else 1):
        if count > 1:
            order = _match(positions if turn else _first_peaks(samples, weights), samples)
            samples = np.take_along_axis(samples, order[..., None], axis=1)
            sources = np.take_along_axis(sources, order, axis=1)
        positions = np.array(
            [_highest_peak(samples[:, k], weights, least_width) for k in range(count)]
        )
    probability = np.array([np.bincount(column, weights, len(points)) for column in sources.T])

    visited = np.unique(sources)
    distance = np.linalg.norm(positions[:, None] - points[visited], axis=2)
    cost = distance if off_grid or blur else -probability[:, visited]
    chosen = visited[linear_sum_assignment(cost)[1]]
    on_grid = np.linalg.norm(positions - points[chosen], axis=1) < (1e-4 if off_grid else np.inf)
    positions = np.where(on_grid[:, None], points[chosen], positions)
    if blur is not None:
        probability = np.array(
            [
                _blurred_map(sources[:, k], samples[:, k], weights, blur, points)
                for k in range(count)
            ]
        )
    gaps = samples - positions
    return Locations(
        chosen, positions, probability, np.einsum("p,pdx,pdy->dxy", weights, gaps, gaps)
    )


def credible_region(probability: Array, level: float) -> Array:
    """Return the fewest indices, the likeliest first, that hold `level` of the probability."""
    order = np.argsort(-probability, kind="stable")[: np.count_nonzero(probability)]
    return order[: np.searchsorted(np.cumsum(probability[order]), level - 1e-12) + 1]
