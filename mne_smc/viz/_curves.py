"""Pictures that need no anatomy: time courses, the count, the fields and the tempering."""

from typing import Any

import mne
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.special import ndtri

from .._results.record import Fit
from .._results.result import SMCResult, fit_of
from ._style import dipole_color, finish, make_axes

_UNITS = {"mag": (1e15, "fT"), "grad": (1e13, "fT/cm")}


def _abscissa(fit: Fit) -> tuple[Any, str]:
    if fit.record.freqs is None:
        return 1e3 * fit.record.times, "Time (ms)"
    return np.arange(len(fit.record.times)), "Fourier coefficient"


def _draw_spectra(ax: Any, fit: Fit) -> None:
    power = (np.abs(fit.fourier_moments) ** 2).sum(axis=1).mean(axis=1)
    for k, spectrum in enumerate(1e9 * np.sqrt(power)):
        ax.plot(fit.record.freqs, spectrum, "o-", color=dipole_color(k), label=f"Dipole {k + 1}")
    ax.set(xlabel="Frequency (Hz)", ylabel="RMS amplitude over epochs (nAm)", ylim=(0, None))


def _draw_courses(ax: Any, fit: Fit, level: float) -> None:
    times, margins = 1e3 * fit.record.times, 1e9 * ndtri(0.5 + level / 2) * fit.course_std
    for k, (mean, margin) in enumerate(zip(1e9 * fit.courses, margins, strict=True)):
        color, label = dipole_color(k), f"Dipole {k + 1}"
        if len(times) == 1:
            ax.errorbar(times, mean, margin, fmt="o", capsize=4, color=color, label=label)
            continue
        span, top = times[fit.assessment.spans[k]], 1 - 0.016 * k
        ax.axvspan(*span, color=color, alpha=0.12 / fit.n_dipoles**0.5, lw=0, zorder=0)
        ax.axvspan(*span, top - 0.012, top, color=color, lw=0)  # Shades overlap, and bars do not.
        ax.fill_between(times, mean - margin, mean + margin, color=color, alpha=0.25, lw=0)
        ax.plot(times, mean, color=color, label=label)
        ax.margins(x=0, y=0.05 + 0.02 * fit.n_dipoles)
    ax.set(xlabel="Time (ms)", ylabel=f"Amplitude (nAm), {100 * level:g}% band")
    ax.grid(axis="y", color="#e5e5e5", lw=0.6)
    ax.set_axisbelow(True)


def plot_time_courses(result: SMCResult, *, level: float = 0.95, show: bool = True) -> Figure:
    """Plot each dipole's signed amplitude along its orientation, given the positions.

    Each has a credible band, and the time from its onset to its offset is shaded.

    For a fit by :func:`mne_smc.apply_smc_band`, plot the amplitude by frequency.

    Parameters
    ----------
    result : SMCResult
        The fit.
    level : float
        The probability that the band holds at each time.
    show : bool
        Whether to show the figure.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure.
    """
    fit = fit_of(result)
    if not 0 < level < 1:
        raise ValueError(f"level must be between 0 and 1 (0.95, say), got {level!r}.")
    figure, ((ax,),) = make_axes(1, 1, (6.4, 3.4))
    if fit.record.freqs is not None:
        _draw_spectra(ax, fit)
    else:
        _draw_courses(ax, fit, level)
    if fit.n_dipoles:
        figure.legend(loc="outside right upper", frameon=False)
    else:
        ax.text(0.5, 0.5, "No dipole found", ha="center", transform=ax.transAxes)
        ax.set(xticks=[], yticks=[])
    return finish(figure, show)


def plot_count(result: SMCResult, *, show: bool = True) -> Figure:
    """Plot the posterior of the number of dipoles.

    Parameters
    ----------
    result : SMCResult
        The fit.
    show : bool
        Whether to show the figure.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure.
    """
    fit = fit_of(result)
    chances = fit.posterior.n_dipoles_probability
    chances = chances[: max(np.flatnonzero(chances).max() + 2, 5)]
    figure, ((ax,),) = make_axes(1, 1, (4.4, 3))
    counts = np.arange(len(chances))
    bars = ax.bar(counts, chances, color=np.where(counts == fit.n_dipoles, "#333333", "#bbbbbb"))
    ax.bar_label(bars, [f"{chance:.2f}" if chance >= 0.005 else "" for chance in chances])
    ax.set(
        xlabel="Number of dipoles", ylabel="Posterior probability", ylim=(0, 1.08), xticks=counts
    )
    return finish(figure, show)


