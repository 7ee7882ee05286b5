"""Dipoles in three dimensions: in outline with no MRI, on MRI slices, or in a glass brain."""

from typing import Any, Literal

import matplotlib.pyplot as plt
import nibabel
import numpy as np
from matplotlib.figure import Figure
from mne.transforms import apply_trans
from scipy.spatial import ConvexHull, KDTree, QhullError

from .._core.common import Array
from .._results.anatomy import Anatomy, SubjectsDir, find_anatomy
from .._results.record import Fit
from .._results.result import SMCResult, fit_of
from ._style import HEAT, add_dipole_legend, dipole_color, finish, make_axes

#: The head-frame axes of each projection.
PROJECTIONS = {"From above": (0, 1), "From behind": (0, 2), "From the right": (1, 2)}
_AXES = ("x, to the right (mm)", "y, to the front (mm)", "z, upwards (mm)")
#: The size of a picture's voxels, and the least and the most that a point's value reaches (mm).
VOXEL, REACH = 2.0, (3.0, 12.0)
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
    dipoles = fit.make_dipoles()
    for k, region in enumerate(fit.find_regions(level)):
        dipole, color = dipoles[k], dipole_color(k)
        share = (
            fit.found.location_probability[k, region] / fit.found.location_probability[k, region[0]]
        )
        ax.scatter(*points[region].T, s=20 + 90 * share, color=color, alpha=0.3, lw=0)
        peak = np.abs(dipole.amplitude).argmax()
        start = 1e3 * dipole.pos[0, plane]
        end = start + 16 * np.sign(dipole.amplitude[peak]) * dipole.ori[peak, plane]
        ax.plot(*np.transpose([start, end]), color=color, lw=2, solid_capstyle="round")
        ax.plot(*start, "o", color=color, mec="white", ms=8)


def plot_locations(result: SMCResult, *, level: float = 0.95, show: bool = True) -> Figure:
    """Plot the dipoles and their credible regions in the head frame, with no MRI.

    The grey shape is the outline of the source space. A line gives each dipole's direction.

    Parameters
    ----------
    result : SMCResult
        The fit, on any kind of source space.
    level : float
        The probability of the credible regions.
    show : bool
        Whether to show the figure.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure.
    """
    fit = fit_of(result)
    figure, (axes,) = make_axes(1, 3, (10.5, 4))
    for ax, (title, plane) in zip(axes, PROJECTIONS.items(), strict=True):
        draw_dipoles(ax, fit, plane, level)
        ax.set(title=title, xlabel=_AXES[plane[0]], ylabel=_AXES[plane[1]])
    add_dipole_legend(figure, fit.n_dipoles)
    return finish(figure, show)


def paint(points: Array, values: Array) -> nibabel.Nifti1Image | None:
    """Return an image in which each voxel has the value of the nearest point (mm), if not all 0."""
    if not values.any():
        return None
    tree = KDTree(points)
    spacing = np.median(tree.query(points, [2])[0])
    reach = float(np.clip(spacing * np.sqrt(3) / 2, *REACH))  # To the corner of a lattice's cell.
    shown, margin = points[values > 0], reach + VOXEL
    corner = shown.min(axis=0) - margin
    shape = np.ceil((shown.max(axis=0) + margin - corner) / VOXEL).astype(int) + 1
    centres = corner + VOXEL * np.moveaxis(np.indices(shape), 0, -1)
    _, nearest = tree.query(centres, distance_upper_bound=reach)
    affine = nibabel.affines.from_matvec(VOXEL * np.eye(3), corner)
    return nibabel.Nifti1Image(np.append(values, 0)[nearest].astype(np.float32), affine)


def _relative_map(fit: Fit) -> Array:
    """Scale each map to its own peak, or a well-known dipole would hide an uncertain one."""
    maps = fit.found.location_probability
    relative = (maps / maps.max(axis=1, keepdims=True)).max(axis=0, initial=0)
    return relative * (relative >= FAINTEST)


def _style(limits: tuple[float, float]) -> dict[str, Any]:
    scale = {"vmin": limits[0], "vmax": limits[1], "threshold": 1e-6 * limits[1]}
    bar = {"colorbar": True, "cbar_tick_format": "%.3g"}
    return {"cmap": HEAT, **bar, "resampling_interpolation": "nearest", **scale}


