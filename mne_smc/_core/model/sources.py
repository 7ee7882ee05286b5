"""Everything about the source points that does not depend on the data."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import get_lapack_funcs

from ..common import Array
from ..kernels.interpolation import polynomial_terms
from ..kernels.simd import pad
from ..kernels.state import Grid
from ..threads import Threads
from .assumptions import POWER_FLOOR
from .grid import Patches, make_patches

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


def _with_floor(power: Array) -> Array:
    return np.maximum(power, POWER_FLOOR * np.median(power[power > 0]) if power.any() else 1.0)


def _is_isotropic(space: Space) -> bool:
    return not np.any(space.moment_cov != np.eye(space.moment_cov.shape[1]))


def _summed_power(fields: Array, space: Space) -> Array:
    """Return each point's power for σ_q = 1, given fields of shape (n_sources, n_orient, n)."""
    if _is_isotropic(space):
        return np.vecdot(fields, fields).sum(axis=1, dtype=float)
    return np.einsum("sab,sab->s", np.vecdot(fields[:, None], fields[:, :, None]), space.moment_cov)


def _sensor_whitener(sensor_noise: Array) -> Array:
    """Whiten the sensors' noise. Where a spatial filter has left none, the covariance stands in."""
    try:
        np.linalg.cholesky(sensor_noise - 1e-6 * np.eye(len(sensor_noise)))
    except np.linalg.LinAlgError:
        values, axes = sorted_modes(sensor_noise)
        sensor_noise = (axes * np.where(values > 1e-6, values, 1.0)) @ axes.T
    return inverse_root(sensor_noise)


def _gram(rows: Array) -> Array:
    return rows.T @ rows


def _background_modes(
    white: Array, space: Space, instrument: Instrument, threads: Threads
) -> Modes:
    """Find the modes of the whitened gain, with every point equally loud on the sensors."""
    to_sensors = _sensor_whitener(instrument.sensor_noise)
    n_orient, n_modes = white.shape[1], len(to_sensors)

    def carry(points: Array, matrix: Array) -> Array:
        return threads.transform(white[points], matrix.T.astype(np.float32), np.float32, n_modes)

    rows = carry(spread_points(len(white)), to_sensors).reshape(-1, n_modes)
    power = _with_floor((rows.reshape(-1, n_orient * n_modes) ** 2).sum(axis=1, dtype=float))
    rows = rows / np.sqrt(np.repeat(power, n_orient))[:, None]
    get_half = threads.start(lambda: _gram(rows[: len(rows) // 2]))
    covariance = _gram(rows[len(rows) // 2 :]) + get_half()
    # A wrong conductor spoils MEG and EEG in unrelated ways, so the two are kept apart.
    same_kind = instrument.groups[:, None] == instrument.groups
    loudness, axes = sorted_modes(covariance * same_kind)
    rotation = axes.T @ to_sensors

    loudness = (loudness / max(loudness.mean(), 1e-300)).clip(1e-12)
    allowed = np.flatnonzero(space.weights)
    allowed = allowed[spread_points(len(allowed), N_PROBES)]
    probes = carry(allowed, rotation)
    power = _summed_power(probes, space._replace(moment_cov=space.moment_cov[allowed]))
    return Modes(
        rotation,
        loudness,
        groups=instrument.groups[np.abs(axes).argmax(axis=0)],
        channels=rotation @ instrument.channels,
        types=np.unique(instrument.scale, return_inverse=True)[1],
        probes=probes,
        power=_with_floor(power),
        given=rotation @ rotation.T,
        nfree=instrument.nfree,
    )


def make_sources(
    space: Space,
    gain: Array,
    whitener: Array,
    threads: Threads,
    picks: Array | None = None,
    instrument: Instrument | None = None,
) -> Sources:
    """Whiten the channels `picks` of a gain of shape (n_sources, n_orient, n_channels)."""
    # The gain is kept in single precision, so that also serves to whiten it, in any usual units.
    is_usual = 1e-20 < np.abs(whitener).max() < 1e20
    matrix = np.ascontiguousarray(whitener.T, np.float32 if is_usual else float)
    white = threads.transform(gain, matrix, np.float32, pad(len(whitener)), picks)
    n_sources, n_orient, _ = white.shape
    with np.errstate(all="ignore"):
        power = _summed_power(white, space) / n_orient
    if not np.isfinite(power).all():
        raise ValueError(
            f"The gain of source point {np.flatnonzero(~np.isfinite(power))[0]} is not finite. "
            "Compute the forward solution again, with the points inside the head model."
        )
    if not power.any():
        raise ValueError("The gain is zero at every source point. Check the forward solution.")
    if instrument is None:
        n_modes, n_channels = whitener.shape
        instrument = Instrument(np.eye(n_modes), np.ones(n_channels), np.zeros(n_modes), whitener)
    # With fixed or loose orientations, no point's field can stand for those of its neighbours.
    is_isotropic = _is_isotropic(space)
    patches = make_patches(space.positions, space.weights > 0, n_orient == 3 and is_isotropic)
    precision, log_det = np.tile(np.eye(3), (n_sources, 1, 1)), np.zeros(n_sources)
    if not is_isotropic:
        precision[:, :n_orient, :n_orient] = np.linalg.inv(space.moment_cov)
        log_det = np.linalg.slogdet(precision)[1]
    get_colorer = threads.start(lambda: _right_inverse(whitener))
    modes = _background_modes(white, space, instrument, threads)
    return Sources(
        space=space,
        whitener=whitener,
        colorer=get_colorer(),
        gain=white,
        power=_with_floor(power),
        precision=precision,
        log_det=log_det,
        instrument=instrument,
        modes=modes,
        patches=patches,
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
    narrowed = make_sources(sources.space, sources.gain, basis, threads, instrument=instrument)
    whitener = basis @ sources.whitener
    return narrowed._replace(whitener=whitener, colorer=_right_inverse(whitener))
