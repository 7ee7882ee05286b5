"""A result in a few lines, for a terminal, a notebook or a report."""

import re
from collections.abc import Iterable
from html import escape
from typing import Any, NamedTuple

import numpy as np

from .._inputs.layout import TEMPLATES
from .anatomy import Anatomy
from .eyes import list_warnings
from .record import Fit
from .regions import EYES

#: A title has room for so many characters of a condition's name.
LONGEST_NAME = 40
#: A position is rounded to each step (mm) if the radius (mm) of its region is below the first.
STEPS = ((3, 0.1), (30, 1), (60, 5), (np.inf, 10))


class Summary(NamedTuple):
    """What a terminal, a notebook and a report all say."""

    title: str
    rows: list[dict[str, str]]  # the cells of a table, by heading
    notes: list[str]
    warnings: list[str]


def shorten(name: str) -> str:
    """Cut a name that would fill a title."""
    name = " ".join(name.split())
    return name if len(name) <= LONGEST_NAME else f"{name[: LONGEST_NAME - 3].rstrip()}..."


def describe_span(fit: Fit) -> str:
    """Name the window or the band."""
    if fit.record.freqs is not None:
        return f"{fit.record.freqs[0]:.1f} to {fit.record.freqs[-1]:.1f} Hz"
    ends = (f"{1e3 * time:z.{_time_digits(fit)}f}" for time in fit.record.times[[0, -1]])
    return f"{' to '.join(dict.fromkeys(ends))} ms"


def describe_data(fit: Fit) -> str:
    """Name the condition, and the window or the band."""
    parts = shorten(fit.record.comment or ""), "" if is_component(fit) else describe_span(fit)
    return ", ".join(filter(None, parts))


def is_component(fit: Fit) -> bool:
    """Tell whether a fit is one of `apply_smc_ica`."""
    return len(fit.record.times) == 1 and bool(re.fullmatch(r"ICA\d+", fit.record.comment or ""))


def _time_digits(fit: Fit) -> int:
    return int(fit.info["sfreq"] > 1000)


def write_numbers(*values: float, digits: int = 1) -> str:
    """Write numbers side by side, or nothing if they are unknown."""
    if np.isnan(values).any():
        return ""
    return " ".join(f"{value:z{digits + 4}.{digits}f}" for value in values)


def write_position(*millimetres: float, radius: float) -> str:
    """Write coordinates with no more digits than a region of some radius (mm) supports."""
    step = next((step for largest, step in STEPS if radius < largest), 1)
    return write_numbers(*step * np.round(np.divide(millimetres, step)), digits=int(step < 1))


def write_amplitude(nanoamperemetres: float) -> str:
    """Write a moment, with a decimal only if it is small."""
    return write_numbers(nanoamperemetres, digits=int(abs(nanoamperemetres) < 10))


def describe_place(row: dict[str, Any]) -> dict[str, str]:
    """Return the cells for the region and the position of a dipole or a cluster, by heading."""
    region, radius = row["region"], row["region_radius_mm"]
    in_brain = region != EYES  # A dipole that stands in for the eyes is not where they are.
    mni, head = (
        write_position(*(row[f"{frame}_{axis}_mm"] for axis in "xyz"), radius=radius) * in_brain
        for frame in ("mni", "head")
    )
    return {
        "region": region if isinstance(region, str) else "",
        "probability": write_numbers(row.get("probability", np.nan), digits=2) * in_brain,
        "MNI (mm)": mni,
        "head x, y, z (mm)": "" if mni else head,
        "95% radius (mm)": write_numbers(radius, digits=int(radius < STEPS[0][0])) * in_brain,
    }


def _cells(row: dict[str, Any], fit: Fit) -> dict[str, str]:
    timing = [1e3 * row[f"{when}_time_s"] for when in ("onset", "peak", "offset")]
    in_time = len(fit.record.times) > 1
    return {
        "dipole": str(row["dipole"]),
        **describe_place(row),
        "peak (nAm)": write_amplitude(row["peak_amplitude_nAm"]),
        "onset, peak, offset (ms)": write_numbers(*timing, digits=_time_digits(fit)) * in_time,
        "mirror of": write_numbers(row["mirror_of"], digits=0),
    }


