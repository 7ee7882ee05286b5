"""The sphere that fits some points."""

import numpy as np

from .._core.common import Array


def fit_sphere(points: Array) -> tuple[Array, Array]:
    """Return the centre of the sphere that fits some points, and their distances from it."""
    middle = points.mean(axis=0)
    design = np.c_[2 * (points - middle), np.ones(len(points))]
    centre = middle + np.linalg.lstsq(design, np.sum((points - middle) ** 2, axis=1))[0][:3]
    return centre, np.linalg.norm(points - centre, axis=1)
