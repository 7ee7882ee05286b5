"""Dipoles in three dimensions: in outline with no MRI, on MRI slices, or in a glass brain."""

from typing import Any, Literal

import matplotlib.pyplot as plt
import nibabel
import numpy as np
from matplotlib.figure import Figure
from mne.transforms import apply_trans
from scipy.spatial import ConvexHull, QhullError

from .._core.common import Array
from .._results.anatomy import SubjectsDir, find_subject, mri_to_mni
from .._results.record import Fit
from .._results.result import SMCResult, fit_of
from ._style import HEAT, add_dipole_legend, dipole_color, finish, make_axes

#: The head-frame axes of each projection.
PROJECTIONS = {"From above": (0, 1), "From behind": (0, 2), "From the right": (1, 2)}
_AXES = ("x, to the right (mm)", "y, to the front (mm)", "z, upwards (mm)")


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


def plot_mri(
    result: SMCResult,
    *,
    subject: str | None = None,
    subjects_dir: SubjectsDir = None,
    mode: Literal["slices", "glass"] = "slices",
    show: bool = True,
) -> Figure:
    """Plot a volume result on the subject's MRI, or in a glass brain.

    The colours show each dipole's probability, relative to that of its likeliest point.

    Parameters
    ----------
    result : SMCResult
        A fit on a volume or mixed source space.
    subject, subjects_dir
        As in :meth:`mne_smc.SMCResult.to_data_frame`.
    mode : "slices" | "glass"
        Three slices of ``mri/T1.mgz`` through each dipole, or projections in MNI space. The glass
        brain needs the Talairach transform, unless the subject is fsaverage.
    show : bool
        Whether to show the figure.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure.
    """
    from nilearn import plotting

    fit = fit_of(result)
    if mode not in ("slices", "glass"):
        raise ValueError(f"mode must be 'slices' or 'glass', got {mode!r}.")
    layout = fit.layout
    folder = find_subject(layout, subject, subjects_dir)
    if mode == "glass":
        to_world = mri_to_mni(layout, folder)
    elif folder and (folder / "mri/T1.mgz").exists():
        t1 = nibabel.load(folder / "mri/T1.mgz")
        to_world = t1.affine @ np.linalg.inv(t1.header.get_vox2ras_tkr())
        to_world[:3, 3] /= 1e3
    else:
        to_world = None
    if to_world is None:
        needed = "mri/T1.mgz" if mode == "slices" else "mri/transforms/talairach.xfm"
        raise FileNotFoundError(
            f"This picture needs the subject's {needed}. Pass subject and subjects_dir, or use "
            "plot_locations, which needs no MRI."
        )
    # Each map is scaled to its own peak, or a well-known dipole would hide an uncertain one.
    maps = fit.found.location_probability
    relative = (maps / maps.max(axis=1, keepdims=True)).max(axis=0, initial=0)
    image = layout._replace(mri_to_scanner=to_world).make_image(relative)
    places = 1e3 * apply_trans(to_world @ layout.head_to_mri, fit.found.positions)
    style = {"cmap": HEAT, "vmin": 0, "vmax": 1, "threshold": 1e-6, "colorbar": True}
    style["resampling_interpolation"] = "nearest"
    image = image if relative.any() else None

    n_rows = max(fit.n_dipoles, 1) if mode == "slices" else 1
    figure = plt.figure(figsize=(9, 3 * n_rows))
    for row in range(n_rows):
        where = {"figure": figure, "axes": (0, 1 - (row + 1) / n_rows, 1, 1 / n_rows)}
        if mode == "glass":
            display = plotting.plot_glass_brain(image, **where, **(style if image else {}))
        elif image is None:
            display = plotting.plot_anat(t1, draw_cross=False, colorbar=False, **where)
        else:
            cuts = {"cut_coords": places[row], "draw_cross": False, "black_bg": True}
            display = plotting.plot_stat_map(image, t1, **cuts, **where, **style)
        for k in range(fit.n_dipoles) if mode == "glass" else range(row, min(row + 1, len(places))):
            display.add_markers(places[[k]], dipole_color(k), 35, edgecolors="white")
        if mode == "slices" or image is None:
            display.title(f"Dipole {row + 1}" if image else "No dipole found", size=11)
    return finish(figure, show)
