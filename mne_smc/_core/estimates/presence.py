"""The probability that a part of the brain holds a source, over all numbers of dipoles.

A real source lies off a particle's dipole by the head model's error, which the data cannot show.
That error is Gaussian, with a standard deviation of ``posterior.position_error`` along each axis.
"""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import chndtr, softmax

from ..common import Array
from ..model.assumptions import DIPOLE_RADIUS
from .locations import Particles
from .posterior import Posterior


def _chance_of_any(particles: Particles, chances: Array) -> float:
    """Return the chance of at least one hit, given that of each dipole of each particle in turn."""
    misses = np.ones(particles.sources.shape)
    misses[particles.sources >= 0] = 1 - chances
    return float(np.clip(1 - np.average(misses.prod(axis=1), weights=particles.weights), 0, 1))


def chance_in_sphere(posterior: Posterior, centre: Array, radius: float = DIPOLE_RADIUS) -> float:
    """Return the probability of at least one source in a sphere (head frame, m)."""
    particles, error = posterior.particles, posterior.position_error
    distances = np.linalg.norm(particles.positions[particles.sources >= 0] - centre, axis=1)
    if not error:
        return _chance_of_any(particles, distances <= radius)
    chances = (distances <= radius).astype(float)
    on_edge = np.abs(distances - radius) < 6 * error
    chances[on_edge] = chndtr((radius / error) ** 2, 3, (distances[on_edge] / error) ** 2)
    return _chance_of_any(particles, chances)


def chance_at_points(posterior: Posterior, positions: Array, inside: Array) -> float:
    """Return the probability of at least one source at the source points that are `inside`.

    `positions` are those of all source points (head frame, m), and `inside` is a mask of them.
    """
    particles, error = posterior.particles, posterior.position_error
    visited, index = np.unique(particles.sources[particles.sources >= 0], return_inverse=True)
    shares = inside[visited].astype(float)
    for start in range(0, len(visited) if error else 0, 128):
        squared = cdist(positions[visited[start : start + 128]], positions, "sqeuclidean")
        shares[start : start + 128] = softmax(-0.5 * squared / error**2, axis=1) @ inside
    return _chance_of_any(particles, shares[index])
