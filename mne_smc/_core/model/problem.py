"""Turn the gain, the data and the options into the likelihood and the prior that are sampled."""

from typing import Any, NamedTuple

import numpy as np

from ..common import Array, isolated
from ..kernels.simd import LANES, pad
from ..kernels.state import (
    ACTIVATION_COST,
    CONSTANT,
    LOG_VARIANCE,
    N_ENTRIES,
    SNR,
    Likelihood,
    Mirror,
    Prior,
)
from ..options import Options
from ..threads import Threads
from .assumptions import (
    ONE_MORE_SOURCE,
    SATELLITE_MEAN,
    SATELLITE_POWER,
    SATELLITE_WIDTH,
    SHALLOW_QUANTILE,
    SOURCE_POWER,
    SOURCE_STRENGTH_RATE,
)
from .components import Components
from .errors import Levels, log_density
from .grid import Patches, make_patches
from .noise import Noise
from .prior import STRENGTH_RATE, Satellites, count_prior, make_prior
from .sources import Sources, sorted_modes
from .symmetry import NO_MIRROR, make_mirror

#: With known noise, a dipole's least variance along an axis, over the noise's along its field.
LEAST_SNR = 2.0
#: The dipoles' fields are left out of the last modes, which then inform on the noise alone. This
#: is the largest squared signal-to-noise ratio that the response is expected to have in them.
NEGLECTED = 1.0
#: With known noise, the chance that a dipole lies between the grid's points, where it can.
OFF_GRID = 0.5
#: Interpolating takes time, and only a strong response can tell positions within a cell apart. So
#: the default model raises that chance with the squared signal-to-noise ratio, to a half at this.
RESOLVING_SNR = 500.0


class Problem(NamedTuple):
    """A posterior to sample."""

    likelihood: Likelihood
    prior: Prior
    mirror: Mirror
    patches: Patches  # what a scan for new dipoles steps through

    @property
    def off_grid(self) -> bool:
        """Whether dipoles can lie between the source points."""
        return self.prior.off_grid > 0


def _scaled_precision(sources: Sources, variance: Array | float) -> tuple[Array, Array]:
    """Return the precision of the moments, and its log determinant, for σ_q² = `variance`."""
    variance = np.broadcast_to(variance, sources.power.shape)
    return sources.precision / variance[:, None, None], sources.log_det - 3 * np.log(variance)


def _known_noise(
    sources: Sources, white: Array, variance: Array | float, threads: Threads
) -> Likelihood:
    """Return the paper's likelihood, with the window reduced to at most a column per mode."""
    n_modes, n_times = white.shape
    terms = np.zeros((1, 1, N_ENTRIES))
    terms[..., CONSTANT] = -0.5 * (white.size * np.log(2 * np.pi) + (white**2).sum())
    terms[..., SNR] = n_times
    if n_times > n_modes:  # The likelihood depends on the data only through Y Yᵀ.
        values, vectors = sorted_modes(white @ white.T)
        white = vectors * np.sqrt(values)
    columns = isolated((1, pad(white.shape[1], 3), sources.gain.shape[2]))
    columns[0, : white.shape[1], :n_modes] = white.T
    table = threads.transform(sources.gain, white, np.float64, pad(columns.shape[1], LANES))
    return Likelihood(
        sources.gain,
        *_scaled_precision(sources, variance),
        weights=np.ones((1, 1, sources.gain.shape[2])),
        data=columns,
        table=table,
        terms=terms,
        n_samples=float(n_times),
    )