def _columns(rows: list[dict[str, str]]) -> list[list[str]]:
    """Return each column that is not empty, with its heading first."""
    headings = [name for name in (rows[0] if rows else ()) if any(row[name] for row in rows)]
    return [[name, *(row[name] for row in rows)] for name in headings]


def _html_cell(text: str) -> str:
    if re.fullmatch(r"[-\d. ]+", text):  # A browser would squeeze and wrap padded numbers.
        text = text.replace(" ", "\N{FIGURE SPACE}")
    return f"<td>{escape(text)}</td>"


def _capitalise(text: str) -> str:
    return text[:1].upper() + text[1:]


def html_table(rows: list[dict[str, str]]) -> str:
    """Write rows of cells by heading as a table, in which the user's own text stays text."""
    if not rows:
        return ""
    headings, *lines = zip(*_columns(rows), strict=True)
    head = "".join(f"<th>{escape(_capitalise(name))}</th>" for name in headings)
    body = "".join(f"<tr>{''.join(map(_html_cell, line))}</tr>" for line in lines)
    table = f"<thead><tr>{head}</tr></thead><tbody>{body}</tbody>"
    return f'<div class="table-responsive"><table class="table table-sm">{table}</table></div>'


def html_warnings(messages: Iterable[str]) -> str:
    """Write warnings so that they stand out, in a notebook too."""
    style = "background:#fff3cd;color:#533f03;border-left:5px solid #e69f00;padding:.4em .8em"
    return "".join(
        f'<p role="alert" style="{style}"><b>Warning:</b> {escape(text)}</p>' for text in messages
    )


def write_text(summary: Summary) -> str:
    """Write a summary for a terminal."""
    columns = [
        [(str.ljust if cells[0] == "region" else str.rjust)(x, max(map(len, cells))) for x in cells]
        for cells in _columns(summary.rows)
    ]
    table = ["  ".join(line).rstrip() for line in zip(*columns, strict=True)]
    warnings = [f"warning: {message}" for message in summary.warnings]
    return "\n  ".join([summary.title, *table, *summary.notes, *warnings])


def write_html(summary: Summary) -> str:
    """Write a summary for a notebook or a report."""
    notes = "<br>".join(escape(_capitalise(note)) for note in summary.notes)
    top = f"{html_warnings(summary.warnings)}<p><b>{escape(summary.title)}</b></p>"
    return f"<div>{top}{html_table(summary.rows)}<p>{notes}</p></div>"


def count_of(number: int, noun: str) -> str:
    """Write a number with its noun."""
    return f"{number} {noun}{'s' * (number != 1)}"


def own_anatomy(fit: Fit) -> Anatomy:
    """Return what is known without the user's files, which printing a result does not read."""
    return Anatomy(fit.layout, None, fit.layout.subject in TEMPLATES, None)


def _describe_sampling(fit: Fit) -> list[str]:
    error = fit.posterior.monte_carlo_error
    if np.isnan(error):
        return []
    size = "below 0.01" if error < 0.01 else f"{error:.2f}"
    return [f"Monte Carlo error of these probabilities: {size} (standard error)"]


def summarise(fit: Fit, anatomy: Anatomy | None = None, *, named: bool = True) -> Summary:
    """Describe a result. The title says which data were fitted if they are to be `named`."""
    from .table import make_rows

    count, chances = fit.n_dipoles, fit.posterior.n_dipoles_probability
    title = f"{count_of(count, 'dipole')} (probability {chances[count]:.2f})"
    explained = f"explained variance: {fit.assessment.explained_variance:.0%}"
    if count and len(fit.record.times) > 1 and fit.record.freqs is None:
        explained += f" over the window, {fit.gof[fit.field_peak]:.0f}% at the field's peak"
    counts = ", ".join(f"P({n}) = {p:.2f}" for n, p in enumerate(chances) if p >= 0.005)
    return Summary(
        f"{describe_data(fit)}, {title}" if named else title,
        [_cells(row, fit) for row in make_rows(fit, anatomy or own_anatomy(fit))],
        [explained, f"count: {counts}", *_describe_sampling(fit)],
        list_warnings(fit),
    )


def as_text(fit: Fit) -> str:
    """Describe a result in plain text."""
    return f"<SMCResult | {write_text(summarise(fit))}>"


def as_html(fit: Fit, anatomy: Anatomy | None = None) -> str:
    """Describe a result in HTML."""
    return write_html(summarise(fit, anatomy))
