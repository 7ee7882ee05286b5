"""A dipole stands at a peak of its map."""

import numpy as np
import pytest

from mne_smc import Particles
from mne_smc._core.estimates.locations import locate
from mne_smc._core.estimates.peaks import find_intensity_peaks

POINTS = 0.005 * (np.indices((29, 9, 9)).reshape(3, -1).T - [14, 4, 4])


def positions_of(samples):
    """Return the positions that are estimated from samples (n_particles, n_dipoles, 3)."""
    n_particles, count, _ = samples.shape
    sources = np.linalg.norm(samples[:, :, None] - POINTS, axis=3).argmin(axis=2)
    weights = np.full(n_particles, 1 / n_particles)
    particles = Particles(np.full(n_particles, count), sources, samples, weights, 0 * weights)
    peaks = find_intensity_peaks(samples, weights, count)
    return locate(particles, count, peaks, POINTS, off_grid=True, blur=None).positions


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("gap", "width"), [(0.04, 0.006), (0.008, 0.001)])
def test_a_map_with_three_peaks_gets_no_dipole_between_them(seed, gap, width):
    """Their mean and their median lie in the middle of the triangle."""
    rng = np.random.default_rng(seed)
    corners = gap * np.array([[0.5, 0, 0], [-0.5, 0, 0], [0, 0.5, 0.5]])
    samples = corners[rng.choice(3, (600, 1), p=[0.45, 0.3, 0.25])]
    found = positions_of(samples + rng.normal(0, width, samples.shape))
    assert np.linalg.norm(found - corners, axis=1).min() < width


@pytest.mark.parametrize("seed", range(3))
def test_two_dipoles_are_told_apart_in_any_order(seed):
    rng = np.random.default_rng(seed)
    truth = np.array([[-0.04, 0, 0], [0.03, 0.01, 0]])
    samples = truth[rng.random((600, 2)).argsort(axis=1)] + rng.normal(0, 0.004, (600, 2, 3))
    found = positions_of(samples)
    # A mode's standard error is about 1.5 times a mean's.
    np.testing.assert_allclose(found[found[:, 0].argsort()], truth, atol=5 * 1.5 * 0.004 / 600**0.5)


@pytest.mark.parametrize(("shift", "stays"), [(0.004, True), (0.02, False)])
def test_a_dipole_stays_on_the_peak_of_all_counts_only_if_its_own_is_close(shift, stays):
    samples = np.random.default_rng(0).normal(0, 0.008, (2000, 1, 3))
    sources = np.linalg.norm(samples[:, :, None] - POINTS, axis=3).argmin(axis=2)
    weights, peaks = np.full(2000, 1 / 2000), np.array([[shift, 0.0, 0.0]])
    particles = Particles(np.ones(2000, int), sources, samples, weights, 0 * weights)
    found = locate(particles, 1, peaks, POINTS, off_grid=True, blur=None).positions
    np.testing.assert_allclose(found, stays * peaks, atol=0.0015)
