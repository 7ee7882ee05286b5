"""A result, or the density of many, on slices of the MRI or in a glass brain."""

from typing import Any, Literal

import matplotlib.pyplot as plt
from matplotlib.figure import Figure
from mne.transforms import apply_trans

from .._core.common import Array
from .._results.anatomy import Anatomy, SubjectsDir, find_anatomy
from .._results.record import Fit
from .._results.regions import name_region, share_out
from .._results.sets import frame
from ._density import make_density
from ._fits import Drawable, SetMap, to_draw
from ._slices import (
    PLANES,
    SCALE_LABEL,
    Slicer,
    add_scale,
    draw_density,
    draw_marker,
    name_contours,
)
from ._style import HEAT, dipole_color, finish, make_axes
from ._volume import FAINTEST, draw_glass_map, relative_map

_SET_LABEL = "Density of dipoles / its peak"


def _draw_row(
    row: Any, slicer: Slicer, density: Any, centre: Array, threshold: float, cmap: Any
) -> None:
    for ax, plane in zip(row, PLANES, strict=True):
        points = slicer.draw(ax, centre, plane)
        if density is not None:
            draw_density(ax, density, points, plane, threshold, cmap)
    if density is None:
        row[1].set_title("No dipole found")
    else:
        name_contours(row[-1])


def _slice_fit(fit: Fit, anatomy: Anatomy, axes: Any, threshold: float, cmap: Any) -> Figure:
    n_rows, slicer = max(fit.n_dipoles, 1), Slicer(anatomy)
    figure, rows = make_axes(n_rows, 3, (9.4, 3.15 * n_rows), axes)
    points = apply_trans(slicer.from_head, fit.layout.positions)
    if not fit.n_dipoles:
        _draw_row(rows[0], slicer, None, points.mean(axis=0), threshold, cmap)
    for k, (row, shares) in enumerate(zip(rows, share_out(fit, anatomy), strict=False)):
        place = apply_trans(slicer.from_head, fit.found.positions[k])
        density = make_density(points, fit.found.location_probability[k], fit.layout)
        _draw_row(row, slicer, density, place, threshold, cmap)
        direction = slicer.from_head[:3, :3] @ fit.orientations[k]
        for ax, plane in zip(row, PLANES, strict=True):
            draw_marker(ax, place, direction, plane, dipole_color(k))
        row[1].set_title(f"Dipole {k + 1}: {name_region([shares])}", size=11)
        add_scale(row[-1], cmap)
    return figure


def _slice_set(shown: SetMap, anatomy: Anatomy, axes: Any, threshold: float, cmap: Any) -> Figure:
    (layout, values, fits), slicer = shown, Slicer(anatomy)
    figure, (row,) = make_axes(1, 3, (9.4, 3.15), axes)
    points = apply_trans(slicer.from_head, layout.positions)
    if not values.any():
        _draw_row(row, slicer, None, points.mean(axis=0), threshold, cmap)
        return figure
    density = make_density(points, values, layout)
    _draw_row(row, slicer, density, points[density.sample(points).argmax()], threshold, cmap)
    add_scale(row[-1], cmap, _SET_LABEL)
    if not fits:
        row[1].set_title("The density of dipoles, at its peak", size=11)
        return figure
    dipoles = apply_trans(slicer.from_mri, 1e3 * frame.mri_positions(fits))
    for ax, plane in zip(row, PLANES, strict=True):
        ax.scatter(*dipoles[:, plane].T, s=12, color=dipole_color(0), edgecolors="white", lw=0.4)
    row[1].set_title(f"The dipoles of {len(fits)} fits", size=11)
    return figure


