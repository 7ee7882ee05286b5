"""A study in one figure: each source on the brain, beside its waveforms by condition."""

from collections.abc import Sequence
from textwrap import fill
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from mne.transforms import apply_trans
from scipy.special import stdtrit

from .._core.common import Array
from .._results.anatomy import Anatomy, SubjectsDir, find_anatomy
from .._results.group import SMCGroup, study_of
from .._results.groups.statistics import Side, Test, name_contrast, smallest_p_value
from .._results.record import Fit
from .._results.study import Study
from .._results.summary import describe_place, shorten
from .._results.table import make_rows
from ._density import make_density
from ._style import as_plain, dipole_color, finish
from ._volume import draw_outline

Contrast = tuple[Side, Side]

#: The conditions' colours, which are distinct for colour-blind readers, and the contrasts' greys.
_CONDITION_COLORS = ("#4477aa", "#ee6677", "#228833", "#ccaa33", "#aa3377", "#66ccee", "#777777")
_CONTRAST_COLORS = ("#000000", "#999999", "#8c6d31", "#6a3d9a", "#17becf")
#: The axes of each view, by nilearn's name for it: from the side and from above.
_VIEWS = {"x": [1, 2], "z": [0, 1]}
_VIEW_NAMES = {"x": "From the right", "z": "From above"}
#: The heights (inches) of a dipole's row, of the space above it, and of a row of the legend.
_ROW, _GAP, _LEGEND_ROW = 1.75, 0.6, 0.2
#: The letters that fit across the figure in a legend, and the room that an entry's line takes.
_LEGEND_WIDTH, _HANDLE_WIDTH = 110, 8


class Comparison(NamedTuple):
    """A contrast's name, and the outcome of `SMCGroup.compare`."""

    name: str
    stretches: pd.DataFrame


def choose_contrasts(conditions: list[str], contrasts: Sequence[Contrast] | None) -> list[Contrast]:
    """Check the user's contrasts. Two conditions are compared by default, and more are not."""
    if contrasts is None:
        return [(conditions[0], conditions[1])] if len(conditions) == 2 else []
    if not all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in contrasts):
        raise ValueError(
            f"contrasts must be a list of pairs, such as [('a', 'b')], got {contrasts!r}."
        )
    return list(contrasts)


def describe_no_finding(study: Study) -> str:
    """Say what an empty comparison means."""
    can_show = smallest_p_value(len(study.subjects)) <= Test().alpha
    return "not significant" if can_show else "too few subjects to test"


def _draw_place(axes: list[Any], fit: Fit, k: int, to_mni: Array | None) -> None:
    """Draw a dipole with its 50% and 95% regions, in a glass brain or else in outline."""
    from nilearn.plotting import plot_glass_brain

    from_head = np.eye(4) if to_mni is None else to_mni @ fit.layout.head_to_mri
    points, color = 1e3 * apply_trans(from_head, fit.layout.positions), dipole_color(k)
    start = 1e3 * apply_trans(from_head, fit.found.positions[k])
    end = start + 22 * from_head[:3, :3] @ fit.orientations[k]
    for ax, (view, plane) in zip(axes, _VIEWS.items(), strict=True):
        if to_mni is None:
            draw_outline(ax, points[:, plane])
            ax.text(
                0.5, 0, _VIEW_NAMES[view], size=8, ha="center", va="top", transform=ax.transAxes
            )
            ax.set_axis_off()
        else:
            display = plot_glass_brain(None, axes=ax, display_mode=view, annotate=False, alpha=0.5)
            display.annotate(size=8)
            ax = display.axes[view].ax
            ax.set_autoscale_on(False)
        density = make_density(points[:, plane], fit.found.location_probability[k], fit.layout)
        grid = np.meshgrid(*density.axes, indexing="ij")
        for level in (0.95, 0.5):
            limits = [density.find_level(level), 2]
            ax.contourf(*grid, density.values, limits, colors=[color], alpha=0.22)
        ax.plot(*np.transpose([start[plane], end[plane]]), color=color, lw=2, zorder=1000)
        ax.plot(*start[plane], "o", color=color, mec="white", ms=8, zorder=1001)


def _line_style(index: int) -> dict[str, Any]:
    lap, place = divmod(index, len(_CONDITION_COLORS))
    return {"color": _CONDITION_COLORS[place], "ls": ("-", "--", ":")[lap % 3], "lw": 1.4}


def _bar_style(index: int) -> dict[str, Any]:
    color = _CONTRAST_COLORS[index % len(_CONTRAST_COLORS)]
    return {"color": color, "lw": 3.5, "solid_capstyle": "butt"}


def _draw_waveforms(ax: Any, study: Study, k: int, shown: list[str], level: float) -> None:
    times, n_subjects = 1e3 * study.times, len(study.subjects)
    quantile = stdtrit(n_subjects - 1, 0.5 + level / 2)
    for name in shown:
        index = study.conditions.index(name)
        values, style = 1e9 * study.waveforms[:, index, k], _line_style(index)
        mean, margin = values.mean(axis=0), quantile * values.std(axis=0, ddof=1) / n_subjects**0.5
        ax.fill_between(times, mean - margin, mean + margin, color=style["color"], alpha=0.17, lw=0)
        ax.plot(times, mean, label=as_plain(name), **style)
    ax.axhline(0, color="#bbbbbb", lw=0.6, zorder=0)
    if times[0] < 0 < times[-1]:
        ax.axvline(0, color="#bbbbbb", lw=0.6, zorder=0)
    ax.spines[["top", "right"]].set_visible(False)
    ax.margins(x=0)
    ax.set_ylabel("Amplitude (nAm)")


