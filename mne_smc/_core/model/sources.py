"""Everything about the source points that does not depend on the data."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import get_lapack_funcs

from ..common import Array
from ..kernels.interpolation import polynomial_terms
from ..kernels.state import Grid
from ..threads import Threads
from .assumptions import DEPTH_EXPONENT, LEAST_DEPTH, MEG_DEPTH_EXPONENT, SATELLITE_WIDTH
from .gain import RawGain, is_isotropic, summed_power, whiten_later, whiten_points, with_floor
from .grid import Patches, make_patches
from .prior import near_mass

#: The background's covariance is averaged over about this many points, and the search for temporal
#: components tries dipoles at that many.
N_BACKGROUND_POINTS, N_PROBES = 1000, 500


class Space(NamedTuple):
    """The source points, and the prior over a single dipole."""

    positions: Array  # (n_sources, 3), in m
    grid: Grid
    weights: Array  # (n_sources,), the location prior
    moment_cov: Array  # (n_sources, n_orient, n_orient), Γ_q for σ_q = 1
    # (n_sources,), the distance (m) to the nearest sensor; None if the prior is not to depend on it
    depth: Array | None = None


class Instrument(NamedTuple):
    """What is known of the sensors and the covariance, beyond the whitener."""

    sensor_noise: Array  # (n_modes, n_modes), the sensors' independent noise, whitened
    scale: Array  # (n_channels,), the typical noise of each channel's type
    groups: Array  # (n_modes,), the kind of sensor behind each whitened channel
    channels: Array  # (n_modes, n_channels), each channel's own noise, whitened
    position_error: float = 0.0  # the head model's typical one (m), along each axis
    nfree: int = 0  # the covariance's degrees of freedom; 0 if it is diagonal


class Modes(NamedTuple):
    """The spatial modes of the brain's background, in which the sensors' own noise is white."""

    rotation: Array  # (n_modes, n_modes), takes whitened channels to the modes, loudest first
    loudness: Array  # (n_modes,), the eigenvalues of K, the field's covariance if all points are on
    groups: Array  # (n_modes,), the kind of sensor behind each mode
    channels: Array  # (n_modes, n_channels), each channel's own noise, as large as the given one
    types: Array  # (n_channels,), a number for each type of channel
    probes: Array  # (n_points, n_orient, n_modes), float32: the gain of allowed points all over
    power: Array  # (n_points,), their summed power in the modes for σ_q = 1
    given: Array  # (n_modes, n_modes), the covariance that whitened the channels
    nfree: int  # its degrees of freedom; 0 if it is diagonal


class Sources(NamedTuple):
    """The whitened gain of a source space, and its spatial modes."""

    space: Space
    whitener: Array  # (n_modes, n_channels)
    colorer: Array  # (n_channels, n_modes), takes whitened data back to the sensors
    gain: Array  # (n_sources, n_orient, pad(n_modes)), float32
    power: Array  # (n_sources,), the mean whitened power per axis for σ_q = 1
    precision: Array  # (n_sources, 3, 3), the inverse of Γ_q; the identity on unused axes
    log_det: Array  # (n_sources,), of the precision
    instrument: Instrument
    modes: Modes
    patches: Patches
    favoured: Array  # (n_sources,), the default model's location prior
    near_mass: float  # its typical mass within the width of a source


def sorted_modes(covariance: Array) -> tuple[Array, Array]:
    """Return the falling eigenvalues and the eigenvectors (columns) of a covariance."""
    values, vectors = np.linalg.eigh(covariance)
    return values[::-1].clip(0), np.ascontiguousarray(vectors[:, ::-1])


def inverse_root(covariance: Array) -> Array:
    """Return a whitener of a positive definite covariance."""
    factorise, invert = get_lapack_funcs(("potrf", "trtri"), (covariance,))
    root, failure = factorise(covariance.T, lower=True)
    if failure:
        raise np.linalg.LinAlgError("The matrix is not positive definite.")
    return invert(root, lower=True, overwrite_c=True)[0]


def spread_points(n_sources: int, n_points: int = N_BACKGROUND_POINTS) -> Array:
    """Pick points from all over; steps of the golden ratio cannot fall in with a lattice's rows."""
    return np.unique((np.arange(n_points) * 0.6180339887 % 1 * n_sources).astype(int))


def _right_inverse(whitener: Array) -> Array:
    """Return the pseudo-inverse that does not depend on each channel's unit."""
    size = np.linalg.norm(whitener, axis=0)
    size[size == 0] = np.inf
    scaled = whitener / size
    return np.linalg.solve(scaled @ scaled.T, scaled).T / size[:, None]


def _sensor_whitener(sensor_noise: Array) -> Array:
    """Whiten the sensors' noise. Where a spatial filter has left none, the covariance stands in."""
    try:
        np.linalg.cholesky(sensor_noise - 1e-6 * np.eye(len(sensor_noise)))
    except np.linalg.LinAlgError:
        values, axes = sorted_modes(sensor_noise)
        sensor_noise = (axes * np.where(values > 1e-6, values, 1.0)) @ axes.T
    return inverse_root(sensor_noise)


