"""Everything about the source points that does not depend on the data."""

from typing import NamedTuple

import numpy as np

from ..common import Array
from ..kernels.interpolation import interpolate
from ..kernels.simd import pad
from ..kernels.state import N_NEIGHBORS, Grid
from ..threads import Threads

#: A point counts as at least this fraction as visible as the typical one. This bounds the moments
#: of dipoles that the sensors can hardly see.
POWER_FLOOR = 0.01
#: The background's covariance is averaged over about this many points.
N_BACKGROUND_POINTS = 1500


class Space(NamedTuple):
    """The source points, and the prior over a single dipole."""

    positions: Array  # (n_sources, 3), in m
    grid: Grid
    weights: Array  # (n_sources,), the location prior
    moment_cov: Array  # (n_sources, n_orient, n_orient), Γ_q for σ_q = 1


class Sources(NamedTuple):
    """The whitened gain of a source space, and its spatial modes."""

    space: Space
    whitener: Array  # (n_modes, n_channels)
    colorer: Array  # (n_channels, n_modes), takes whitened data back to the sensors
    gain: Array  # (n_sources, n_orient, pad(n_modes)), float32
    power: Array  # (n_sources,), the mean whitened power per axis for σ_q = 1
    precision: Array  # (n_sources, 3, 3), the inverse of Γ_q; the identity on unused axes
    log_det: Array  # (n_sources,), of the precision
    background: Array  # (n_modes, n_modes), K: the field's covariance if all points are active
    modes: Array  # (n_modes, n_modes), the eigenvectors of K as columns, the loudest first
    loudness: Array  # (n_modes,), its eigenvalues, with a mean of 1


def sorted_modes(covariance: Array) -> tuple[Array, Array]:
    """Return the falling eigenvalues and the eigenvectors (columns) of a covariance."""
    values, vectors = np.linalg.eigh(covariance)
    return values[::-1].clip(0), np.ascontiguousarray(vectors[:, ::-1])


def spread_points(n_sources: int) -> Array:
    """Pick points from all over; steps of the golden ratio cannot fall in with a lattice's rows."""
    return np.unique((np.arange(N_BACKGROUND_POINTS) * 0.6180339887 % 1 * n_sources).astype(int))


def _right_inverse(whitener: Array) -> Array:
    """Return the pseudo-inverse that does not depend on each channel's unit."""
    size = np.linalg.norm(whitener, axis=0)
    size[size == 0] = np.inf
    scaled = whitener / size
    return np.linalg.solve(scaled @ scaled.T, scaled).T / size[:, None]


def make_sources(
    space: Space, gain: Array, whitener: Array, threads: Threads, picks: Array | None = None
) -> Sources:
    """Whiten the channels `picks` of a gain of shape (n_sources, n_orient, n_channels)."""
    matrix = np.ascontiguousarray(whitener.T)
    white = threads.transform(gain, matrix, np.float32, pad(len(whitener)), picks)
    n_sources, n_orient, _ = white.shape
    with np.errstate(all="ignore"):
        gram = np.einsum("sam,sbm->sab", white, white)
        power = np.einsum("sab,sab->s", gram, space.moment_cov) / n_orient
    if not np.isfinite(power).all():
        raise ValueError(
            f"The gain of source point {np.flatnonzero(~np.isfinite(power))[0]} is not finite. "
            "Compute the forward solution again, with the points inside the head model."
        )
    if not power.any():
        raise ValueError("The gain is zero at every source point. Check the forward solution.")
    power = np.maximum(power, POWER_FLOOR * np.median(power[power > 0]))

    chosen = spread_points(n_sources)
    strength = np.trace(gram[chosen], axis1=1, axis2=2, dtype=float)
    strength = np.maximum(strength, n_orient * POWER_FLOOR * np.median(power))
    fields = white[chosen, :, : len(whitener)] / np.sqrt(strength[:, None, None])
    fields = fields.reshape(-1, len(whitener))
    background = fields.T @ fields
    background *= len(whitener) / max(np.trace(background), 1e-300)
    loudness, modes = sorted_modes(background)

    precision = np.tile(np.eye(3), (n_sources, 1, 1))
    precision[:, :n_orient, :n_orient] = np.linalg.inv(space.moment_cov)
    log_det = np.linalg.slogdet(precision)[1]
    colorer = _right_inverse(whitener)
    return Sources(
        space, whitener, colorer, white, power, precision, log_det, background, modes, loudness
    )


def gain_at(sources: Sources, points: Array, positions: Array) -> Array:
    """Return the whitened gain of some dipoles, shape (n_dipoles, n_orient, n_modes)."""
    space, width = sources.space, sources.gain.shape[2]
    gain = sources.gain[points].astype(float)
    shifts = positions - space.positions[points]
    blend = np.empty(3 * width + N_NEIGHBORS, np.float32)
    for k in np.flatnonzero(shifts.any(axis=1)):
        offset = np.linalg.solve(space.grid.to_meters.T, shifts[k])
        interpolate(sources.gain, space.grid, int(points[k]), offset, blend)
        gain[k] = blend[: 3 * width].reshape(3, width)
    return gain[..., : len(sources.whitener)]


def restrict(sources: Sources, basis: Array, threads: Threads) -> Sources:
    """Keep a subspace of the whitened channels, given as orthonormal rows."""
    narrowed = make_sources(sources.space, sources.gain, basis, threads)
    whitener = basis @ sources.whitener
    return narrowed._replace(whitener=whitener, colorer=_right_inverse(whitener))
