"""The compiled likelihood and the moments against dense formulas."""

import numpy as np
import pytest
from oracle import (
    POSITIONS,
    columns,
    dense_components,
    dense_log_likelihood,
    make_toy,
    pose_default,
    prepare,
)
from scipy.linalg import block_diag

from mne_smc import fit_arrays
from mne_smc._core.kernels.state import SATELLITE
from mne_smc._core.model import problem as problems
from mne_smc._core.model.segment import Segment
from mne_smc._core.model.sources import gain_at
from mne_smc._core.options import Options
from mne_smc._core.samplers.dipoles import DipoleModel
from mne_smc._core.threads import Threads


def moved_particles(sources, problem):
    """Return particles after many moves, so that their likelihoods come from updated factors."""
    rng = np.random.default_rng(0)
    with Threads() as threads:
        model = DipoleModel(problem, sources.space.grid, threads)
        population, _ = model.draw(40, rng)
        return population, model.sweep(population, 1e-3, 5, rng)[1]


@pytest.mark.parametrize("n_orient", [1, 3])
@pytest.mark.parametrize("n_times", [1, 5, 40])
def test_paper_likelihood(n_orient, n_times):
    gain, data = make_toy(n_orient, n_times, n_channels=11)
    roots = np.random.default_rng(1).normal(size=(7, n_orient, n_orient))
    shape = roots @ roots.transpose(0, 2, 1) + 0.1 * np.eye(n_orient)
    options = Options(0.7, "fixed", poisson_mean=3, max_dipoles=5)
    sources = prepare(gain, moment_cov=shape)
    with Threads() as threads:
        problem = problems.pose_known(sources, data, options, threads)
    population, values = moved_particles(sources, problem)
    assert len(set(population.count)) > 3
    for count, points, value in zip(population.count, population.points, values, strict=True):
        prior_cov = 0.49 * block_diag(np.empty((0, 0)), *shape[points[:count]])
        expected = dense_log_likelihood(columns(gain, points[:count]), data, prior_cov)
        assert value == pytest.approx(expected, rel=1e-10)


def test_default_likelihood_with_offsets_components_and_satellites(case, monkeypatch):
    monkeypatch.setattr(problems, "NEGLECTED", 0.0)
    unit = np.sqrt(np.diag(case.cov.data))[::4, None] / 5
    sources = prepare(case.forward["sol"]["data"][::4] / unit, case.forward["source_rr"])
    segment = Segment(case.evoked.data[::4] / unit, window=slice(25, None), baseline=slice(25))
    problem, parts = pose_default(sources, segment, Options(poisson_mean=2))
    # The ties between dipoles are no part of the likelihood, and are tested with the sampler.
    untied = problem.prior._replace(near_mass=1e300, ruled_out=0 * problem.prior.ruled_out)
    stray = problem._replace(prior=untied)
    population, values = moved_particles(sources, stray)
    assert population.marks[..., :3].any()
    assert len(np.unique(population.level)) > 10
    assert (population.roles == SATELLITE).any()
    space = sources.space
    for count, points, marks, active, roles, level, value in zip(*population, values, strict=True):
        points, roles = points[:count], roles[:count]
        positions = space.positions[points] + marks[:count, :3] @ space.grid.to_meters
        dipoles = points, gain_at(sources, points, positions), active[:count], roles
        densities = dense_components(
            sources, parts, dipoles, level[:, None], marks[None, :count, 3]
        )
        expected = densities.sum() + np.log(1e-12) * (roles == SATELLITE).sum()
        assert value == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("n_orient", [1, 3])
def test_moments(n_orient):
    gain, data = make_toy(n_orient, n_times=12)
    found = fit_arrays(
        gain, data, POSITIONS, moment_std=0.7, noise_model="fixed", n_dipoles=2, rng=0
    ).get_configuration()
    design = columns(gain, found.sources)
    kalman = 0.49 * design.T @ np.linalg.inv(0.49 * design @ design.T + np.eye(len(design)))
    np.testing.assert_allclose(found.moments.reshape(-1, 12), kalman @ data, atol=1e-10)
    expected = 0.49 * (np.eye(2 * n_orient) - kalman @ design)
    np.testing.assert_allclose(found.moment_cov, expected, atol=1e-10)


def test_interpolation_follows_a_quadratic_on_a_turned_lattice():
    rng = np.random.default_rng(0)
    axes = np.linalg.qr(rng.normal(size=(3, 3)))[0]
    positions = 0.006 * np.mgrid[:5, :5, :5].reshape(3, -1).T @ axes
    linear, quadratic = 50 * rng.normal(size=(3, 4, 3)), 300 * rng.normal(size=(3, 4, 3, 3))

    def field(at):
        return np.einsum("amx,sx->sam", linear, at) + np.einsum(
            "amxy,sx,sy->sam", quadratic, at, at
        )

    sources = prepare(field(positions).reshape(-1, 4).T, positions)
    np.testing.assert_allclose(np.abs(sources.space.grid.to_meters @ axes.T).max(axis=1), 0.006)
    points = np.array([62, 31, 87])
    between = positions[points] + rng.uniform(-0.003, 0.003, (3, 3)) @ axes
    np.testing.assert_allclose(gain_at(sources, points, between), field(between), atol=2e-4)
