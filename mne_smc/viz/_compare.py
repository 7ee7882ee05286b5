"""The posterior beside dSPM and sLORETA."""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from mne.minimum_norm import apply_inverse, make_inverse_operator

from .._core.common import Array
from .._inputs.channels import check_type
from .._inputs.layout import is_fixed
from .._results.anatomy import HEMIS, SubjectsDir, find_anatomy
from .._results.record import Fit
from .._results.result import SMCResult, fit_of
from . import _surface as surface
from ._cortex import (
    LABEL,
    Backend,
    add_colorbar,
    draw_row,
    find_cortex,
    panel_name,
    posterior_overlay,
    project,
)
from ._style import HEAT, add_dipole_legend, finish, make_axes
from ._volume import PROJECTIONS, draw_dipoles, draw_glass_brain, draw_outline, row_of


def _native(noise_cov: mne.Covariance) -> mne.Covariance:
    """Return a copy in this machine's byte order: a diagonal one is read in the file's."""
    copy = noise_cov.copy()
    copy["data"] = np.array(copy["data"], float)
    return copy


def _distributed_maps(
    fit: Fit, evoked: mne.Evoked, forward: mne.Forward, noise_cov: mne.Covariance
) -> tuple[dict[str, Array], list[float]]:
    """Return each point's largest value in the window by MNE's methods, and when they peak."""
    with mne.use_log_level("error"):
        window = evoked.copy().pick(fit.info.ch_names).crop(*fit.record.times[[0, -1]])
        if "eeg" in window:
            window.set_eeg_reference(projection=True)
        fixed = {"fixed": True, "depth": None} if is_fixed(forward) else {}
        forward = mne.pick_channels_forward(forward, window.ch_names, ordered=False)
        rank = fit.record.options["rank"]
        inverse = make_inverse_operator(
            window.info, forward, _native(noise_cov), rank=rank, **fixed
        )
        maps = {
            name: np.abs(apply_inverse(window, inverse, method=name).data)
            for name in ("dSPM", "sLORETA")
        }
    times = [float(window.times[values.max(axis=0).argmax()]) for values in maps.values()]
    return {name: values.max(axis=1) for name, values in maps.items()}, times


def _peak_table(fit: Fit, maps: dict[str, Array], times: list[float]) -> pd.DataFrame:
    layout, found = fit.layout, fit.found.positions
    peaks = []
    for k, dipole in enumerate(fit.make_dipoles()):
        point, time = fit.found.sources[k], dipole.times[np.abs(dipole.amplitude).argmax()]
        peaks.append(("SMC", point, dipole.pos[0], time, fit.found.location_probability[k, point]))
    for (name, values), time in zip(maps.items(), times, strict=True):
        peaks.append((name, values.argmax(), layout.positions[values.argmax()], time, values.max()))
    rows = []
    for method, point, position, when, value in peaks:
        hemi = HEMIS[layout.parts[point]] if layout.on_cortex[point] else None
        gap = np.linalg.norm(found - position, axis=1).min() if len(found) else np.nan
        rows.append((method, *1e3 * position, hemi, layout.vertices[point], when, value, 1e3 * gap))
    columns = ["method", "head_x_mm", "head_y_mm", "head_z_mm", "hemi", "vertex", "peak_time_s"]
    return pd.DataFrame(rows, columns=[*columns, "value", "to_nearest_dipole_mm"])


def _limits(values: Array) -> tuple[float, float]:
    return 0.5 * values.max(), values.max()


def _on_cortex(
    fit: Fit, maps: dict[str, Array], folder: Path, backend: Backend
) -> tuple[Figure, Any]:
    layout, cortex = fit.layout, surface.read_cortex(folder)
    sides, vertices = project(layout, folder, cortex)
    sides[~layout.on_cortex] = -1
    overlays = {LABEL: posterior_overlay(fit, folder, cortex)}
    spots = [marker[:2] for marker in overlays[LABEL].markers]
    for name, values in maps.items():
        halves = [
            surface.interpolate(cortex[s], vertices[sides == s], values[sides == s]) for s in (0, 1)
        ]
        overlays[name] = surface.Overlay(halves, _limits(values), [])
        peak = (values * layout.on_cortex).argmax()
        spots.append((int(sides[peak]), int(vertices[peak])))
    panels, with_brain = surface.best_panels(cortex, spots), surface.use_brain(backend)
    figure, axes = make_axes(len(panels), 3, (10.5, 1.6 + 2.45 * len(panels)))
    for column, (label, overlay) in zip(axes.T, overlays.items(), strict=True):
        draw_row(column, (folder, cortex), overlay, panels, with_brain)
        add_colorbar(column, overlay.limits, label, below=True)
    for ax, panel in zip(axes[:, 0], panels, strict=True):
        ax.text(
            -0.03,
            0.5,
            panel_name(panel),
            rotation=90,
            ha="right",
            va="center",
            transform=ax.transAxes,
        )
    return figure, axes[0]


