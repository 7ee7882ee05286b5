"""Build ``mne.Dipole`` objects, with confidence limits from the posterior."""

from contextlib import suppress

import mne
import numpy as np
from scipy.spatial import ConvexHull, QhullError
from scipy.special import chdtri, ndtri

from .._core.common import Array
from .._core.estimates.posterior import Assessment, Configuration
from .._inputs.layout import Layout
from .._inputs.sensors import sensor_frames

#: The origin of MNE's spherical model (head frame, m), for when nothing outlines the head.
DEFAULT_CENTRE = np.array([0.0, 0.0, 0.04])
#: A sphere outlines the head if its radius (m) is in this range, and source points do if they fill
#: this volume (m³).
HEAD_RADII, SMALLEST_BRAIN = (0.04, 0.15), 3e-4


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


def _sphere_centre(points: Array) -> Array | None:
    """Return the centre of the sphere that fits some points, if they outline a head."""
    points = points[np.isfinite(points).all(axis=1)]
    if len(points) < 4:
        return None
    design = np.c_[2 * points, np.ones(len(points))]
    solution, _, rank, _ = np.linalg.lstsq(design, (points**2).sum(axis=1), rcond=1e-6)
    radius = np.linalg.norm(points - solution[:3], axis=1).mean()
    return solution[:3] if rank == 4 and HEAD_RADII[0] < radius < HEAD_RADII[1] else None


def _head_centre(info: mne.Info, layout: Layout) -> Array:
    """Fit a sphere to the electrodes, or else to the outermost source points or the MEG sensors."""
    sensors, types = sensor_frames(info, info.ch_names)[:, 0], np.array(info.get_channel_types())
    centre = _sphere_centre(sensors[types == "eeg"])
    if centre is None:
        with suppress(QhullError):  # Too few points, or all in a plane.
            hull = ConvexHull(layout.positions)
            if hull.volume > SMALLEST_BRAIN:
                centre = _sphere_centre(layout.positions[hull.vertices])
    if centre is None:
        centre = _sphere_centre(sensors[np.isin(types, ("mag", "grad"))])
    return DEFAULT_CENTRE if centre is None else centre


def radial_axes(info: mne.Info, layout: Layout, positions: Array, fields: Array) -> Array:
    """Return, for each dipole, a vector along the line from the head's centre.

    MEG tells it exactly, as the direction in which a moment has no field.
    """
    types = np.array(info.get_channel_types())
    meg = max(types == "grad", types == "mag", key=np.count_nonzero)
    if len(fields) and fields.shape[1] == 3 and meg.sum() >= 3:
        axes, gains, _ = np.linalg.svd(fields[..., meg], full_matrices=False)
        silent = gains[:, 2] < 0.5 * gains[:, 1]
        if silent.all():
            return axes[..., 2]
        return np.where(silent[:, None], axes[..., 2], positions - _head_centre(info, layout))
    return positions - _head_centre(info, layout)
