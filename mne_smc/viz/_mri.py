"""A result, or the density of many, on slices of the MRI or in a glass brain."""

from dataclasses import replace
from typing import Any, Literal

import matplotlib.pyplot as plt
from matplotlib.figure import Figure
from mne.transforms import apply_trans

from .._core.common import Array
from .._results.anatomy import Anatomy, SubjectsDir, find_anatomy
from .._results.record import Fit
from .._results.regions import name_region, share_out
from .._results.result import SMCResult
from .._results.results import SMCResults
from .._results.sets import frame
from ._density import make_density
from ._fits import fits_to_draw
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
from ._volume import FAINTEST, draw_glass_brain, relative_map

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


def _slice_set(fits: list[Fit], anatomy: Anatomy, axes: Any, threshold: float, cmap: Any) -> Figure:
    layout, values = frame.make_density(fits)
    slicer = Slicer(replace(anatomy, layout=layout))
    figure, (row,) = make_axes(1, 3, (9.4, 3.15), axes)
    points = apply_trans(slicer.from_head, layout.positions)
    if not values.any():
        _draw_row(row, slicer, None, points.mean(axis=0), threshold, cmap)
        return figure
    density = make_density(points, values, layout)
    _draw_row(row, slicer, density, points[density.sample(points).argmax()], threshold, cmap)
    dipoles = apply_trans(slicer.from_mri, 1e3 * frame.mri_positions(fits))
    for ax, plane in zip(row, PLANES, strict=True):
        ax.scatter(*dipoles[:, plane].T, s=12, color=dipole_color(0), edgecolors="white", lw=0.4)
    row[1].set_title(f"The dipoles of {len(fits)} fits", size=11)
    add_scale(row[-1], cmap, _SET_LABEL)
    return figure


def _in_glass(
    fits: list[Fit], is_set: bool, to_mni: Array, axes: Any, threshold: float, cmap: Any
) -> Figure:
    fit, maps = fits[0], fits[0].found.location_probability
    if is_set:
        layout, values = frame.make_density(fits)
        fit, maps = fit._replace(layout=layout), values[None]
    if axes is None:
        figure = plt.figure(figsize=(9, 3))
        ax = figure.add_axes((0, 0, 0.96, 1))
    else:
        figure, ((ax,),) = make_axes(1, 1, (9, 3), axes)
        if ax.figure is not figure:
            raise ValueError("nilearn draws no glass brain in a subfigure. Pass axes of a figure.")
    shown = relative_map(maps, threshold), (0.0, 1.0)
    display = draw_glass_brain({"figure": figure, "axes": ax}, fit, to_mni, shown, cmap)
    places = 1e3 * apply_trans(to_mni, frame.mri_positions(fits))
    if not len(places):
        display.title("No dipole found", size=11)
        return figure
    colors = [dipole_color(0 if is_set else k) for k in range(len(places))]
    for group, color in (
        [(places, colors[0])] if is_set else zip(places[:, None], colors, strict=True)
    ):
        display.add_markers(group, color, 12 if is_set else 35, edgecolors="white")
    label = _SET_LABEL if is_set else SCALE_LABEL
    ax.text(1.005, 0.5, label, rotation=90, va="center", transform=ax.transAxes)
    return figure


def plot_mri(
    result: SMCResult | SMCResults,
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
    :meth:`mne_smc.SMCResults.get_density`, and every dipole is projected on them.

    Parameters
    ----------
    result : SMCResult | SMCResults
        The fit or the fits, on any kind of source space. To draw a density, pass its set.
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
    is_set = isinstance(result, SMCResults)
    fits = fits_to_draw(result)
    if mode not in ("slices", "glass"):
        raise ValueError(f"mode must be 'slices' or 'glass', got {mode!r}.")
    if not 0 <= threshold < 1:
        raise ValueError(f"threshold is a share of the peak, from 0 to below 1, got {threshold!r}.")
    anatomy = find_anatomy(fits[0].layout, subject, subjects_dir)
    look = axes, threshold, HEAT if cmap is None else plt.get_cmap(cmap)
    if mode == "slices" and anatomy.t1 is not None:
        figure = _slice_set(fits, anatomy, *look) if is_set else _slice_fit(fits[0], anatomy, *look)
        return finish(figure, show)
    if mode == "glass" and (to_mni := anatomy.to_mni) is not None:
        return finish(_in_glass(fits, is_set, to_mni, *look), show)
    needed = "mri/T1.mgz" if mode == "slices" else "mri/transforms/talairach.xfm"
    raise FileNotFoundError(
        f"This picture needs the subject's {needed}. Pass subject and subjects_dir, or use "
        f"{'plot_clusters' if is_set else 'plot_locations'}, which needs no MRI."
    )
