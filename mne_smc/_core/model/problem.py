"""Turn the gain, the data and the options into the likelihood and the prior that are sampled."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import multigammaln

from ..common import Array, isolated
from ..kernels.likelihood import Likelihood
from ..kernels.simd import LANES, pad
from ..kernels.state import Prior
from ..options import Options
from ..threads import Threads
from .noise import LEVELS, Noise
from .prior import OFF_GRID, STRENGTH_RATE, count_prior, make_prior
from .sources import Sources, sorted_modes

#: The prior chance that there is no background activity.
NO_BACKGROUND = 0.98
#: The sampler starts from this chance instead, and the rest is tempered with the likelihood.
#: Otherwise too few particles would begin with a background, and dipoles would stand in for it.
NO_BACKGROUND_AT_FIRST = 0.5
#: A dipole's least variance along an axis, over the noise's along the same field pattern.
LEAST_SNR = 2.0
#: It also has at least this share of the power of the whole response.
LEAST_SHARE = 1e-3
#: Dipoles are fitted to at least this many modes; the others inform on the noise alone.
FEWEST_MODES = 128
#: The prior on the temporal covariance is worth this many more modes.
PRIOR_MODES = 10
#: The gain is not trusted beyond this relative error, even in data without noise.
GAIN_ACCURACY = 1e-3
#: The source points can stand for background activity if they are at least this many, and lie
#: this far (m, root mean square) from their centre. A few would only imitate the dipoles.
BACKGROUND_POINTS, BACKGROUND_RADIUS = 40, 0.035


class Problem(NamedTuple):
    """A posterior to sample."""

    likelihood: Likelihood
    prior: Prior
    levels: Array  # the values of β
    noise: Noise | None  # None for known noise

    @property
    def off_grid(self) -> bool:
        """Whether dipoles can lie between the source points."""
        return self.prior.off_grid > 0


def _scaled_precision(sources: Sources, variance: Array | float) -> tuple[Array, Array]:
    """Return the precision of the moments, and its log determinant, for σ_q² = `variance`."""
    variance = np.broadcast_to(variance, sources.power.shape)
    return sources.precision / variance[:, None, None], sources.log_det - 3 * np.log(variance)


def _known_noise(
    sources: Sources, data: Array, variance: Array | float, threads: Threads
) -> Likelihood:
    """Return the paper's likelihood, with the window reduced to at most a column per mode."""
    white = sources.whitener @ data
    n_modes, n_times = white.shape
    constant = -0.5 * (white.size * np.log(2 * np.pi) + (white**2).sum())
    if n_times > n_modes:  # The likelihood depends on the data only through Y Yᵀ.
        values, vectors = sorted_modes(white @ white.T)
        white = vectors * np.sqrt(values)
    columns = isolated((1, pad(white.shape[1], 3), sources.gain.shape[2]))
    columns[0, : white.shape[1], :n_modes] = white.T
    table = threads.transform(sources.gain, white, np.float64, pad(columns.shape[1], LANES))
    return Likelihood(
        sources.gain,
        *_scaled_precision(sources, variance),
        scale=np.ones((1, sources.gain.shape[2])),
        data=columns,
        table=table,
        constant=np.array([constant]),
        boost=np.zeros(1),
        n_samples=float(n_times),
        dof=0.0,
    )


def level_prior(n_levels: int, first: float) -> Array:
    """Return the log of a distribution with the chance `first` at level 0 and the rest even."""
    chance = np.r_[first, np.full(n_levels - 1, (1 - first) / max(n_levels - 1, 1))]
    return np.log(chance / chance.sum())


