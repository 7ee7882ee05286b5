"""The dipoles of many fits and their clusters, in outline and on the MRI."""

from typing import Any

import nibabel
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from mne.transforms import apply_trans
from scipy.ndimage import map_coordinates

from .._core.common import Array
from .._results.anatomy import Anatomy, SubjectsDir, find_anatomy
from .._results.results import SMCResults, fits_of
from .._results.sets.frame import finished
from ._style import dipole_color, finish, make_axes
from ._volume import PROJECTIONS, draw_outline

_MRI = [f"mri_{axis}_mm" for axis in "xyz"]
#: The letters at the low and the high end of each axis.
_SIDES = ("LR", "PA", "IS")
#: So many clusters get a row of slices, which show this margin (mm) around the source points.
MOST_ROWS, MARGIN = 4, 18.0


def _draw_slice(ax: Any, t1: Any, centre: Array, plane: tuple[int, int], box: Array) -> None:
    """Show the MRI in the plane through a centre, within the corners `box` (MRI frame, mm)."""
    across, up = (np.arange(*box[:, axis]) for axis in plane)
    points = np.tile(centre, (len(up), len(across), 1))
    points[..., plane[0]], points[..., plane[1]] = np.meshgrid(across, up)
    voxels = apply_trans(np.linalg.inv(t1.header.get_vox2ras_tkr()), points.reshape(-1, 3))
    values = map_coordinates(t1.get_fdata(dtype=np.float32), voxels.T, order=1)
    extent = (across[0] - 0.5, across[-1] + 0.5, up[0] - 0.5, up[-1] + 0.5)
    ax.imshow(values.reshape(len(up), -1), "gray", origin="lower", extent=extent)
    ax.set(xlim=extent[:2], ylim=extent[2:], xticks=[], yticks=[])
    for x, letter in zip((0.04, 0.96), _SIDES[plane[0]], strict=True):
        ax.text(x, 0.94, letter, color="white", ha="center", va="center", transform=ax.transAxes)


def _draw_cluster(
    ax: Any, cluster: pd.Series, members: pd.DataFrame, plane: tuple[int, int], anatomy: Anatomy
) -> None:
    """Draw a cluster's dipoles, its centre and its mean orientation."""
    color, own = dipole_color(cluster["cluster"] - 1), members["cluster"] == cluster["cluster"]
    points = members.loc[own, _MRI].to_numpy(float)[:, plane]
    ax.scatter(*points.T, s=14, color=color, alpha=0.7, edgecolors="white", lw=0.3, zorder=3)
    centre = cluster[_MRI].to_numpy(float)
    direction = cluster[["ori_x", "ori_y", "ori_z"]].to_numpy(float)
    ends = np.array([centre, centre + 22 * anatomy.layout.head_to_mri[:3, :3] @ direction])
    ax.plot(*ends[:, plane].T, color="white", lw=3.5, zorder=4)
    ax.plot(*ends[:, plane].T, color=color, lw=2, zorder=4)
    ax.plot(*centre[list(plane)], "o", color=color, mec="white", mew=1.5, ms=8, zorder=5)


def draw_clusters(clusters: pd.DataFrame, members: pd.DataFrame, anatomy: Anatomy) -> Figure:
    """Draw the tables of `SMCResults.get_clusters`."""
    outline = 1e3 * apply_trans(anatomy.layout.head_to_mri, anatomy.layout.positions)
    t1 = None if anatomy.t1 is None or clusters.empty else nibabel.load(anatomy.t1)
    n_slices = 0 if t1 is None else min(len(clusters), MOST_ROWS)
    figure, axes = make_axes(1 + n_slices, 3, (10.5, 4 + 3.1 * n_slices))
    rows = [cluster for _, cluster in clusters.iterrows()]
    scattered = members["left_out"] == "scattered"
    rejected = (members["cluster"] == 0) & ~scattered & members["dipole"].notna()
    others: dict[str, Any] = {
        f"Scattered ({scattered.sum()})": (scattered, {"marker": ".", "color": "#444444"}),
        f"Beyond the limits ({rejected.sum()})": (rejected, {"marker": "x", "color": "#aaaaaa"}),
    }
    for ax, (title, plane) in zip(axes[0], PROJECTIONS.items(), strict=True):
        draw_outline(ax, outline[:, plane])
        for chosen, style in others.values():
            ax.plot(*members.loc[chosen, _MRI].to_numpy(float)[:, plane].T, ls="", ms=5, **style)
        for cluster in rows:
            _draw_cluster(ax, cluster, members, plane, anatomy)
        x_label, y_label = (f"MRI {'xyz'[a]} (mm), {' to '.join(_SIDES[a])}" for a in plane)
        ax.set(title=title, xlabel=x_label, ylabel=y_label)

    box = np.array([outline.min(axis=0) - MARGIN, outline.max(axis=0) + MARGIN])
    box = np.array([np.minimum(box[0], [-80, -90, -60]), np.maximum(box[1], [80, 80, 80])])
    for row, cluster in zip(axes[1:], rows[:n_slices], strict=True):
        for ax, plane in zip(row, PROJECTIONS.values(), strict=True):
            _draw_slice(ax, t1, cluster[_MRI].to_numpy(float), plane, box)
            _draw_cluster(ax, cluster, members, plane, anatomy)
        label = f": {cluster['label']}" if isinstance(cluster["label"], str) else ""
        row[1].set_title(f"Cluster {cluster['cluster']}{label}")

    entries: dict[str, Any] = {
        f"Cluster {k + 1} ({n})": {"marker": "o", "color": dipole_color(k)}
        for k, n in enumerate(clusters["n_spikes"])
    } | {name: style for name, (chosen, style) in others.items() if chosen.any()}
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
    show: bool = True,
    **limits: Any,
) -> Figure:
    """Plot every dipole of many fits, coloured by cluster.

    The first row shows them in the outline of the source space. Where there is an MRI, each of the
    four largest clusters is also projected on the slices through its centre. A line gives its mean
    orientation.

    Parameters
    ----------
    results : SMCResults
        The fits.
    subject, subjects_dir
        As in :meth:`mne_smc.SMCResult.to_data_frame`.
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
    return finish(draw_clusters(clusters, members, anatomy), show)
