"""The paper's dense formulas, and the posterior of a grid that is small enough to enumerate."""

from itertools import combinations

import numpy as np
from scipy.special import logsumexp
from scipy.stats import multivariate_normal, poisson

from mne_smc._core.model.assumptions import (
    SATELLITE_POWER,
    SHALLOW_QUANTILE,
    SOURCE_POWER,
)
from mne_smc._core.model.components import reduce_segment
from mne_smc._core.model.errors import make_levels
from mne_smc._core.model.gain import RawGain
from mne_smc._core.model.grid import make_grid
from mne_smc._core.model.problem import pose_unknown
from mne_smc._core.model.sources import Space, make_sources
from mne_smc._core.threads import Threads

#: An uneven cluster, so that proposals are not symmetric, and a point with no neighbour.
POSITIONS = 1e-3 * np.array(
    [[0, 0, 0], [4, 0, 0], [0, 5, 0], [7, 4, 1], [12, 3, 0], [3, 3, 6], [200, 0, 0]]
)


def make_toy(n_orient=3, n_times=2, n_channels=8, seed=0):
    """Return a gain with alike neighbours, and data for which several counts are plausible."""
    rng = np.random.default_rng(seed)
    gain = rng.normal(size=(n_channels, 1, n_orient)) + rng.normal(size=(n_channels, 7, n_orient))
    gain = (0.5 * gain).astype(np.float32).astype(float)
    data = np.tensordot(gain[:, [1, 4]], rng.normal(size=(2, n_orient, n_times)))
    return gain.reshape(n_channels, -1), data + rng.normal(size=data.shape)


def prepare(gain, positions=POSITIONS, weights=None, moment_cov=None):
    """Return the sampler's view of a white gain."""
    n_sources, n_orient = len(positions), gain.shape[1] // len(positions)
    if moment_cov is None:
        moment_cov = np.tile(np.eye(n_orient), (n_sources, 1, 1))
    weights = np.ones(n_sources) if weights is None else weights
    space = Space(positions, make_grid(positions, n_orient == 3), weights, moment_cov)
    with Threads() as threads:
        by_source = gain.T.reshape(n_sources, n_orient, -1)
        return make_sources(space, RawGain(by_source), np.eye(len(gain)), threads)


def columns(gain, points, n_sources=7):
    """Return G(r)."""
    return gain.reshape(len(gain), n_sources, -1)[:, list(points)].reshape(len(gain), -1)


def dense_log_likelihood(design, data, prior_cov=None):
    """Return the log of the product over samples of N(y; 0, G Γ Gᵀ + I)."""
    prior_cov = np.eye(design.shape[1]) if prior_cov is None else prior_cov
    cov = design @ prior_cov @ design.T + np.eye(len(design))
    return multivariate_normal(cov=cov).logpdf(data.T).sum()


def pose_default(sources, segment, options):
    """Return the default model's problem, and its noise, components and levels."""
    in_modes = segment._replace(data=sources.modes.rotation @ segment.data)
    noise, components, *_ = reduce_segment(sources.modes, in_modes)
    levels = make_levels(noise, components, sources.modes)
    with Threads() as threads:
        problem = pose_unknown(sources, noise, components, levels, options, threads)
    return problem, (noise, components, levels)


def dense_components(sources, parts, dipoles, chosen, strengths):
    """Return each component's log density, shape (n_strengths, n_components, n_chosen).

    `dipoles` are their points, their gain, the bits of their components and their roles. `chosen`
    are each component's levels, and each row of `strengths` has a log strength for every dipole.
    """
    (noise, components, levels), (_, gain, active, roles) = parts, dipoles
    gain = gain @ (noise.whitener @ sources.modes.rotation).T
    shares = np.array([SOURCE_POWER, SATELLITE_POWER])[roles] * np.exp(strengths)
    sizes = shares * gain.shape[2] / np.quantile(sources.modes.power, SHALLOW_QUANTILE)
    values = np.empty((len(strengths), *np.shape(chosen)))
    for j, data in enumerate(components.data @ noise.whitener.T):
        on = (active >> j & 1) == 1
        power = np.sqrt(levels.power[j] * levels.power.max())
        signal = np.tensordot(power * sizes * on, gain.transpose(0, 2, 1) @ gain, 1)
        for k, level in enumerate(chosen[j]):
            cov = signal + np.diag((levels.active if on.any() else levels.silent)[j, level])
            energy = np.linalg.solve(cov, data[:, None])[..., 0] @ data
            values[:, j, k] = -0.5 * (energy + np.linalg.slogdet(2 * np.pi * cov)[1])
            values[:, j, k] += on.any() * (levels.error_allowance[j, level] - components.penalty[j])
    return values


def enumerate_sets(weights, poisson_mean, max_dipoles):
    """Return every set of points, and its log prior."""
    sets, log_prior = [], []
    count = poisson.pmf(np.arange(max_dipoles + 1), poisson_mean)
    for size in range(max_dipoles + 1):
        these = [s for s in combinations(range(len(weights)), size) if weights[list(s)].all()]
        mass = np.array([weights[list(s)].prod() for s in these])
        sets += these
        log_prior += list(np.log(count[size] / count.sum() * mass / mass.sum()))
    return sets, np.array(log_prior)


def summarize(sets, log_joint, n_sources=7):
    """Return the count's posterior, the intensity measure and the log evidence, in one vector."""
    mass = np.exp(log_joint - logsumexp(log_joint))
    occupied = np.array([np.isin(np.arange(n_sources), s) for s in sets])
    return np.r_[np.bincount(occupied.sum(axis=1), mass), mass @ occupied, logsumexp(log_joint)]


def enumerate_paper(gain, data, weights, poisson_mean=1.0, max_dipoles=3):
    """Return every set and its log joint density with the data, for σ_q = 1."""
    sets, log_prior = enumerate_sets(weights, poisson_mean, max_dipoles)
    designs = [columns(gain, s) for s in sets]
    return sets, log_prior + [dense_log_likelihood(g, data, np.eye(g.shape[1])) for g in designs]


def assert_within_error(runs, exact):
    """Assert that the mean of independent runs is within five standard errors of the truth."""
    error = np.std(runs, axis=0, ddof=1) / np.sqrt(len(runs))
    assert error.max() < 0.03
    np.testing.assert_array_less(np.abs(np.mean(runs, axis=0) - exact), 5 * error + 1e-3)
