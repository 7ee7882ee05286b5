"""The data beside the fit: the sensors' waveforms and their maps."""

from typing import Any

import mne
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from .._core.common import Array
from .._results.record import Fit
from .._results.result import SMCResult, fit_of
from .._results.sensors import placed_info
from ._style import finish, make_axes

_UNITS = {"mag": (1e15, "fT"), "grad": (1e13, "fT/cm")}
_NAMES = {"eeg": "EEG", "mag": "Magnetometers", "grad": "Gradiometers"}
#: The colour of the line that marks the time of a map.
_CURSOR = "#d55e00"
#: So many fits stand side by side in a gallery.
GALLERY_COLUMNS = 4


def _abscissa(fit: Fit) -> tuple[Array, str]:
    if fit.record.freqs is None:
        return 1e3 * fit.record.times, "Time (ms)"
    return np.arange(len(fit.record.times)), "Fourier coefficient"


def _draw_traces(ax: Any, x: Array, values: Array, color: str) -> None:
    if len(x) == 1:
        ax.plot(x, values.T, ".", color=color, alpha=0.5)
        return
    lines = np.stack(np.broadcast_arrays(x, values), axis=-1)
    ax.add_collection(LineCollection(list(lines), colors=color, linewidths=0.5, alpha=0.6))
    ax.set_xlim(x[0], x[-1])


def draw_map(ax: Any, values: Array, info: mne.Info, limit: float, cmap: Any = None) -> Any:
    """Draw a topography and return its image, or say that the sensors allow none."""
    ax.set_axis_off()
    places = np.array([ch["loc"][:3] for ch in info["chs"]])
    placed = np.flatnonzero(np.isfinite(places).all(axis=1) & places.any(axis=1))
    # Pairs of gradiometers are shown by their magnitude.
    lower = 0 if info.get_channel_types()[0] == "grad" else -limit
    style = {"vlim": (lower, limit), "cmap": cmap or ("RdBu_r" if lower else "Reds")}
    try:
        if len(placed) >= 4:
            with mne.use_log_level("error"):
                info = info if len(placed) == len(places) else mne.pick_info(info, placed)
                plain = {"contours": 0, "sensors": False, "show": False}
                return mne.viz.plot_topomap(values[placed], info, axes=ax, **style, **plain)[0]
    except (ValueError, RuntimeError):  # MNE refuses sensors that overlap or are unpaired.
        ax.clear()
        ax.set_axis_off()
    ax.text(0.5, 0.5, "No layout\nof sensors", ha="center", va="center", transform=ax.transAxes)
    return None


def main_sensors(fit: Fit) -> tuple[Array, mne.Info]:
    """Return the rows and the info of the one sensor type whose map is easiest to read."""
    types = fit.info.get_channel_types()
    kind = next((kind for kind in ("eeg", "mag") if types.count(kind) >= 4), types[0])
    picks = np.flatnonzero(np.equal(types, kind))
    info = placed_info(fit)
    return picks, info if len(picks) == len(types) else mne.pick_info(info, picks)


def draw_gallery(fits: list[Fit], titles: list[str], colors: list[str]) -> Figure:
    """Draw each fit's measured waveforms, and their map at the peak."""
    n_rows = -(-len(fits) // GALLERY_COLUMNS)
    ratios = [1.3, 1] * GALLERY_COLUMNS
    figure, axes = make_axes(n_rows, len(ratios), (11.5, 1.7 * n_rows), width_ratios=ratios)
    cells = axes.reshape(-1, 2)
    for fit, title, color, (curves, disc) in zip(fits, titles, colors, cells, strict=False):
        (picks, info), (x, x_label), peak = main_sensors(fit), _abscissa(fit), fit.field_peak
        scale, unit = _UNITS.get(info.get_channel_types()[0], (1e6, "µV"))
        values = scale * fit.data[picks]
        limit = 1.05 * np.abs(values).max() or 1.0
        _draw_traces(curves, x, values, color)
        curves.axvline(x[peak], color=_CURSOR, lw=0.8)
        curves.set_ylim(-limit, limit)
        curves.set_xlabel(x_label, size=7, labelpad=0)
        curves.set_ylabel(unit, size=7, labelpad=0)
        curves.tick_params(labelsize=7)
        curves.set_title(title, loc="left", size=9)
        draw_map(disc, values[:, peak], info, limit)
    for ax in cells[len(fits) :].flat:
        ax.set_axis_off()
    return figure


def plot_fields(
    result: SMCResult, *, cmap: Any = None, axes: Any = None, show: bool = True
) -> Figure:
    """Plot the measured, fitted and residual fields, on one scale per sensor type.

    Each has its waveforms, and its map at the time of the largest measured field. The fitted
    waveforms are drawn over the measured ones.

    Parameters
    ----------
    result : SMCResult
        The fit.
    cmap : str | matplotlib.colors.Colormap | None
        The colours of the maps; by default from blue to red.
    axes : list of matplotlib.axes.Axes | None
        Six axes for each sensor type, which take waveforms and maps in turn.
    show : bool
        Whether to show the figure.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure.
    """
    fit = fit_of(result)
    info, measured, fitted = placed_info(fit), fit.data, fit.fitted
    fields = {"Measured": measured, "Fitted": fitted, "Residual": measured - fitted}
    types = np.array(info.get_channel_types())
    kinds, (x, x_label), peak = list(dict.fromkeys(types)), _abscissa(fit), fit.field_peak
    size = (11.5, 0.7 + 1.7 * len(kinds))
    figure, rows = make_axes(len(kinds), 6, size, axes, width_ratios=[1.7, 1] * 3)
    for row, kind in zip(rows, kinds, strict=True):
        picks, (scale, unit) = np.flatnonzero(types == kind), _UNITS.get(kind, (1e6, "µV"))
        limit = 1.05 * scale * max(np.abs(field[picks]).max() for field in fields.values()) or 1.0
        sensors, largest = mne.pick_info(info, picks), scale * np.abs(measured[picks, peak]).max()
        _draw_traces(row[2], x, scale * measured[picks], "#c4c4c4")
        for curves, disc, (name, field) in zip(row[::2], row[1::2], fields.items(), strict=True):
            values = scale * field[picks]
            _draw_traces(curves, x, values, "#004f7c" if name == "Fitted" else "black")
            curves.axvline(x[peak], color=_CURSOR, lw=0.8)
            curves.set(ylim=(-limit, limit), title=name if kind == kinds[0] else "")
            curves.set_xlabel(x_label if kind == kinds[-1] else "")
            image = draw_map(disc, values[:, peak], sensors, largest, cmap)
            if kind == kinds[0] and fit.record.freqs is None:
                disc.set_title(f"{x[peak]:z.0f} ms", size=10, color=_CURSOR)
        if image is not None:
            figure.colorbar(image, cax=row[-1].inset_axes((1.04, 0.1, 0.06, 0.8)), label=unit)
        row[0].set_ylabel(f"{_NAMES.get(kind, kind)} ({unit})")
    return finish(figure, show)
