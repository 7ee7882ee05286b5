"""A map on the source points as a smooth image, from which credible contours can be drawn."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates
from scipy.spatial import KDTree

from .._core.common import Array
from .._inputs.layout import Layout

#: The size (mm) of the image's cells, and the least and the most that it is smoothed by.
CELL, BLUR_RANGE = 2.0, (1.5, 8.0)


class Density(NamedTuple):
    """A map on a regular grid in two or three dimensions, relative to its peak."""

    axes: list[Array]  # the cells' coordinates (mm) along each dimension
    values: Array

    def find_level(self, probability: float) -> float:
        """Return the value whose contour holds some share of the map."""
        ranked = np.sort(self.values[self.values > 0])[::-1]
        inside = np.searchsorted(np.cumsum(ranked), probability * ranked.sum())
        return float(ranked[min(inside, len(ranked) - 1)])

    def sample(self, points: Array) -> Array:
        """Return the values at some points (mm), whose last axis is their coordinates."""
        cells = (points - [axis[0] for axis in self.axes]) / CELL
        return map_coordinates(self.values, np.moveaxis(cells, -1, 0), order=1)


def make_density(points: Array, weights: Array, layout: Layout) -> Density:
    """Spread each point's weight over its own cell. The `points` are the layout's, in mm."""
    some = layout.positions[:: -(-len(layout.positions) // 200)]
    spacing = 1e3 * np.median(KDTree(layout.positions).query(some, [2])[0])
    width = np.clip(0.6 * spacing, *BLUR_RANGE)  # With less, the lattice would show.
    points, weights = points[weights > 0], weights[weights > 0]
    low, high = points.min(axis=0) - 4 * width, points.max(axis=0) + 4 * width + CELL
    axes = [np.arange(start, stop, CELL) for start, stop in zip(low, high, strict=True)]
    values = np.zeros([len(axis) for axis in axes])
    np.add.at(values, tuple(np.round((points - low) / CELL).astype(int).T), weights)
    values = gaussian_filter(values, width / CELL, mode="constant")
    return Density(axes, values / values.max())