def _background_modes(
    gain: RawGain, whitener: Array, space: Space, instrument: Instrument, threads: Threads
) -> Modes:
    """Find the modes of the whitened gain, with every point equally loud on the sensors."""
    to_sensors = _sensor_whitener(instrument.sensor_noise)
    fields = whiten_points(gain, to_sensors @ whitener, spread_points(len(gain.values)), threads)
    power = with_floor(np.vecdot(fields, fields).sum(axis=1, dtype=float))
    rows = (fields / np.sqrt(power)[:, None, None]).reshape(-1, len(to_sensors))
    first, second = np.array_split(rows, 2)
    get_half = threads.start(lambda: first.T @ first)
    covariance = second.T @ second + get_half()
    # A wrong conductor spoils MEG and EEG in unrelated ways, so the two are kept apart.
    same_kind = instrument.groups[:, None] == instrument.groups
    loudness, axes = sorted_modes(covariance * same_kind)
    rotation = axes.T @ to_sensors

    loudness = (loudness / max(loudness.mean(), 1e-300)).clip(1e-12)
    allowed = np.flatnonzero(space.weights)
    allowed = allowed[spread_points(len(allowed), N_PROBES)]
    probes = whiten_points(gain, rotation @ whitener, allowed, threads)
    return Modes(
        rotation,
        loudness,
        groups=instrument.groups[np.abs(axes).argmax(axis=0)],
        channels=rotation @ instrument.channels,
        types=np.unique(instrument.scale, return_inverse=True)[1],
        probes=probes,
        power=with_floor(summed_power(probes, space.moment_cov[allowed])),
        given=rotation @ rotation.T,
        nfree=instrument.nfree,
    )


def _favour_cortex(space: Space, modes: Modes) -> Array:
    """Return the location prior, weighed by depth.

    A deep dipole is vague, so it suits more data than a shallow one and would draw in every wide
    source. But what the sensors see is mostly the cortex beneath them.
    """
    if space.depth is None:
        return space.weights
    exponent = MEG_DEPTH_EXPONENT if "meg" in set(modes.groups) else DEPTH_EXPONENT
    return space.weights * (space.depth / LEAST_DEPTH).clip(1) ** -exponent


def make_sources(
    space: Space,
    gain: RawGain,
    whitener: Array,
    threads: Threads,
    instrument: Instrument | None = None,
) -> Sources:
    """Whiten a gain. `Sources.gain` and `Sources.power` are only there after `threads.finish`."""
    n_sources, n_orient, _ = gain.values.shape
    if instrument is None:
        n_modes, n_channels = whitener.shape
        instrument = Instrument(np.eye(n_modes), np.ones(n_channels), np.zeros(n_modes), whitener)
    # With fixed or loose orientations, no point's field can stand for those of its neighbours.
    is_free = is_isotropic(space.moment_cov)
    get_patches = threads.start(
        partial(make_patches, space.positions, space.weights > 0, n_orient == 3 and is_free)
    )
    get_colorer = threads.start(partial(_right_inverse, whitener))
    precision, log_det = np.tile(np.eye(3), (n_sources, 1, 1)), np.zeros(n_sources)
    if not is_free:
        precision[:, :n_orient, :n_orient] = np.linalg.inv(space.moment_cov)
        log_det = np.linalg.slogdet(precision)[1]
    modes = _background_modes(gain, whitener, space, instrument, threads)
    white, power = whiten_later(gain, whitener, space.moment_cov, threads)
    if not modes.probes.any():  # No noise can be measured; the gain's check names the cause.
        threads.finish()
    favoured = _favour_cortex(space, modes)
    return Sources(
        space=space,
        whitener=whitener,
        colorer=get_colorer(),
        gain=white,
        power=power,
        precision=precision,
        log_det=log_det,
        instrument=instrument,
        modes=modes,
        patches=get_patches(),
        favoured=favoured,
        near_mass=near_mass(space.positions, favoured, SATELLITE_WIDTH),
    )


def is_sphere(modes: Modes) -> bool:
    """Tell whether the gain is that of MEG in a sphere, where a radial dipole has no field."""
    probes = modes.probes[:: -(-len(modes.probes) // 20)].astype(float)
    if probes.shape[1] < 3:
        return False
    powers = np.linalg.eigvalsh(probes @ probes.transpose(0, 2, 1))
    return bool(np.mean(powers[:, 0] < 1e-6 * powers[:, 1]) > 0.5)


def gain_at(sources: Sources, points: Array, positions: Array) -> Array:
    """Return the whitened gain of some dipoles, shape (n_dipoles, n_orient, n_modes)."""
    space, grid = sources.space, sources.space.grid
    gain = sources.gain[points].astype(float)
    shifts = positions - space.positions[points]
    for k in np.flatnonzero(shifts.any(axis=1)):
        terms = polynomial_terms(*np.linalg.solve(grid.to_meters.T, shifts[k]))
        weights = np.array(terms) @ grid.stencil[points[k]]
        around = sources.gain[grid.neighbors[points[k]]] - gain[k]
        gain[k] += (weights @ around.reshape(len(weights), -1)).reshape(3, -1)
    return gain[..., : len(sources.whitener)]


def restrict(sources: Sources, basis: Array, instrument: Instrument, threads: Threads) -> Sources:
    """Keep a subspace of the whitened channels, given as orthonormal rows."""
    threads.finish()
    narrowed = make_sources(sources.space, RawGain(sources.gain), basis, threads, instrument)
    whitener = basis @ sources.whitener
    return narrowed._replace(whitener=whitener, colorer=_right_inverse(whitener))
