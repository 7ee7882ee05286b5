"""Build ``mne.Dipole`` objects, with confidence limits from the posterior."""

import mne
import numpy as np
from scipy.special import chdtri, ndtri

from .._core.common import Array
from .._core.estimates.posterior import Assessment, Configuration


def _unit(vectors: Array, fallback: Array) -> Array:
    length = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return np.where(length > 0, vectors / np.where(length > 0, length, 1), fallback)


def spread_along(directions: Array, covariance: Array) -> Array:
    """Return the standard deviation along each row of `directions`."""
    return np.sqrt(((directions @ covariance) * directions).sum(axis=-1).clip(0))


def head_moments(found: Configuration, normals: Array | None) -> tuple[Array, Array]:
    """Return the moments (n_dipoles, 3, n_times) and each one's 3 x 3 covariance, head frame."""
    n_dipoles, n_orient, _ = found.moments.shape
    blocks = found.moment_cov.reshape(n_dipoles, n_orient, n_dipoles, n_orient)
    covariance = np.einsum("kakb->kab", blocks)
    if normals is None:
        return found.moments, covariance
    axes = normals[found.sources][..., None]
    return axes * found.moments, axes * covariance * axes.transpose(0, 2, 1)


def amplitudes(found: Configuration, normals: Array | None) -> tuple[Array, Array]:
    """Return amplitudes (n_dipoles, n_times), signed along fixed normals, and orientations."""
    if normals is not None:
        n_times = found.moments.shape[2]
        return found.moments[:, 0], np.repeat(normals[found.sources, None], n_times, axis=1)
    vectors = found.moments.transpose(0, 2, 1)
    return np.linalg.norm(vectors, axis=2), _unit(vectors, np.array([0.0, 0.0, 1.0]))


def _confidence(
    radial: Array, ori: Array, position_cov: Array, moment_cov: Array
) -> dict[str, Array]:
    """Return 95% limits along the axes of ``mne.fit_dipole``."""
    any_across = np.cross(ori, np.eye(3)[np.abs(ori).argmin(axis=1)])
    across = _unit(np.cross(radial, ori), _unit(any_across, any_across))
    limit = ndtri(0.975)
    volume = 4 * np.pi / 3 * np.sqrt(chdtri(3, 0.05) ** 3 * max(np.linalg.det(position_cov), 0))
    return {
        "vol": np.full(len(ori), volume),
        "depth": limit * spread_along(np.cross(ori, across), position_cov),
        "long": limit * spread_along(ori, position_cov),
        "trans": limit * spread_along(across, position_cov),
        "qlong": limit * spread_along(ori, moment_cov),
        "qtrans": limit * spread_along(across, moment_cov),
    }


def make_dipoles(
    found: Configuration, assessment: Assessment, normals: Array | None, times: Array, radial: Array
) -> list[mne.Dipole]:
    """Return one Dipole per source, each spanning `times`. "Depth" is along its row of `radial`."""
    amplitude, ori = amplitudes(found, normals)
    _, moment_cov = head_moments(found, normals)
    known = assessment.n_free > 0
    return [
        mne.Dipole(
            times.copy(),
            np.tile(position, (len(times), 1)),
            amplitude[k].copy(),
            ori[k],
            found.gof[k].copy(),
            name=f"Dipole {k + 1}",
            conf=_confidence(radial[k], ori[k], found.position_cov[k], moment_cov[k]),
            khi2=assessment.khi2.copy() if known else None,
            nfree=np.full(len(times), assessment.n_free) if known else None,
        )
        for k, position in enumerate(found.positions)
    ]