def _in_glass(shown: Fit | SetMap, to_mni: Array, axes: Any, threshold: float, cmap: Any) -> Figure:
    if axes is None:
        figure = plt.figure(figsize=(9, 3))
        ax = figure.add_axes((0, 0, 0.96, 1))
    else:
        figure, ((ax,),) = make_axes(1, 1, (9, 3), axes)
        if ax.figure is not figure:
            raise ValueError("nilearn draws no glass brain in a subfigure. Pass axes of a figure.")
    maps = shown.values[None] if isinstance(shown, SetMap) else shown.found.location_probability
    values = relative_map(maps, threshold), (0.0, 1.0)
    display = draw_glass_map({"figure": figure, "axes": ax}, shown.layout, to_mni, values, cmap)
    if not maps.any():
        display.title("No dipole found", size=11)
        return figure
    if isinstance(shown, Fit):
        for k, place in enumerate(1e3 * apply_trans(to_mni, shown.mri_positions)):
            display.add_markers([place], dipole_color(k), 35, edgecolors="white")
    elif shown.fits:
        places = 1e3 * apply_trans(to_mni, frame.mri_positions(shown.fits))
        display.add_markers(places, dipole_color(0), 12, edgecolors="white")
    label = SCALE_LABEL if isinstance(shown, Fit) else _SET_LABEL
    ax.text(1.005, 0.5, label, rotation=90, va="center", transform=ax.transAxes)
    return figure


def plot_mri(
    result: Drawable,
    *,
    subject: str | None = None,
    subjects_dir: SubjectsDir = None,
    mode: Literal["slices", "glass"] = "slices",
    threshold: float = FAINTEST,
    cmap: Any = None,
    axes: Any = None,
    show: bool = True,
) -> Figure:
    """Plot a result on the MRI of the subject or the template, or in a glass brain.

    Each dipole gets three slices through its position, with a line along its orientation. The
    colours show its own probability map, relative to the peak. The contours are where the slice
    cuts the regions that hold 50% and 95% of that map, smoothed between the source points.

    For a set of results, the slices go through the peak of
    :meth:`mne_smc.SMCResults.get_density`, and every dipole is projected on them. That density
    by itself gives the same picture with no dipoles.

    Parameters
    ----------
    result : SMCResult | SMCResults | source estimate
        The fit, the fits or their density, on any kind of source space.
    subject, subjects_dir
        As in :meth:`mne_smc.SMCResult.to_data_frame`.
    mode : "slices" | "glass"
        Slices of ``mri/T1.mgz``, or projections in MNI space, which need the Talairach transform.
        A fit on the template (fsaverage) needs neither file.
    threshold : float
        The share of a map's peak, from 0 to 1, below which it is not coloured.
    cmap : str | matplotlib.colors.Colormap | None
        The colour map; by default from dark red to yellow.
    axes : matplotlib.axes.Axes | list of matplotlib.axes.Axes | None
        The axes to draw in: three for each dipole or for a set, or one for a glass brain.
    show : bool
        Whether to show the figure.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure.
    """
    shown = to_draw(result)
    if mode not in ("slices", "glass"):
        raise ValueError(f"mode must be 'slices' or 'glass', got {mode!r}.")
    if not 0 <= threshold < 1:
        raise ValueError(f"threshold is a share of the peak, from 0 to below 1, got {threshold!r}.")
    anatomy = find_anatomy(shown.layout, subject, subjects_dir)
    look = axes, threshold, HEAT if cmap is None else plt.get_cmap(cmap)
    if mode == "slices" and anatomy.t1 is not None:
        if isinstance(shown, SetMap):
            return finish(_slice_set(shown, anatomy, *look), show)
        return finish(_slice_fit(shown, anatomy, *look), show)
    if mode == "glass" and (to_mni := anatomy.to_mni) is not None:
        return finish(_in_glass(shown, to_mni, *look), show)
    needed = "mri/T1.mgz" if mode == "slices" else "mri/transforms/talairach.xfm"
    other = "plot_locations" if isinstance(shown, Fit) else "plot_clusters on the set"
    raise FileNotFoundError(
        f"This picture needs the subject's {needed}. Pass subject and subjects_dir, or use "
        f"{other}, which needs no MRI."
    )