def _draw_stretches(ax: Any, study: Study, k: int, comparisons: list[Comparison]) -> None:
    """Put a line of bars for each contrast below the waveforms."""
    (low, high), half_sample = ax.get_ylim(), 0.5 / study.fit.info["sfreq"]
    step = 0.055 * (high - low)
    for index, (_, table) in enumerate(comparisons):
        for row in table[table["dipole"] == k + 1].itertuples():
            span = 1e3 * (row.tmin_s - half_sample), 1e3 * (row.tmax_s + half_sample)
            ax.plot(span, [low - index * step] * 2, scalex=False, **_bar_style(index))
    ax.set_ylim(low - len(comparisons) * step, high)


def _name_dipole(row: dict[str, Any]) -> str:
    cells = describe_place(row)
    name = ": ".join(filter(None, [f"Dipole {row['dipole']}", cells["region"]]))
    chance = cells["probability"].strip()
    return f"{name} (probability {chance})" if chance else name


def _name_comparison(study: Study, comparison: Comparison) -> str:
    finding = "p < 0.05" if len(comparison.stretches) else describe_no_finding(study)
    name = fill(comparison.name, _LEGEND_WIDTH - len(finding), break_on_hyphens=False)
    return as_plain(f"{name}: {finding}")


def draw_group(
    study: Study, anatomy: Anatomy, shown: list[str], comparisons: list[Comparison], level: float
) -> Figure:
    """Draw the figure of `plot_group`."""
    fit = study.fit
    if not fit.n_dipoles:
        figure = plt.figure(figsize=(9, 1))
        figure.text(0.5, 0.5, "No dipole found", ha="center", va="center")
        return figure
    names = [as_plain(shorten(name)) for name in shown]
    n_columns = _LEGEND_WIDTH // (max(map(len, names)) + _HANDLE_WIDTH)
    findings = [_name_comparison(study, comparison) for comparison in comparisons]
    # nilearn places axes of its own, which Matplotlib's automatic layouts cannot move.
    for_findings = _LEGEND_ROW * sum(len(text.splitlines()) for text in findings)
    below = 0.75 + _LEGEND_ROW * -(-len(names) // n_columns) + for_findings
    height = below + fit.n_dipoles * (_ROW + _GAP) - 0.2
    figure = plt.figure(figsize=(9, height))
    for k, row in enumerate(make_rows(fit, anatomy)):
        bottom, size = (below + (fit.n_dipoles - 1 - k) * (_ROW + _GAP)) / height, _ROW / height
        left, right, curves = (
            figure.add_axes((start, bottom, width, size))
            for start, width in ((0.01, 0.22), (0.23, 0.17), (0.49, 0.49))
        )
        _draw_place([left, right], fit, k, anatomy.to_mni)
        _draw_waveforms(curves, study, k, shown, level)
        _draw_stretches(curves, study, k, comparisons)
        curves.yaxis.set_label_coords(-0.11, 0.5)  # In line, whatever the width of the ticks.
        figure.text(0.015, bottom + 1.06 * size, _name_dipole(row), weight="bold")
    curves.set_xlabel("Time (ms)")

    look: dict[str, Any] = {"loc": "lower left", "alignment": "left", "frameon": False}
    look |= {"fontsize": 9, "title_fontsize": 9}
    lines = [Line2D([], [], **_line_style(study.conditions.index(name))) for name in shown]
    title = f"Mean of {len(study.subjects)} subjects, {level:.0%} confidence band"
    corner = 0, for_findings / height
    figure.legend(lines, names, title=title, bbox_to_anchor=corner, ncols=n_columns, **look)
    if comparisons:
        bars = [Line2D([], [], **_bar_style(index)) for index in range(len(comparisons))]
        figure.legend(bars, findings, **look)
    return figure


def plot_group(
    group: SMCGroup,
    *,
    contrasts: Sequence[Contrast] | None = None,
    conditions: Sequence[str] | None = None,
    level: float = 0.95,
    subject: str | None = None,
    subjects_dir: SubjectsDir = None,
    show: bool = True,
) -> Figure:
    """Plot each of a group's sources on the brain, beside its waveforms in each condition.

    A source is seen from the side and from above, with a line along its orientation and with its
    50% and 95% credible regions. A waveform is the mean over the subjects, with a confidence band.
    Bars mark the stretches that :meth:`mne_smc.SMCGroup.compare` finds with its defaults.

    Parameters
    ----------
    group : SMCGroup
        The study.
    contrasts : list of tuple | None
        The pairs of conditions to compare, such as ``[("target", "standard")]``. By default two
        conditions are compared, and more than two are not.
    conditions : list of str | None
        The conditions to draw; by default all.
    level : float
        The confidence of the bands, which are t intervals at each time. The tests are paired, so
        conditions can differ although their bands overlap.
    subject, subjects_dir
        As in :meth:`mne_smc.SMCResult.to_data_frame`. The template needs neither. With no MNI
        coordinates, the outline of the source space stands for the brain.
    show : bool
        Whether to show the figure.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure.
    """
    study = study_of(group)
    if not 0 < level < 1:
        raise ValueError(f"level must be between 0 and 1 (0.95, say), got {level!r}.")
    shown = study.conditions if conditions is None else np.ravel(conditions).tolist()
    if not shown or not set(shown) <= set(study.conditions):
        raise ValueError(f"conditions must be among {study.conditions}, got {conditions!r}.")
    anatomy = find_anatomy(study.fit.layout, subject, subjects_dir)
    comparisons = [
        Comparison(name_contrast(a, b), group.compare(a, b))
        for a, b in choose_contrasts(shown, contrasts)
    ]
    return finish(draw_group(study, anatomy, shown, comparisons, level), show)
