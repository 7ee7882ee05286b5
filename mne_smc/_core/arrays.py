"""The dipole samplers for plain arrays."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .common import Array, Seed, make_rng
from .estimates.estimator import Estimator, make_particles
from .estimates.posterior import Posterior
from .estimates.window import Window
from .fit import fit
from .model.gain import RawGain
from .model.grid import make_grid
from .model.prior import check_weights
from .model.segment import Segment
from .model.sources import Sources, Space, make_sources
from .model.symmetry import NO_MIRROR
from .options import Options, check_finite, check_positive
from .samplers.full import FullModel
from .samplers.tempering import Run, temper
from .threads import Threads


def prepare_arrays(
    gain: ArrayLike,
    data: ArrayLike,
    positions: ArrayLike,
    location_prior: ArrayLike | None,
    options: Options,
    threads: Threads,
) -> tuple[Sources, Array]:
    """Check whitened arrays; return the sources, and the data as (n_channels, n_times)."""
    matrix, points = check_finite("gain", gain), check_finite("positions", positions)
    values = check_finite("data", data)
    if points.ndim != 2 or points.shape[1] != 3 or not len(points):
        raise ValueError(f"positions must have shape (n_sources, 3), got {points.shape}.")
    if matrix.ndim != 2 or matrix.shape[1] not in (len(points), 3 * len(points)):
        raise ValueError(
            f"gain must have one or three columns for each of the {len(points)} positions, got "
            f"shape {matrix.shape}."
        )
    if values.ndim not in (1, 2) or len(values) != len(matrix) or not values.size:
        raise ValueError(
            f"data must have a row for each of the gain's {len(matrix)} channels, got shape "
            f"{values.shape}."
        )
    values = values.reshape(len(matrix), -1)
    options.check_memory(matrix.size, len(points), values.shape[1])
    n_orient = matrix.shape[1] // len(points)
    space = Space(
        points,
        make_grid(points, interpolate=n_orient == 3 and options.wants_subgrid),
        check_weights(location_prior, len(points)),
        np.tile(np.eye(n_orient), (len(points), 1, 1)),
    )
    by_source = RawGain(matrix.T.reshape(len(points), n_orient, len(matrix)))
    sources = make_sources(space, by_source, np.eye(len(matrix)), threads)
    threads.finish()
    return sources, values


def fit_arrays(
    gain: ArrayLike,
    data: ArrayLike,
    positions: ArrayLike,
    *,
    location_prior: ArrayLike | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    **options: Any,
) -> Posterior:
    """Fit dipoles to whitened arrays, with no MNE object.

    Parameters
    ----------
    gain : array-like, shape (n_channels, n_sources) or (n_channels, 3 * n_sources)
        The whitened lead field; with three columns per source, these are adjacent.
    data : array-like, shape (n_channels,) or (n_channels, n_times)
        The whitened data, whose noise has a variance of 1.
    positions : array-like, shape (n_sources, 3)
        The source points, in m.
    location_prior : array-like, shape (n_sources,) | None
        A non-negative weight for each point.
    rng, n_jobs
        As in :func:`apply_smc`.
    **options
        ``moment_std``, ``noise_model``, ``poisson_mean``, ``max_dipoles``, ``n_dipoles``,
        ``subgrid``, ``symmetric``, ``coreg_std`` (by default 0) and ``n_particles``, as in
        :func:`apply_smc`.

    Returns
    -------
    posterior : Posterior
        The particles and the estimates.
    """
    checked, generator = Options.from_keywords(options), make_rng(rng)
    with Threads(n_jobs) as threads:
        sources, values = prepare_arrays(gain, data, positions, location_prior, checked, threads)
        posterior = fit(sources, Segment(values), checked, generator, threads).complete().posterior
    for message in posterior.warnings:
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return posterior


def fit_full_smc(
    gain: ArrayLike,
    data: ArrayLike,
    positions: ArrayLike,
    *,
    moment_std: float,
    poisson_mean: float = 0.25,
    max_dipoles: int = 10,
    n_particles: int = 1000,
    rng: Seed = None,
) -> Posterior:
    """Fit one topography by sampling the moments as well as the dipoles.

    It has the same posterior as :func:`fit_arrays` with ``noise_model="fixed"``, but a larger
    Monte Carlo error. It is here for comparison.

    Parameters
    ----------
    gain, positions
        As in :func:`fit_arrays`.
    data : array-like, shape (n_channels,)
        One whitened topography.
    moment_std : float
        The prior standard deviation of a moment's components.
    poisson_mean, max_dipoles, n_particles, rng
        As in :func:`apply_smc`.

    Returns
    -------
    posterior : Posterior
        The particles and the estimates, whose moments are the exact conditional means.
    """
    moment_std = check_positive("moment_std", moment_std)
    options = Options(moment_std, "fixed", poisson_mean, max_dipoles, None, n_particles)
    with Threads() as threads:
        sources, values = prepare_arrays(gain, data, positions, None, options, threads)
        if values.shape[1] != 1:
            raise ValueError(
                f"The full sampler fits one topography, but data has {values.shape[1]} samples. "
                "Pick one, or use fit_arrays."
            )
        run = temper(FullModel(sources, values[:, 0], options), n_particles, make_rng(rng))
    particles = make_particles(Run(run.state[0], *run[1:]), sources.space, max_dipoles)
    estimator = Estimator(sources, Window(values, 1.0, True), options, False, NO_MIRROR)
    estimates = estimator.estimate(sources, particles)
    configurations = {count: found.configuration for count, found in estimates.items()}
    assessments = {count: found.assessment for count, found in estimates.items()}
    return Posterior(particles, run.history, configurations, 1.0, 1, 0.0, 0.0, (), assessments)
