"""The dipoles of many fits and their clusters, in outline and on the MRI."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle
from matplotlib.patheffects import withStroke
from mne.transforms import apply_trans

from .._core.common import Array
from .._results.anatomy import Anatomy, SubjectsDir, find_anatomy
from .._results.results import SMCResults, fits_of
from .._results.sets.frame import finished
from ._slices import PLANES, SIDES, Slicer, draw_marker
from ._style import dipole_color, finish, make_axes
from ._volume import PROJECTIONS, draw_outline

_MRI = [f"mri_{axis}_mm" for axis in "xyz"]
#: So many clusters get a row of slices.
MOST_ROWS = 4


def _draw_cluster(
    ax: Any, cluster: pd.Series, members: pd.DataFrame, plane: tuple[int, int], to_mri: Array
) -> None:
    """Draw a cluster's dipoles, its mean orientation, and its centre with its uncertainty."""
    color, own = dipole_color(cluster["cluster"] - 1), members["cluster"] == cluster["cluster"]
    points = members.loc[own, _MRI].to_numpy(float)[:, plane]
    ax.scatter(*points.T, s=14, color=color, alpha=0.7, edgecolors="white", lw=0.3, zorder=3)
    centre = cluster[_MRI].to_numpy(float)
    direction = to_mri[:3, :3] @ cluster[["ori_x", "ori_y", "ori_z"]].to_numpy(float)
    draw_marker(ax, centre, direction, plane, color)
    circle = Circle(centre[list(plane)], cluster["region_radius_mm"], fill=False, ec=color, lw=1.2)
    ax.add_patch(circle).set_path_effects([withStroke(linewidth=2.4, foreground="white")])


def draw_clusters(
    clusters: pd.DataFrame, members: pd.DataFrame, anatomy: Anatomy, axes: Any = None
) -> Figure:
    """Draw the tables of `SMCResults.get_clusters`."""
    to_mri = anatomy.layout.head_to_mri
    outline = 1e3 * apply_trans(to_mri, anatomy.layout.positions)
    n_slices = 0 if clusters.empty or anatomy.t1 is None else min(len(clusters), MOST_ROWS)
    if axes is not None:
        n_slices = min(n_slices, max(np.size(axes) // 3 - 1, 0))
    figure, (views, *slices) = make_axes(1 + n_slices, 3, (10.5, 4 + 3.3 * n_slices), axes)
    rows = [cluster for _, cluster in clusters.iterrows()]
    scattered = members["left_out"] == "scattered"
    rejected = (members["cluster"] == 0) & ~scattered & members["dipole"].notna()
    others: dict[str, Any] = {
        f"Scattered ({scattered.sum()})": (scattered, {"marker": ".", "color": "#444444"}),
        f"Beyond the limits ({rejected.sum()})": (rejected, {"marker": "x", "color": "#aaaaaa"}),
    }
    for ax, (title, plane) in zip(views, PROJECTIONS.items(), strict=True):
        draw_outline(ax, outline[:, plane])
        for chosen, style in others.values():
            ax.plot(*members.loc[chosen, _MRI].to_numpy(float)[:, plane].T, ls="", ms=5, **style)
        for cluster in rows:
            _draw_cluster(ax, cluster, members, plane, to_mri)
        x_label, y_label = (f"MRI {'xyz'[a]} (mm), {' to '.join(SIDES[a])}" for a in plane)
        ax.set(title=title, xlabel=x_label, ylabel=y_label)

    if slices:
        slicer = Slicer(anatomy, in_scanner=False)
        for row, cluster in zip(slices, rows, strict=False):
            for ax, plane in zip(row, PLANES, strict=True):
                slicer.draw(ax, cluster[_MRI].to_numpy(float), plane)
                _draw_cluster(ax, cluster, members, plane, to_mri)
            row[1].set_title(f"Cluster {cluster['cluster']}: {cluster['region']}")

    entries: dict[str, Any] = {
        f"Cluster {k + 1} ({n})": {"marker": "o", "color": dipole_color(k)}
        for k, n in enumerate(clusters["n_spikes"])
    } | {name: style for name, (chosen, style) in others.items() if chosen.any()}
    if rows:
        entries["The centre's 95% region"] = {"marker": "o", "ms": 11, "mfc": "none", "mec": "k"}
    if axes is None:
        figure.legend(
            handles=[Line2D([], [], ls="", label=name, **style) for name, style in entries.items()],
            title=None if rows else "No cluster found",
            loc="outside lower center",
            ncols=5,
            frameon=False,
        )
    return figure


def plot_clusters(
    results: SMCResults,
    *,
    subject: str | None = None,
    subjects_dir: SubjectsDir = None,
    axes: Any = None,
    show: bool = True,
    **limits: Any,
) -> Figure:
    """Plot every dipole of many fits, coloured by cluster.

    The first row shows them in the outline of the source space. Where there is an MRI, each of the
    four largest clusters is also projected on the slices through its centre. A line gives its mean
    orientation, and a circle the region in which the centre lies with a probability of 95%.

    Parameters
    ----------
    results : SMCResults
        The fits.
    subject, subjects_dir
        As in :meth:`mne_smc.SMCResult.to_data_frame`.
    axes : list of matplotlib.axes.Axes | None
        Three axes for the first row, and three more for each cluster to show on the MRI.
    show : bool
        Whether to show the figure.
    **limits
        The acceptance limits of :meth:`mne_smc.SMCResults.get_clusters`.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure.
    """
    anatomy = find_anatomy(finished(fits_of(results))[0].layout, subject, subjects_dir)
    clusters, members = results.get_clusters(
        subject=subject, subjects_dir=subjects_dir, return_members=True, **limits
    )
    return finish(draw_clusters(clusters, members, anatomy, axes), show)