def _in_glass_brain(fit: Fit, maps: dict[str, Array], to_mni: Array, titles: list[str]) -> Figure:
    figure = plt.figure(figsize=(9, 9))
    shown = [(values * (values >= _limits(values)[0]), _limits(values)) for values in maps.values()]
    for row, (content, title) in enumerate(zip([None, *shown], titles, strict=True)):
        display = draw_glass_brain(row_of(figure, row, len(titles)), fit, to_mni, content)
        display.title(title, size=11, color="black", bgcolor="white")
    return figure


def _in_outline(fit: Fit, maps: dict[str, Array]) -> tuple[Figure, Any]:
    figure, axes = make_axes(len(PROJECTIONS), 3, (9, 9))
    for row, (name, plane) in zip(axes, PROJECTIONS.items(), strict=True):
        points = 1e3 * fit.layout.positions[:, plane]
        draw_dipoles(row[0], fit, plane, 0.95)
        row[0].set_ylabel(f"{name} (mm)")
        for ax, values in zip(row[1:], maps.values(), strict=True):
            low, high = _limits(values)
            shown = np.argsort(values)[np.count_nonzero(values < low) :]
            draw_outline(ax, points)
            ax.scatter(
                *points[shown].T, c=values[shown], s=45, lw=0, cmap=HEAT, vmin=low, vmax=high
            )
    for column, (name, values) in zip(axes.T[1:], maps.items(), strict=True):
        add_colorbar(column, _limits(values), name, below=True)
    return figure, axes[0]


def plot_comparison(
    result: SMCResult,
    evoked: mne.Evoked,
    forward: mne.Forward,
    noise_cov: mne.Covariance,
    *,
    subject: str | None = None,
    subjects_dir: SubjectsDir = None,
    backend: Backend = "auto",
    show: bool = True,
) -> tuple[Figure, pd.DataFrame]:
    """Put the posterior beside dSPM and sLORETA, computed by MNE from the same inputs.

    These use MNE's defaults and show each point's largest value in the window, above half of the
    peak. A fit on a cortex is drawn on the inflated surface, any other in a glass brain if
    its MNI coordinates are known, and else in outline.

    Parameters
    ----------
    result : SMCResult
        The fit.
    evoked, forward, noise_cov
        The inputs of that fit.
    subject, subjects_dir, backend, show
        As in :func:`plot_cortex`.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure.
    peaks : pandas.DataFrame
        A row for each dipole (its value is its point's probability) and for each map's peak,
        with the distance to the nearest dipole.
    """
    fit = fit_of(result)
    check_type("evoked", evoked, mne.Evoked, "an mne.Evoked")
    check_type("forward", forward, mne.Forward, "an mne.Forward")
    check_type("noise_cov", noise_cov, mne.Covariance, "an mne.Covariance")
    if fit.record.freqs is not None or forward["nsource"] != len(fit.layout.vertices):
        raise ValueError("Pass a fit in the time domain, and the forward solution that it used.")
    times, slack = fit.record.times, 0.5 / evoked.info["sfreq"]
    if times[0] < evoked.times[0] - slack or times[-1] > evoked.times[-1] + slack:
        raise ValueError(
            "evoked does not cover the window of the fit. Pass the one that was fitted."
        )
    to_mni = find_anatomy(fit.layout, subject, subjects_dir).to_mni
    folder = find_cortex(fit, subject, subjects_dir) if fit.layout.on_cortex.any() else None
    maps, peak_times = _distributed_maps(fit, evoked, forward, noise_cov)
    first, last = 1e3 * times[[0, -1]]
    titles = [
        f"SMC, {first:.0f} to {last:.0f} ms",
        *(f"{name}, peak in the window" for name in maps),
    ]
    if folder is None and to_mni is not None:
        figure = _in_glass_brain(fit, maps, to_mni, titles)
    else:
        figure, top = _on_cortex(fit, maps, folder, backend) if folder else _in_outline(fit, maps)
        for ax, title in zip(top, titles, strict=True):
            ax.set_title(title)
        add_dipole_legend(figure, fit.n_dipoles)
    return finish(figure, show), _peak_table(fit, maps, peak_times)
