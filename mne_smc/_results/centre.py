"""The centre of the head, from which a dipole's depth is measured."""

from contextlib import suppress

import mne
import numpy as np
from scipy.spatial import ConvexHull, QhullError

from .._core.common import Array
from .._inputs.layout import Layout
from .._inputs.sensors import sensor_frames
from .._inputs.sphere import fit_sphere

#: The origin of MNE's spherical model (head frame, m), for when nothing outlines the head.
DEFAULT_CENTRE = np.array([0.0, 0.0, 0.04])
#: A sphere outlines the head if its radius (m) is in this range, and source points do if they fill
#: this volume (m³).
HEAD_RADII, SMALLEST_BRAIN = (0.04, 0.15), 3e-4


def _sphere_centre(points: Array) -> Array | None:
    """Return the centre of the sphere that fits some points, if they outline a head."""
    points = points[np.isfinite(points).all(axis=1)]
    if len(points) < 4 or np.linalg.matrix_rank(points - points.mean(axis=0), tol=1e-5) < 3:
        return None
    centre, radii = fit_sphere(points)
    return centre if HEAD_RADII[0] < radii.mean() < HEAD_RADII[1] else None


def find_head_centre(info: mne.Info, layout: Layout) -> Array:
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
        return np.where(silent[:, None], axes[..., 2], positions - find_head_centre(info, layout))
    return positions - find_head_centre(info, layout)
