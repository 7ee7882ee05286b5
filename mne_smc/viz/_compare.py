"""The posterior beside dSPM and sLORETA."""

from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
from matplotlib.colors import Colormap
from matplotlib.figure import Figure

from .._core.common import Array
from .._inputs.channels import check_type
from .._results.anatomy import SubjectsDir, find_anatomy
from .._results.record import Fit
from .._results.result import SMCResult, fit_of
from . import _surface as surface
from ._cortex import (
    LABEL,
    Backend,
    add_colorbar,
    check_look,
    draw_view,
    find_cortex,
    panel_name,
)
from ._distributed import METHODS, compute_maps, make_peak_table
from ._overlays import posterior_overlay, project
from ._style import add_dipole_legend, dipole_color, finish, make_axes
from ._volume import PROJECTIONS, draw_dipoles, draw_glass_brain, draw_outline

_RELATIVE = "Share of the peak at that time"


class _Snapshot(NamedTuple):
    """The methods' maps at one time, each relative to its own peak then."""

    time: str
    maps: dict[str, Array]


class _Look(NamedTuple):
    threshold: float
    cmap: Colormap


def _take_snapshots(fit: Fit, maps: dict[str, Array]) -> list[_Snapshot]:
    """Return one at each dipole's peak, or with no dipole one at the peak of dSPM."""
    samples = fit.peaks if fit.n_dipoles else [maps[METHODS[0]].max(axis=0).argmax()]
    return [
        _Snapshot(
            f"{1e3 * fit.record.times[sample]:z.0f} ms",
            {name: x[:, sample] / (x[:, sample].max() or 1) for name, x in maps.items()},
        )
        for sample in samples
    ]


def _distinct(snapshots: list[_Snapshot]) -> list[_Snapshot]:
    return list({snapshot.time: snapshot for snapshot in snapshots}.values())


def _on_cortex(
    fit: Fit, snapshots: list[_Snapshot], folder: Path, look: _Look, backend: Backend, axes: Any
) -> Figure:
    """Draw a row for each dipole, in the view that shows it."""
    layout, cortex = fit.layout, surface.read_cortex(folder)
    with_brain, limits = surface.use_brain(backend), (look.threshold, 1.0)
    sides, vertices = project(layout, folder, cortex)
    surface_of = np.where(layout.on_cortex, sides, -1)
    posterior = posterior_overlay(fit, folder, cortex)._replace(cmap=look.cmap)
    figure, rows = make_axes(len(snapshots), 3, (10, 1.35 + 2.15 * len(snapshots)), axes)
    for k, (row, snapshot) in enumerate(zip(rows, snapshots, strict=True)):
        is_shown = fit.n_dipoles and sides[fit.found.sources[k]] >= 0
        strongest = (snapshot.maps[METHODS[0]] * layout.on_cortex).argmax()
        point = fit.found.sources[k] if is_shown else strongest
        spot = int(sides[point]), int(vertices[point])
        (panel,) = surface.best_panels(cortex, [spot])
        overlays = [posterior._replace(markers=[(*spot, dipole_color(k))] if is_shown else [])]
        for values in snapshot.maps.values():
            halves = [
                surface.interpolate(half, vertices[surface_of == side], values[surface_of == side])
                for side, half in enumerate(cortex)
            ]
            overlays.append(surface.Overlay(halves, limits, [], look.cmap))
        draw_view(row, (folder, cortex), overlays, panel, with_brain)
        name = f"Dipole {k + 1}" if fit.n_dipoles else "No dipole"
        text = f"{name}, {snapshot.time}\n{panel_name(panel)}"
        place = {"ha": "right", "va": "center", "transform": row[0].transAxes}
        row[0].text(-0.03, 0.5, text, rotation=90, ma="center", **place)
    for ax, title in zip(rows[0], ("SMC", *METHODS), strict=True):
        ax.set_title(title, size=14)
    add_colorbar(rows[:, 0], posterior.limits, LABEL, look.cmap, below=True)
    for column in rows.T[1:]:
        add_colorbar(column, limits, _RELATIVE, look.cmap, below=True)
    return figure


def _in_glass_brain(fit: Fit, snapshots: list[_Snapshot], to_mni: Array, look: _Look) -> Figure:
    """Draw the dipoles on top, and below them a row for each time."""
    height = 1 / (len(snapshots) + 1)
    figure = plt.figure(figsize=(12, 2.5 / height))

    def draw(row: int, left: float, shown: Any, title: str) -> None:
        where = {"figure": figure, "axes": (left, 1 - (row + 1) * height, 0.48, 0.9 * height)}
        draw_glass_brain(where, fit, to_mni, shown, look.cmap)
        figure.text(left + 0.24, 1 - (row + 0.1) * height, title, ha="center", size=12)

    draw(0, 0.25, None, "SMC" if fit.n_dipoles else "SMC: no dipole found")
    for row, (time, maps) in enumerate(snapshots, 1):
        for left, (name, values) in zip((0, 0.5), maps.items(), strict=True):
            shown = values * (values >= look.threshold), (look.threshold, 1.0)
            draw(row, left, shown, f"{name} at {time}, as a share of its peak")
    return figure