def _unknown_noise(
    sources: Sources,
    noise: Noise,
    components: Components,
    levels: Levels,
    variance: float | None,
    threads: Threads,
) -> Likelihood:
    """Return the likelihood of the components, for σ_q² = `variance` if that is given."""
    data = components.data @ noise.whitener.T
    (n_components, n_levels, n_modes), precision = levels.active.shape, 1 / levels.active
    silent = log_density(data, levels.silent)
    active = log_density(data, levels.active) + levels.error_allowance - components.penalty[:, None]
    terms = np.empty((n_components, n_levels, N_ENTRIES))
    terms[..., CONSTANT], terms[..., ACTIVATION_COST] = silent, silent - active
    terms[..., SNR] = 0.5 * levels.power[:, None] * (precision @ noise.reached)
    shares = np.array([SOURCE_POWER, SATELLITE_POWER])
    if variance is None:
        # The sources of one response are of similar size, so a faint component's are drawn up.
        power = np.sqrt(levels.power * levels.power.max())
        terms[..., LOG_VARIANCE:] = np.log(shares * n_modes * power[:, None, None])
        variance = 1 / np.quantile(sources.modes.power, SHALLOW_QUANTILE)
    else:  # It is the variance of a moment at the peak of a component's time course.
        peaks = np.abs(components.courses).max(axis=1)
        terms[..., LOG_VARIANCE:] = np.log(shares / shares[0] / peaks[:, None, None] ** 2)

    expected = noise.reached * (levels.power @ precision.max(axis=1))
    width = pad(max(int((np.cumsum(expected[::-1]) > NEGLECTED).sum()), noise.n_leading))
    n_kept = min(width, n_modes)
    weights, columns = isolated((n_components, n_levels, width)), isolated((n_components, 3, width))
    weights[..., :n_kept], columns[:, 0, :n_kept] = precision[..., :n_kept], data[:, :n_kept]
    to_modes = (noise.whitener[:n_kept] @ sources.modes.rotation).T.astype(np.float32)
    return Likelihood(
        threads.transform(sources.gain, to_modes, np.float32, width),
        *_scaled_precision(sources, variance),
        weights=weights,
        data=columns,
        table=np.empty((0, 0, 0)),
        terms=terms,
        n_samples=1.0,
    )


def _make_prior(
    sources: Sources, options: Options, least_odds: float, off_grid: float, **parts: Any
) -> Prior:
    space = sources.space
    log_count = count_prior(options.poisson_mean, options.max_dipoles, least_odds)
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
    off_grid *= bool(options.wants_subgrid and len(space.grid.stencil))
    return make_prior(log_count, space.weights, off_grid, **parts)


def _make_mirror(sources: Sources, options: Options) -> Mirror:
    if not options.symmetric:
        return NO_MIRROR
    return make_mirror(sources.space.positions, sources.space.weights, options.poisson_mean)


def pose_known(sources: Sources, white: Array, options: Options, threads: Threads) -> Problem:
    """Pose the paper's problem for white data; `options.moment_std` is in their units."""
    inferred, space = options.moment_std == "auto", sources.space
    variance = LEAST_SNR / sources.power if inferred else float(options.moment_std) ** 2
    return Problem(
        _known_noise(sources, white, variance, threads),
        _make_prior(
            sources, options, 0.0, OFF_GRID, strength_rate=STRENGTH_RATE if inferred else 0.0
        ),
        _make_mirror(sources, options),
        make_patches(space.positions, space.weights > 0, merge=False),
    )


def pose_unknown(
    sources: Sources,
    noise: Noise,
    components: Components,
    levels: Levels,
    options: Options,
    threads: Threads,
) -> Problem:
    """Pose the default problem; `options.moment_std` is in the units of the components."""
    sources = sources._replace(space=sources.space._replace(weights=sources.favoured))
    variance = None if options.moment_std == "auto" else float(options.moment_std) ** 2
    likelihood = _unknown_noise(sources, noise, components, levels, variance, threads)
    snr = float(likelihood.terms[:, 0, SNR].sum())
    prior = _make_prior(
        sources,
        options,
        ONE_MORE_SOURCE,
        min(snr / (snr + RESOLVING_SNR), 0.99),
        strength_rate=SOURCE_STRENGTH_RATE if variance is None else 0.0,
        n_components=len(components.data),
        log_level=levels.log_prior,
        satellites=Satellites(SATELLITE_MEAN, SATELLITE_WIDTH),
        near_mass=sources.near_mass,
    )
    return Problem(likelihood, prior, _make_mirror(sources, options), sources.patches)