def _response_snr(noise: Noise) -> float:
    """Return the response's power per component, in units of the noise in one mode."""
    power = noise.components**2
    floor = power[3 * len(power) // 4 :].mean(axis=0) + GAIN_ACCURACY**2 * power.mean(axis=0)
    return max(float((power.sum(axis=0) / floor).mean()) - len(power), 0.0)


def count_fitted_modes(noise: Noise) -> int:
    """Return the number of modes beyond which the dipoles' field is lost in the noise."""
    power = (noise.components**2).sum(axis=1)
    floor = power[3 * len(power) // 4 :].mean()
    trace = noise.loudness * (power.mean() - floor) / noise.loudness.mean()
    return min(max(FEWEST_MODES, pad(int((trace > 0.1 * floor).sum()))), len(power))


def temporal_prior(noise: Noise, n_fitted: int) -> tuple[Array, int]:
    """Return the scale and the degrees of freedom of the temporal covariance's inverse Wishart."""
    components = noise.components
    rest, quiet = components[n_fitted:], components[3 * len(components) // 4 :]
    scale = rest.T @ rest + PRIOR_MODES * np.diag((quiet**2).mean(axis=0))
    scale += GAIN_ACCURACY**2 * components.T @ components + np.diag(noise.shortfall)
    return scale, max(len(rest) + PRIOR_MODES, components.shape[1])


def _unknown_noise(
    sources: Sources, noise: Noise, levels: Array, variance: Array | float, threads: Threads
) -> Likelihood:
    """Return the matrix-t likelihood of the leading components at each background level."""
    n_fitted, n_columns = count_fitted_modes(noise), noise.components.shape[1]
    prior_scale, prior_dof = temporal_prior(noise, n_fitted)
    dof = prior_dof + n_fitted
    scale = isolated((len(levels), pad(n_fitted)))
    scale[:, :n_fitted] = 1 / np.sqrt(1 + levels[:, None] * noise.loudness[:n_fitted])
    columns = isolated((len(levels), pad(n_columns, 3), pad(n_fitted)))
    constant = np.full(len(levels), 0.5 * prior_dof * np.linalg.slogdet(prior_scale)[1])
    constant += multigammaln(dof / 2, n_columns) - multigammaln(prior_dof / 2, n_columns)
    constant -= 0.5 * n_fitted * n_columns * np.log(np.pi)
    constant += level_prior(len(levels), NO_BACKGROUND)
    constant -= level_prior(len(levels), NO_BACKGROUND_AT_FIRST)
    for level, weights in enumerate(scale[:, :n_fitted]):
        white = noise.components[:n_fitted] * weights[:, None]
        root = np.linalg.cholesky(prior_scale + white.T @ white)
        columns[level, :n_columns, :n_fitted] = solve_triangular(root, white.T, lower=True)
        constant[level] += n_columns * np.log(weights).sum() - dof * np.log(np.diag(root)).sum()
    rotation = noise.rotation[:n_fitted].T.astype(np.float32)
    return Likelihood(
        threads.transform(sources.gain, rotation, np.float32, pad(n_fitted)),
        *_scaled_precision(sources, variance),
        scale=scale,
        data=columns,
        table=np.empty((0, 0, 0)),
        constant=constant,
        boost=np.zeros(len(levels)),
        n_samples=float(n_columns),
        dof=float(dof),
    )


def _background_levels(positions: Array) -> Array:
    radius = np.sqrt(positions.var(axis=0).sum())
    fills_head = len(positions) >= BACKGROUND_POINTS and radius >= BACKGROUND_RADIUS
    return LEVELS if fills_head else LEVELS[:1]


def _make_prior(sources: Sources, options: Options, n_levels: int) -> Prior:
    space = sources.space
    log_count = count_prior(options.poisson_mean, options.max_dipoles)
    if options.n_dipoles is not None:
        if options.n_dipoles > np.count_nonzero(space.weights):
            raise ValueError(
                f"n_dipoles={options.n_dipoles}, but only {np.count_nonzero(space.weights)} source "
                "points are allowed. Lower it, or widen the source space or location_prior."
            )
        log_count = np.where(np.arange(len(log_count)) == options.n_dipoles, 0.0, -np.inf)
    if options.subgrid is True and not len(space.grid.stencil):
        raise ValueError(
            "subgrid=True needs a free-orientation forward solution with at least 19 points at "
            "most 16 mm apart. Use subgrid='auto'."
        )
    return make_prior(
        log_count,
        space.weights,
        level_prior(n_levels, NO_BACKGROUND_AT_FIRST),
        off_grid=OFF_GRID if options.wants_subgrid and len(space.grid.stencil) else 0.0,
        strength_rate=STRENGTH_RATE if options.moment_std == "auto" else 0.0,
    )


def make_problem(
    sources: Sources,
    data: Array,
    noise: Noise | None,
    unit: float,
    options: Options,
    threads: Threads,
) -> Problem:
    """Pose the problem for data whose whitened noise should have a variance of 1.

    A moment that explains these data is worth `unit` A·m.
    """
    levels = _background_levels(sources.space.positions) if noise else LEVELS[:1]
    prior = _make_prior(sources, options, len(levels))
    n_orient, n_modes = sources.gain.shape[1], len(sources.whitener)
    variance: Array | float
    if options.moment_std == "auto":
        least = LEAST_SNR + (LEAST_SHARE * _response_snr(noise) / n_orient if noise else 0.0)
        variance = least / sources.power
    else:
        variance = (options.moment_std / unit) ** 2 / (noise.variance if noise else 1.0)
    if noise is None:
        return Problem(_known_noise(sources, data, variance, threads), prior, levels, None)
    likelihood = _unknown_noise(sources, noise, levels, variance, threads)
    if options.moment_std == "auto":
        # Background activity is itself made of dipoles. Once it outweighs the sensors' noise, a
        # dipole has to be as strong as all of it together to count as a source.
        # Picking a few components out of many picks its largest lumps, so the bar rises with that.
        picked = np.sqrt(np.clip(noise.n_effective / noise.components.shape[1], 1, 9))
        extra = picked * max(n_modes, noise.loudness.sum()) * levels**2 / (1 + levels)
        boost = np.log1p(extra / (n_orient * least))
        likelihood = likelihood._replace(boost=boost)
    return Problem(likelihood, prior, levels, noise)