def _in_outline(fit: Fit, snapshots: list[_Snapshot], look: _Look) -> Figure:
    """Draw the three projections of the dipoles, and then of each map."""
    shown = [(f"{name}, {time}", x) for time, maps in snapshots for name, x in maps.items()]
    figure, rows = make_axes(1 + len(shown), 3, (9, 3.2 + 2.4 * len(shown)))
    scale = {"cmap": look.cmap, "vmin": look.threshold, "vmax": 1}
    for column, (view, plane) in zip(rows.T, PROJECTIONS.items(), strict=True):
        points = 1e3 * fit.layout.positions[:, plane]
        draw_dipoles(column[0], fit, plane, 0.95)
        column[0].set_title(f"{view} (mm)")
        for ax, (_, values) in zip(column[1:], shown, strict=True):
            order = np.argsort(values)[np.count_nonzero(values < look.threshold) :]
            draw_outline(ax, points)
            ax.scatter(*points[order].T, c=values[order], s=45, lw=0, **scale)
    for ax, name in zip(rows[:, 0], ["SMC", *(name for name, _ in shown)], strict=True):
        ax.set_ylabel(name)
    add_colorbar(rows[-1], (look.threshold, 1.0), _RELATIVE, look.cmap, below=True)
    add_dipole_legend(figure, fit.n_dipoles)
    return figure


def plot_comparison(
    result: SMCResult,
    evoked: mne.Evoked,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None,
    *,
    subject: str | None = None,
    subjects_dir: SubjectsDir = None,
    threshold: float = 0.5,
    cmap: Any = None,
    axes: Any = None,
    backend: Backend = "auto",
    show: bool = True,
) -> tuple[Figure, pd.DataFrame]:
    """Put the posterior beside dSPM and sLORETA, computed by MNE from the same inputs.

    These use MNE's defaults, and are shown at the time of each dipole's peak. A fit on a cortex is
    drawn on the inflated surface, with a row per dipole. Any other is drawn in a glass brain if
    its MNI coordinates are known, and else in outline.

    Parameters
    ----------
    result : SMCResult
        The fit.
    evoked, forward
        The inputs of that fit.
    noise_cov : mne.Covariance | None
        The covariance of the noise in a single trial. With None, dSPM and sLORETA get each
        channel's variance in the baseline; they are sharper with a full covariance.
    subject, subjects_dir
        As in :func:`plot_cortex`.
    threshold : float
        dSPM and sLORETA are not coloured below this share, from 0 to 1, of their peak over the
        whole brain at that time.
    cmap : str | matplotlib.colors.Colormap | None
        The colour map; by default from dark red to yellow.
    axes : array of matplotlib.axes.Axes | None
        For a fit on a cortex, the axes to draw in: a row of three for each dipole.
    backend, show
        As in :func:`plot_cortex`.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure.
    peaks : pandas.DataFrame
        A row for each dipole (its value is its point's probability), and for each method's largest
        value in the whole window, with the distance to the nearest dipole.
    """
    fit = fit_of(result)
    check_type("evoked", evoked, mne.Evoked, "an mne.Evoked")
    check_type("forward", forward, mne.Forward, "an mne.Forward")
    check_type("noise_cov", noise_cov, (mne.Covariance, type(None)), "an mne.Covariance")
    look = _Look(threshold, check_look(threshold, cmap))
    if fit.record.freqs is not None or forward["nsource"] != len(fit.layout.vertices):
        raise ValueError("Pass a fit in the time domain, and the forward solution that it used.")
    times, slack = fit.record.times, 0.5 / evoked.info["sfreq"]
    if times[0] < evoked.times[0] - slack or times[-1] > evoked.times[-1] + slack:
        raise ValueError(
            "evoked does not cover the window of the fit. Pass the one that was fitted."
        )
    to_mni = find_anatomy(fit.layout, subject, subjects_dir).to_mni
    folder = find_cortex(fit.layout, subject, subjects_dir) if fit.layout.on_cortex.any() else None
    if axes is not None and folder is None:
        raise ValueError("axes is for a fit that is drawn on the cortex. Leave it out.")
    maps = compute_maps(fit, evoked, forward, noise_cov)
    snapshots = _take_snapshots(fit, maps)
    if folder is not None:
        figure = _on_cortex(fit, snapshots, folder, look, backend, axes)
    elif to_mni is not None:
        figure = _in_glass_brain(fit, _distinct(snapshots), to_mni, look)
    else:
        figure = _in_outline(fit, _distinct(snapshots), look)
    return finish(figure, show), make_peak_table(fit, maps)
