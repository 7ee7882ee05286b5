"""Dipoles in three dimensions: in outline with no MRI, or in a glass brain."""

from typing import Any

import nibabel
import numpy as np
from matplotlib.figure import Figure
from mne.transforms import apply_trans
from scipy.spatial import ConvexHull, KDTree, QhullError

from .._core.common import Array
from .._inputs.layout import Layout
from .._results.record import Fit
from .._results.result import SMCResult, fit_of
from ._density import make_density
from ._style import HEAT, add_dipole_legend, check_level, dipole_color, finish, make_axes

#: The head-frame axes of each projection.
PROJECTIONS = {"From above": (0, 1), "From behind": (0, 2), "From the right": (1, 2)}
AXIS_NAMES = ("x, to the right (mm)", "y, to the front (mm)", "z, upwards (mm)")
#: The size of a picture's voxels, and the least and the most that a point's value reaches (mm).
VOXEL, PAINTED_RADII = 2.0, (3.0, 12.0)
#: A normal density falls to this share of its peak at the edge of its 95% region.
FAINTEST = 0.02


def draw_outline(ax: Any, points: Array) -> None:
    """Shade the extent of the source points (mm), seen in one plane."""
    try:
        ax.fill(*points[ConvexHull(points).vertices].T, fc="#eeeeee", ec="#999999", zorder=0)
    except QhullError:  # Too few points, or all in a line.
        ax.plot(*points.T, ".", color="#999999", zorder=0)
    ax.set_aspect("equal", adjustable="datalim")


def draw_dipoles(ax: Any, fit: Fit, plane: tuple[int, int], level: float) -> None:
    """Draw each dipole, its direction at its peak and its credible region, in one plane."""
    points = 1e3 * fit.layout.positions[:, plane]
    draw_outline(ax, points)
    check_level(level)
    for k, direction in enumerate(fit.orientations):
        color, start = dipole_color(k), 1e3 * fit.found.positions[k, plane]
        density = make_density(points, fit.found.location_probability[k], fit.layout)
        grid, low = np.meshgrid(*density.axes, indexing="ij"), density.find_level(level)
        ax.contourf(*grid, density.values, [low, 2], colors=[color], alpha=0.15)
        ax.contour(*grid, density.values, [low], colors=[color], linewidths=1)
        end = start + 16 * direction[list(plane)]
        ax.plot(*np.transpose([start, end]), color=color, lw=2, solid_capstyle="round")
        ax.plot(*start, "o", color=color, mec="white", ms=8)


def plot_locations(
    result: SMCResult, *, level: float = 0.95, axes: Any = None, show: bool = True
) -> Figure:
    """Plot the dipoles and their credible regions in the head frame, with no MRI.

    The grey shape is the outline of the source space. A line gives each dipole's orientation,
    and a contour the credible region of its position in that plane.

    Parameters
    ----------
    result : SMCResult
        The fit, on any kind of source space.
    level : float
        The probability of the credible regions.
    axes : list of matplotlib.axes.Axes | None
        Three axes to draw in; by default those of a new figure.
    show : bool
        Whether to show the figure.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure.
    """
    fit = fit_of(result)
    figure, (views,) = make_axes(1, 3, (10.5, 4), axes)
    for ax, (title, plane) in zip(views, PROJECTIONS.items(), strict=True):
        draw_dipoles(ax, fit, plane, level)
        ax.set(title=title, xlabel=AXIS_NAMES[plane[0]], ylabel=AXIS_NAMES[plane[1]])
    if axes is None:
        add_dipole_legend(figure, fit.n_dipoles)
    return finish(figure, show)


def paint(points: Array, values: Array) -> nibabel.Nifti1Image | None:
    """Return an image in which each voxel has the value of the nearest point (mm), if not all 0."""
    if not values.any():
        return None
    tree = KDTree(points)
    spacing = np.median(tree.query(points, [2])[0])
    reach = float(
        np.clip(spacing * np.sqrt(3) / 2, *PAINTED_RADII)
    )  # To the corner of a lattice's cell.
    shown, margin = points[values > 0], reach + VOXEL
    corner = shown.min(axis=0) - margin
    shape = np.ceil((shown.max(axis=0) + margin - corner) / VOXEL).astype(int) + 1
    centres = corner + VOXEL * np.moveaxis(np.indices(shape), 0, -1)
    _, nearest = tree.query(centres, distance_upper_bound=reach)
    affine = nibabel.affines.from_matvec(VOXEL * np.eye(3), corner)
    return nibabel.Nifti1Image(np.append(values, 0)[nearest].astype(np.float32), affine)


def relative_map(maps: Array, threshold: float = FAINTEST) -> Array:
    """Scale each map to its own peak, or a well-known dipole would hide an uncertain one."""
    relative = (maps / maps.max(axis=1, keepdims=True).clip(1e-300)).max(axis=0, initial=0)
    return relative * (relative >= threshold)


def _style(limits: tuple[float, float], cmap: Any) -> dict[str, Any]:
    scale = {"vmin": limits[0], "vmax": limits[1], "threshold": 1e-6 * limits[1]}
    bar = {"colorbar": True, "cbar_tick_format": "%.3g"}
    return {"cmap": cmap, **bar, "resampling_interpolation": "nearest", **scale}


def row_of(figure: Figure, row: int, n_rows: int) -> dict[str, Any]:
    """Return nilearn's arguments for a row of a figure."""
    return {"figure": figure, "axes": (0, 1 - (row + 1) / n_rows, 1, 1 / n_rows)}


def draw_glass_map(
    where: dict[str, Any],
    layout: Layout,
    to_mni: Array,
    shown: tuple[Array, tuple[float, float]],
    cmap: Any,
) -> Any:
    """Project a value per source point, given with its limits."""
    from nilearn.plotting import plot_glass_brain

    values, limits = shown
    image = paint(1e3 * apply_trans(to_mni @ layout.head_to_mri, layout.positions), values)
    return plot_glass_brain(image, **where, **(_style(limits, cmap) if image else {}))


def draw_glass_brain(
    where: dict[str, Any],
    fit: Fit,
    to_mni: Array,
    shown: tuple[Array, tuple[float, float]] | None,
    cmap: Any = HEAT,
) -> Any:
    """Project a map of a fit's source points; by default the dipoles with their own maps."""
    values = shown or (relative_map(fit.found.location_probability), (0, 1))
    display = draw_glass_map(where, fit.layout, to_mni, values, cmap)
    for k, position in enumerate([] if shown else fit.mri_positions):
        place = 1e3 * apply_trans(to_mni, position)
        display.add_markers([place], dipole_color(k), 35, edgecolors="white")
    return display
