"""The chance of a source in a region, against a simulation of the head model's error."""

from types import SimpleNamespace

import numpy as np
import pytest

from mne_smc import Particles
from mne_smc._core.estimates.presence import chance_at_points, chance_in_sphere

POINTS = 0.003 * np.indices((25, 25, 25)).reshape(3, -1).T
CENTRE = np.full(3, 0.036)


def posterior_of(error):
    """Three particles: no dipole, one at 15 mm from the centre, and two at 18 and 24 mm."""
    sources = np.full((3, 2), -1)
    places = [[17, 12, 12], [12, 6, 12], [12, 12, 20]]
    sources[[1, 2, 2], [0, 0, 1]] = np.ravel_multi_index(np.transpose(places), (25, 25, 25))
    positions = np.where(sources[..., None] >= 0, POINTS[sources], np.nan)
    particles = Particles(np.arange(3), sources, positions, np.array([0.2, 0.3, 0.5]), np.zeros(3))
    return SimpleNamespace(particles=particles, position_error=error)


@pytest.mark.parametrize("error", [0.0, 0.005])
def test_the_chance_of_a_source_is_that_of_displaced_particles(error):
    posterior = posterior_of(error)
    shifts = np.random.default_rng(0).normal(0, error, (100_000, 3, 2, 3))
    distances = np.linalg.norm(posterior.particles.positions + shifts - CENTRE, axis=3)
    expected = (distances <= 0.02).any(axis=2).mean(axis=0) @ posterior.particles.weights
    assert chance_in_sphere(posterior, CENTRE) == pytest.approx(expected, abs=0.004)
    inside = np.linalg.norm(POINTS - CENTRE, axis=1) <= 0.02
    assert chance_at_points(posterior, POINTS, inside) == pytest.approx(expected, abs=0.015)