def plot_fields(result: SMCResult, *, show: bool = True) -> Figure:
    """Plot the measured, fitted and residual fields, on one scale per sensor type.

    Each has its waveforms and, where the sensors have positions, its map at the fit's peak.

    Parameters
    ----------
    result : SMCResult
        The fit.
    show : bool
        Whether to show the figure.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure.
    """
    fit = fit_of(result)
    info, measured, fitted = fit.info, fit.data, fit.fitted
    fields = {"Measured": measured, "Fitted": fitted, "Residual": measured - fitted}
    types = np.array(info.get_channel_types())
    kinds, (x, x_label) = list(dict.fromkeys(types)), _abscissa(fit)
    peak = int(np.linalg.norm(fit.moments, axis=(0, 1)).argmax())
    size = (11, 0.7 + 1.9 * len(kinds))
    figure, axes = make_axes(len(kinds), 6, size, width_ratios=[2, 1] * 3)
    for row, kind in zip(axes, kinds, strict=True):
        picks, (scale, unit) = np.flatnonzero(types == kind), _UNITS.get(kind, (1e6, "µV"))
        limit = 1.05 * scale * max(np.abs(field[picks]).max() for field in fields.values()) or 1.0
        sensors = mne.pick_info(info, picks)
        for curves, disc, (name, field) in zip(row[::2], row[1::2], fields.items(), strict=True):
            values = scale * field[picks]
            curves.plot(x, values.T, color="k", lw=0.4, alpha=0.5, marker="." * (len(x) == 1))
            curves.axvline(x[peak], color="#d55e00", lw=0.8)
            curves.set(ylim=(-limit, limit), title=name if kind == kinds[0] else "")
            curves.set_xlabel(x_label if kind == kinds[-1] else "")
            curves.margins(x=0)
            draw_map(
                disc,
                values[:, peak],
                sensors,
                scale * np.abs(fields["Measured"][picks, peak]).max(),
            )
        row[0].set_ylabel(f"{kind} ({unit})")
    return finish(figure, show)


def draw_map(ax: Any, values: Any, info: mne.Info, limit: float) -> None:
    """Draw a topography, or leave the axes blank if the sensors allow none."""
    ax.set_axis_off()
    places = np.array([ch["loc"][:3] for ch in info["chs"]])
    if len(places) < 4 or not np.isfinite(places).all() or not places.any():
        return
    # Pairs of gradiometers are shown by their magnitude.
    lower = 0 if info.get_channel_types()[0] == "grad" else -limit
    try:
        with mne.use_log_level("error"):
            style = {"vlim": (lower, limit), "contours": 0, "sensors": False, "show": False}
            mne.viz.plot_topomap(values, info, axes=ax, cmap="RdBu_r" if lower else "Reds", **style)
    except (ValueError, RuntimeError):  # MNE refuses sensors that overlap or are unpaired.
        ax.clear()
        ax.set_axis_off()


def plot_history(result: SMCResult, *, show: bool = True) -> Figure:
    """Plot the tempering: the exponent, the effective sample size and the log evidence.

    Parameters
    ----------
    result : SMCResult
        The fit.
    show : bool
        Whether to show the figure.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure.
    """
    fit = fit_of(result)
    history, n_particles = fit.posterior.history, len(fit.posterior.particles.weights)
    steps, resampled = np.arange(1, len(history.ess) + 1), history.resampled
    figure, ((left, middle, right),) = make_axes(1, 3, (10, 2.8))
    left.semilogy(steps, history.exponent, ".-", color="#333333")
    middle.plot(steps, history.ess, ".-", color="#333333")
    middle.plot(steps[resampled], history.ess[resampled], "o", color="#d55e00", label="resampled")
    middle.axhline(n_particles / 2, color="#999999", ls=":")
    middle.set_ylim(0, 1.05 * n_particles)
    middle.legend(loc="lower left", frameon=False)
    right.plot(steps, history.log_evidence, ".-", color="#333333")
    labels = "Exponent of the likelihood", "Effective sample size", "Log evidence"
    for ax, label in zip((left, middle, right), labels, strict=True):
        ax.set(xlabel="Iteration", ylabel=label)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return finish(figure, show)
