"""The map of a result, or of a set of results, as values on the vertices of a cortex."""

from pathlib import Path

import nibabel
import numpy as np
from mne.transforms import apply_trans
from scipy.spatial import KDTree

from .._core.common import Array
from .._inputs.layout import TEMPLATES, Layout
from .._results.anatomy import HEMIS
from .._results.record import Fit
from . import _surface as surface
from ._fits import SetMap
from ._style import dipole_color

#: The standard deviation (mm, on the inflated surface) of the Gaussian drawn around each point.
SMOOTHING = 6.0
#: A point of a volume is drawn at the nearest vertex, if that is no further than this (mm).
FARTHEST_VERTEX = 10.0
#: By default a map is coloured from this share of its peak.
THRESHOLD = 0.08


def project(layout: Layout, folder: Path, cortex: list[surface.Hemisphere]) -> tuple[Array, Array]:
    """Return each point's hemisphere and vertex; the hemisphere is -1 far from the cortex."""
    sides, vertices = np.where(layout.on_cortex, layout.parts, -1), layout.vertices.copy()
    n_vertices = np.array([len(half.points) for half in cortex])
    lacking = layout.on_cortex & (vertices >= n_vertices[sides])
    if lacking.any() and folder.name not in TEMPLATES:
        raise ValueError("The source space has vertices that the surfaces lack. Check subject.")
    # Points with no vertex here go to the nearest one, within their hemisphere if they have one.
    loose = lacking | ~layout.on_cortex
    points = 1e3 * apply_trans(layout.head_to_mri, layout.positions)
    own = sides.copy()
    best = np.where(loose, FARTHEST_VERTEX, 0.0)  # The distance to beat; the other points stay put.
    sides[loose] = -1
    for side, hemi in enumerate(HEMIS):
        for path in (folder / "surf" / f"{hemi}.{name}" for name in ("white", "pial")):
            if loose.any() and path.exists():
                gaps, nearest = KDTree(nibabel.freesurfer.read_geometry(path)[0]).query(points)
                nearer = (gaps < best) & np.isin(own, (-1, side))
                sides[nearer], vertices[nearer], best[nearer] = side, nearest[nearer], gaps[nearer]
    return sides, vertices


def _smooth(
    cortex: list[surface.Hemisphere], sides: Array, vertices: Array, mass: Array, smoothing: float
) -> list[Array]:
    return [
        surface.spread(half, vertices[sides == side], mass[sides == side], smoothing)
        for side, half in enumerate(cortex)
    ]


def posterior_overlay(
    fit: Fit,
    folder: Path,
    cortex: list[surface.Hemisphere],
    smoothing: float = SMOOTHING,
    threshold: float = THRESHOLD,
) -> surface.Overlay:
    """Smooth the posterior map, with limits at which even the vaguest dipole shows."""
    sides, vertices = project(fit.layout, folder, cortex)
    values, peaks = [np.zeros(len(half.points)) for half in cortex], []
    for row in fit.found.location_probability:
        maps = _smooth(cortex, sides, vertices, row, smoothing)
        values = [total + part for total, part in zip(values, maps, strict=True)]
        peaks.append(max(part.max() for part in maps))
    markers = [
        (int(sides[point]), int(vertices[point]), dipole_color(k))
        for k, point in enumerate(fit.found.sources)
        if sides[point] >= 0
    ]
    shown = np.array(peaks)[sides[fit.found.sources] >= 0]
    peaks = [peak for peak in shown if peak > 0.01] or [1.0]
    return surface.Overlay(
        values, (threshold * min(peaks), min(max(peaks), 2 * min(peaks))), markers
    )


def density_overlay(
    shown: SetMap,
    folder: Path,
    cortex: list[surface.Hemisphere],
    smoothing: float,
    threshold: float,
) -> surface.Overlay:
    """Smooth the mean map of a set, and mark all its dipoles alike."""
    layout, density, fits = shown
    sides, vertices = project(layout, folder, cortex)
    values = _smooth(cortex, sides, vertices, density, smoothing)
    tree = KDTree(apply_trans(layout.head_to_mri, layout.positions))
    own = [apply_trans(x.layout.head_to_mri, x.layout.positions[x.found.sources]) for x in fits]
    points = tree.query(np.vstack([np.empty((0, 3)), *own]))[1]
    markers = [(int(sides[k]), int(vertices[k]), dipole_color(0)) for k in points if sides[k] >= 0]
    peak = max(half.max() for half in values) or 1.0
    return surface.Overlay(values, (threshold * peak, peak), markers, marker_size=0.55)


def busy_spots(overlay: surface.Overlay) -> list[tuple[int, int]]:
    """Return the dipoles of a set that lie in its density's hot spots, and so decide the views."""
    heights = [overlay.values[side][vertex] for side, vertex, _ in overlay.markers]
    pairs = zip(overlay.markers, heights, strict=True)
    return [marker[:2] for marker, height in pairs if height >= max(heights) / 2]


def high_peaks(overlay: surface.Overlay, cortex: list[surface.Hemisphere]) -> list[tuple[int, int]]:
    """Return the local maxima that reach half of the peak, and decide a bare density's views."""
    spots = []
    for side, (values, half) in enumerate(zip(overlay.values, cortex, strict=True)):
        highest_around = values.copy()
        np.maximum.at(highest_around, half.faces, values[half.faces].max(axis=1, keepdims=True))
        is_peak = (values == highest_around) & (values >= overlay.limits[1] / 2)
        spots += [(side, int(vertex)) for vertex in np.flatnonzero(is_peak)]
    return spots


def share_too_deep(shown: SetMap, folder: Path, cortex: list[surface.Hemisphere]) -> float:
    """Return the share of a density that lies too far from the cortex to be drawn."""
    sides, _ = project(shown.layout, folder, cortex)
    return float(shown.values[sides < 0].sum() / (shown.values.sum() or 1.0))
