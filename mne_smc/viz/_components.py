"""The maps of an ICA's components, and the dipoles of the good ones together."""

from dataclasses import replace
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse
from matplotlib.patheffects import withStroke
from mne.transforms import apply_trans
from scipy.special import chdtri

from .._core.common import Array
from .._inputs.channels import check_type
from .._results.anatomy import Anatomy, SubjectsDir, find_anatomy
from .._results.record import Fit
from .._results.regions import EYES, name_region, share_out
from .._results.result import fit_of
from .._results.results import SMCResults
from .._results.summary import shorten
from ._fields import draw_map, main_sensors
from ._slices import PLANES, Slicer, draw_marker
from ._style import as_plain, check_level, dipole_color, finish, make_axes
from ._volume import AXIS_NAMES, PROJECTIONS, draw_outline

#: So many maps stand side by side.
N_COLUMNS = 7
#: The residual variance up to which a component is commonly taken for a brain source.
GOOD_RESIDUAL = 0.15


def _draw_ellipse(ax: Any, centre: Array, covariance: Array, level: float, color: str) -> None:
    variances, axes = np.linalg.eigh(covariance)
    width, height = 2 * np.sqrt(chdtri(2, max(1 - level, 1e-6)) * variances.clip(0))
    angle = np.degrees(np.arctan2(axes[1, 0], axes[0, 0]))
    style = {"fill": False, "ec": color, "lw": 0.7, "alpha": 0.55}
    ax.add_artist(Ellipse(tuple(centre), width, height, angle=angle, **style))


def _draw_together(views: Any, good: list[Fit], anatomy: Anatomy, level: float) -> None:
    """Project the dipoles on the slices through their middle, or on the source space's outline."""
    from_head = np.diag([1e3, 1e3, 1e3, 1])
    if anatomy.t1 is None:
        for ax, (title, plane) in zip(views, PROJECTIONS.items(), strict=True):
            draw_outline(ax, 1e3 * anatomy.layout.positions[:, plane])
            ax.set(title=title, xlabel=AXIS_NAMES[plane[0]], ylabel=AXIS_NAMES[plane[1]])
    else:
        slicer = Slicer(anatomy)
        from_head = slicer.from_head
        shown = np.vstack([fit.found.positions for fit in good] or [anatomy.layout.positions])
        for ax, plane in zip(views, PLANES, strict=True):
            slicer.draw(ax, apply_trans(from_head, shown.mean(axis=0)), plane)
    turn, edge = from_head[:3, :3], [withStroke(linewidth=2.5, foreground="white")]
    for index, fit in enumerate(good):
        color, number = dipole_color(index), fit.record.comment.removeprefix("ICA").lstrip("0")
        for k, place in enumerate(apply_trans(from_head, fit.found.positions)):
            covariance = turn @ fit.found.position_cov[k] @ turn.T
            for ax, plane in zip(views, PLANES, strict=True):
                spot = place[list(plane)]
                _draw_ellipse(ax, spot, covariance[np.ix_(plane, plane)], level, color)
                draw_marker(ax, place, turn @ fit.orientations[k], plane, color)
                text = as_plain(number or "0")
                ax.text(*spot + 3, text, color=color, weight="bold", path_effects=edge, zorder=6)


def _caption(fit: Fit, regions: list[str]) -> str:
    names = "\n".join(dict.fromkeys(regions))
    return (
        f"RV {1 - fit.assessment.explained_variance:.0%}{', a pair' * (len(regions) == 2)}\n{names}"
    )


def draw_components(
    fits: list[Fit],
    anatomy: Anatomy,
    max_residual_variance: float = GOOD_RESIDUAL,
    level: float = 0.95,
    cmap: Any = None,
    axes: Any = None,
) -> Figure:
    """Draw the picture of `plot_components`."""
    if not 0 <= max_residual_variance <= 1:
        raise ValueError(
            f"max_residual_variance must be from 0 to 1 (0.15, say), got {max_residual_variance!r}."
        )
    if axes is None:
        n_columns = min(len(fits), N_COLUMNS)
        n_rows = -(-len(fits) // n_columns)
        figure = plt.figure(figsize=(11.5, 4 + 2.4 * n_rows), layout="constrained")
        halves = figure.add_gridspec(2, height_ratios=[4, 2.4 * n_rows])
        grid = halves[1].subgridspec(n_rows, n_columns)
        views = halves[0].subgridspec(1, 3).subplots()
        discs = [figure.add_subplot(grid[k]) for k in range(len(fits))]
    else:
        figure, (given,) = make_axes(1, 3 + len(fits), (0, 0), axes)
        views, discs = given[:3], list(given[3:])
    good: list[Fit] = []
    for fit, disc in zip(fits, discs, strict=True):
        shares = share_out(fit, replace(anatomy, layout=fit.layout))
        regions, (picks, info) = [name_region([each]) for each in shares], main_sensors(fit)
        draw_map(disc, fit.data[picks, 0], info, np.abs(fit.data[picks]).max(), cmap)
        style: dict[str, Any] = {"color": "#666666"}
        if 1 - fit.assessment.explained_variance <= max_residual_variance and EYES not in regions:
            style = {"color": dipole_color(len(good)), "weight": "bold"}
            good.append(fit)
        disc.set_title(as_plain(shorten(fit.record.comment)), size=10, **style)
        caption = _caption(fit, regions)
        disc.text(0.5, -0.02, caption, size=8, ha="center", va="top", transform=disc.transAxes)
    _draw_together(views, good, anatomy, level)
    if axes is None:
        figure.suptitle(
            f"{len(good)} of {len(fits)} components lie in the brain, with a residual variance "
            f"(RV) of at most {max_residual_variance:.0%}"
        )
    return figure


def plot_components(
    results: SMCResults,
    *,
    level: float = 0.95,
    max_residual_variance: float = GOOD_RESIDUAL,
    subject: str | None = None,
    subjects_dir: SubjectsDir = None,
    cmap: Any = None,
    axes: Any = None,
    show: bool = True,
) -> Figure:
    """Plot the dipoles of the good components together on the MRI, and every component's map.

    The dipoles are projected on three slices, or with no MRI on the outline of the source space.
    Each has its component's number, a line along its orientation and a credible ellipse. Below each
    map are its residual variance and its region. With several sensor types, the map is that of the
    EEG, or else of the magnetometers.

    Parameters
    ----------
    results : SMCResults
        The outcome of :func:`mne_smc.apply_smc_ica`, or a slice of it.
    level : float
        The probability of the credible ellipses.
    max_residual_variance : float
        A component is good if its residual variance is at most this, from 0 to 1, and it is not
        the eyes'.
    subject, subjects_dir
        As in :meth:`mne_smc.SMCResult.to_data_frame`.
    cmap : str | matplotlib.colors.Colormap | None
        The colours of the maps; by default from blue to red.
    axes : list of matplotlib.axes.Axes | None
        Three axes for the dipoles, followed by one for each map.
    show : bool
        Whether to show the figure.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure.
    """
    check_type("results", results, SMCResults, "the SMCResults of apply_smc_ica")
    check_level(level)
    fits = [fit_of(result) for result in results if result is not None]
    if not fits or any(fit.data.shape[1] != 1 for fit in fits):
        raise ValueError("These are no fits to components. Pass the outcome of apply_smc_ica.")
    anatomy = find_anatomy(fits[0].layout, subject, subjects_dir)
    return finish(draw_components(fits, anatomy, max_residual_variance, level, cmap, axes), show)
