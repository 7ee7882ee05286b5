"""The compiled likelihood and the moments against dense formulas."""

import numpy as np
import pytest
from oracle import POSITIONS, columns, dense_log_likelihood, make_toy, prepare
from scipy.linalg import block_diag
from scipy.special import multigammaln
from scipy.stats import multivariate_t

from mne_smc import fit_arrays
from mne_smc._core.model import problem as problems
from mne_smc._core.model.noise import infer_noise
from mne_smc._core.model.sources import gain_at
from mne_smc._core.options import Options
from mne_smc._core.samplers.dipoles import DipoleModel
from mne_smc._core.threads import Threads


def moved_particles(sources, data, options, noise=None):
    """Return particles after many moves, so that their likelihoods come from updated factors."""
    rng = np.random.default_rng(0)
    with Threads() as threads:
        problem = problems.make_problem(sources, data, noise, 1.0, options, threads)
        model = DipoleModel(problem.likelihood, sources.space.grid, problem.prior, threads)
        population, _ = model.draw(40, rng)
        return problem, population, model.sweep(population, 1e-3, 5, rng)[1]


@pytest.mark.parametrize("n_orient", [1, 3])
@pytest.mark.parametrize("n_times", [1, 5, 40])
def test_paper_likelihood(n_orient, n_times):
    gain, data = make_toy(n_orient, n_times, n_channels=11)
    roots = np.random.default_rng(1).normal(size=(7, n_orient, n_orient))
    shape = roots @ roots.transpose(0, 2, 1) + 0.1 * np.eye(n_orient)
    options = Options(0.7, "fixed", poisson_mean=3, max_dipoles=5)
    _, population, values = moved_particles(prepare(gain, moment_cov=shape), data, options)
    assert len(set(population.count)) > 3
    for count, points, value in zip(population.count, population.points, values, strict=True):
        prior_cov = 0.49 * block_diag(np.empty((0, 0)), *shape[points[:count]])
        expected = dense_log_likelihood(columns(gain, points[:count]), data, prior_cov)
        assert value == pytest.approx(expected, rel=1e-10)


def matrix_t(data, cov, scale, dof):
    """Return the log density of Y ~ MN(0, cov, R), with R inverse Wishart."""
    n_rows, n_columns = data.shape
    value = multigammaln((dof + n_rows) / 2, n_columns) - multigammaln(dof / 2, n_columns)
    value += 0.5 * (dof * np.linalg.slogdet(scale)[1] - n_columns * np.linalg.slogdet(cov)[1])
    value -= (
        0.5 * (dof + n_rows) * np.linalg.slogdet(scale + data.T @ np.linalg.solve(cov, data))[1]
    )
    return value - 0.5 * data.size * np.log(np.pi)


def test_the_matrix_t_oracle_is_scipys_t_for_one_column():
    data, cov = np.array([[0.3], [-1.0]]), np.array([[2.0, 0.5], [0.5, 1.0]])
    expected = multivariate_t(shape=cov * 3 / 7, df=7).logpdf(data[:, 0])
    assert matrix_t(data, cov, np.array([[3.0]]), 7) == pytest.approx(expected)


def test_automatic_likelihood_with_offsets_strengths_and_background(case):
    unit = np.sqrt(np.diag(case.cov.data))[:, None] / 5
    sources = prepare(case.forward["sol"]["data"] / unit, case.forward["source_rr"])
    data, space = case.evoked.data / unit, sources.space
    noise = infer_noise(sources, data, lambda _: np.empty((0, len(data))))
    problem, population, values = moved_particles(sources, data, Options(poisson_mean=2), noise)
    n_modes, likelihood = problems.count_fitted_modes(noise), problem.likelihood
    shift = problems.level_prior(len(problem.levels), problems.NO_BACKGROUND)
    shift -= problem.prior.log_level
    assert population.marks[..., :3].any()
    assert population.level.any()
    for count, points, marks, level, value in zip(*population, values, strict=True):
        points, marks = points[:count], marks[:count]
        positions = space.positions[points] + marks[:, :3] @ space.grid.to_meters
        gain = gain_at(sources, points, positions) @ noise.rotation[:n_modes].T
        variance = (
            np.exp(marks[:, 3] + likelihood.boost[level]) / likelihood.precision[points, 0, 0]
        )
        cov = np.einsum("k,kai,kaj->ij", variance, gain, gain)
        cov += np.diag(1 + problem.levels[level] * noise.loudness[:n_modes])
        prior = problems.temporal_prior(noise, n_modes)
        expected = matrix_t(noise.components[:n_modes], cov, *prior)
        assert value - shift[level] == pytest.approx(expected, abs=0.01)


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
