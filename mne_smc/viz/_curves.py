"""Pictures that need no anatomy: time courses, the count and the tempering."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.special import ndtri

from .._results.record import Fit
from .._results.result import SMCResult, fit_of
from ._style import dipole_color, finish, make_axes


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


def plot_time_courses(
    result: SMCResult, *, level: float = 0.95, axes: Any = None, show: bool = True
) -> Figure:
    """Plot each dipole's signed amplitude along its orientation, given the positions.

    Each has a credible band, and the time from its onset to its offset is shaded.

    For a fit by :func:`mne_smc.apply_smc_band`, plot the amplitude by frequency.

    Parameters
    ----------
    result : SMCResult
        The fit.
    level : float
        The probability that the band holds at each time.
    axes : matplotlib.axes.Axes | None
        The axes to draw in; by default those of a new figure.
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
    figure, ((ax,),) = make_axes(1, 1, (6.4, 3.4), axes)
    if fit.record.freqs is not None:
        _draw_spectra(ax, fit)
    else:
        _draw_courses(ax, fit, level)
    if fit.n_dipoles and axes is not None:
        ax.legend(frameon=False)
    elif fit.n_dipoles:
        figure.legend(loc="outside right upper", frameon=False)
    else:
        ax.text(0.5, 0.5, "No dipole found", ha="center", transform=ax.transAxes)
        ax.set(xticks=[], yticks=[])
    return finish(figure, show)


def plot_count(result: SMCResult, *, axes: Any = None, show: bool = True) -> Figure:
    """Plot the posterior of the number of dipoles.

    Parameters
    ----------
    result : SMCResult
        The fit.
    axes : matplotlib.axes.Axes | None
        The axes to draw in; by default those of a new figure.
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
    figure, ((ax,),) = make_axes(1, 1, (4.4, 3), axes)
    counts = np.arange(len(chances))
    bars = ax.bar(counts, chances, color=np.where(counts == fit.n_dipoles, "#333333", "#bbbbbb"))
    ax.bar_label(bars, [f"{chance:.2f}" if chance >= 0.005 else "" for chance in chances])
    ax.set(
        xlabel="Number of dipoles", ylabel="Posterior probability", ylim=(0, 1.08), xticks=counts
    )
    return finish(figure, show)


def plot_history(result: SMCResult, *, axes: Any = None, show: bool = True) -> Figure:
    """Plot the tempering: the exponent, the effective sample size and the log evidence.

    Parameters
    ----------
    result : SMCResult
        The fit.
    axes : list of matplotlib.axes.Axes | None
        Three axes to draw in; by default those of a new figure.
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
    figure, ((left, middle, right),) = make_axes(1, 3, (10, 2.8), axes)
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