def row_of(figure: Figure, row: int, n_rows: int) -> dict[str, Any]:
    """Return nilearn's arguments for a row of a figure."""
    return {"figure": figure, "axes": (0, 1 - (row + 1) / n_rows, 1, 1 / n_rows)}


def draw_glass_brain(
    where: dict[str, Any], fit: Fit, to_mni: Array, shown: tuple[Array, tuple[float, float]] | None
) -> Any:
    """Project a value per source point, given with its limits; by default the dipoles' maps."""
    from nilearn.plotting import plot_glass_brain

    values, limits = shown or (_relative_map(fit), (0, 1))
    from_head = to_mni @ fit.layout.head_to_mri
    image = paint(1e3 * apply_trans(from_head, fit.layout.positions), values)
    display = plot_glass_brain(image, **where, **(_style(limits) if image else {}))
    for k, position in enumerate([] if shown else fit.found.positions):
        place = 1e3 * apply_trans(from_head, position)
        display.add_markers([place], dipole_color(k), 35, edgecolors="white")
    return display


def _draw_slices(fit: Fit, anatomy: Anatomy) -> Figure:
    from nilearn import plotting

    t1 = nibabel.load(anatomy.t1)
    to_scanner = t1.affine @ np.linalg.inv(t1.header.get_vox2ras_tkr())
    from_head = to_scanner @ np.diag([1e3, 1e3, 1e3, 1]) @ fit.layout.head_to_mri
    figure = plt.figure(figsize=(9, 3 * max(fit.n_dipoles, 1)))
    if not fit.n_dipoles:
        display = plotting.plot_anat(t1, draw_cross=False, colorbar=False, **row_of(figure, 0, 1))
        display.title("No dipole found", size=11)
    image = paint(apply_trans(from_head, fit.layout.positions), _relative_map(fit))
    for k, (point, position) in enumerate(zip(fit.found.sources, fit.found.positions, strict=True)):
        place, where = apply_trans(from_head, position), row_of(figure, k, fit.n_dipoles)
        look = {"draw_cross": False, "black_bg": True, "dim": 0, **_style((0, 1))}
        display = plotting.plot_stat_map(image, t1, cut_coords=place, **where, **look)
        display.add_markers([place], dipole_color(k), 35, edgecolors="white")
        label = anatomy.label(point, position)
        display.title(f"Dipole {k + 1}" + (f": {label}" if label else ""), size=11)
    return figure


def plot_mri(
    result: SMCResult,
    *,
    subject: str | None = None,
    subjects_dir: SubjectsDir = None,
    mode: Literal["slices", "glass"] = "slices",
    show: bool = True,
) -> Figure:
    """Plot a result on the MRI of the subject or the template, or in a glass brain.

    The colours show each dipole's probability, relative to that of its likeliest point.

    Parameters
    ----------
    result : SMCResult
        The fit, on any kind of source space.
    subject, subjects_dir
        As in :meth:`mne_smc.SMCResult.to_data_frame`.
    mode : "slices" | "glass"
        Three slices of ``mri/T1.mgz`` through each dipole, or projections in MNI space, which
        need the Talairach transform. A fit on the template (fsaverage) needs neither file.
    show : bool
        Whether to show the figure.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure.
    """
    fit = fit_of(result)
    if mode not in ("slices", "glass"):
        raise ValueError(f"mode must be 'slices' or 'glass', got {mode!r}.")
    anatomy = find_anatomy(fit.layout, subject, subjects_dir)
    if mode == "slices" and anatomy.t1 is not None:
        return finish(_draw_slices(fit, anatomy), show)
    if mode == "glass" and (to_mni := anatomy.to_mni) is not None:
        figure = plt.figure(figsize=(9, 3))
        display = draw_glass_brain(row_of(figure, 0, 1), fit, to_mni, None)
        if not fit.n_dipoles:
            display.title("No dipole found", size=11)
        return finish(figure, show)
    needed = "mri/T1.mgz" if mode == "slices" else "mri/transforms/talairach.xfm"
    raise FileNotFoundError(
        f"This picture needs the subject's {needed}. Pass subject and subjects_dir, or use "
        "plot_locations, which needs no MRI."
    )
