"""A result in a few lines, for a terminal, a notebook or a report."""

import re
from html import escape
from typing import Any

import numpy as np

from .._inputs.layout import TEMPLATES
from .anatomy import Anatomy
from .record import Fit

#: Labels less probable than this are not listed.
FAINTEST_LABEL = 0.05


def describe_data(fit: Fit) -> str:
    """Name the condition, and the window or the band."""
    span = f"{1e3 * fit.record.times[0]:.1f} to {1e3 * fit.record.times[-1]:.1f} ms"
    if fit.record.freqs is not None:
        span = f"{fit.record.freqs[0]:.1f} to {fit.record.freqs[-1]:.1f} Hz"
    return f"{fit.record.comment}, {span}" if fit.record.comment else span


def write_numbers(*values: float, digits: int = 1) -> str:
    """Write numbers side by side, or nothing if they are unknown."""
    if np.isnan(values).any():
        return ""
    return " ".join(f"{value:z{digits + 4}.{digits}f}" for value in values)


def describe_place(row: dict[str, Any]) -> dict[str, str]:
    """Return the cells for a row's position and label, by heading."""
    return {
        "head x, y, z (mm)": write_numbers(*(row[f"head_{axis}_mm"] for axis in "xyz")),
        "MNI (mm)": write_numbers(*(row[f"mni_{axis}_mm"] for axis in "xyz"), digits=0),
        "label": row["label"] if isinstance(row["label"], str) else "",
    }


def _cells(row: dict[str, Any], in_full: bool) -> dict[str, str]:
    timing = (1e3 * row[f"{when}_time_s"] for when in ("onset", "peak", "offset"))
    cells = {
        "dipole": str(row["dipole"]),
        **describe_place(row),
        "95% radius (mm)": write_numbers(row["region_radius_mm"]),
        "peak (nAm)": write_numbers(row["peak_amplitude_nAm"]),
        "onset, peak, offset (ms)": write_numbers(*timing),
        "mirror of": write_numbers(row["mirror_of"], digits=0),
    }
    if in_full:
        labels = (row["label_probabilities"] or {}).items()
        cells["fit at the peak (%)"] = write_numbers(row["gof_percent"], digits=0)
        cells["labels of the map"] = ", ".join(
            f"{name} {chance:.0%}" for name, chance in labels if chance >= FAINTEST_LABEL
        )
    return cells


def _columns(rows: list[dict[str, str]]) -> list[list[str]]:
    """Return each column that is not empty, with its heading first."""
    headings = [name for name in (rows[0] if rows else ()) if any(row[name] for row in rows)]
    return [[name, *(row[name] for row in rows)] for name in headings]


def _html_cell(text: str) -> str:
    if re.fullmatch(r"[-\d. ]+", text):  # A browser would squeeze and wrap padded numbers.
        text = text.replace(" ", "\N{FIGURE SPACE}")
    return f"<td>{escape(text)}</td>"


def html_table(rows: list[dict[str, str]]) -> str:
    """Write rows of cells by heading as a table, in which the user's own text stays text."""
    if not rows:
        return ""
    headings, *lines = zip(*_columns(rows), strict=True)
    head = "".join(f"<th>{escape(name[:1].upper() + name[1:])}</th>" for name in headings)
    body = "".join(f"<tr>{''.join(map(_html_cell, line))}</tr>" for line in lines)
    table = f"<thead><tr>{head}</tr></thead><tbody>{body}</tbody>"
    return f'<div class="table-responsive"><table class="table table-sm">{table}</table></div>'


def _facts(
    fit: Fit, anatomy: Anatomy | None, in_full: bool
) -> tuple[str, list[str], list[dict[str, str]]]:
    from .table import make_rows

    count, chances = fit.n_dipoles, fit.posterior.n_dipoles_probability
    found = f"{count} dipole{'s' * (count != 1)} (probability {chances[count]:.2f})"
    notes = [
        f"explained variance: {fit.assessment.explained_variance:.0%}",
        "count: " + ", ".join(f"P({n}) = {p:.2f}" for n, p in enumerate(chances) if p >= 0.005),
        f"noise: scale {fit.found.noise_scale:.2g}, "
        f"{fit.posterior.n_effective_samples:.1f} effective samples, "
        f"background {fit.posterior.background:.2g}, gain error {fit.posterior.gain_error:.1%}",
        *(f"warning: {message}" for message in fit.posterior.warnings),
    ]
    # Printing a result reads none of the user's files, so only the template is known.
    anatomy = anatomy or Anatomy(fit.layout, None, fit.layout.subject in TEMPLATES, None)
    rows = [_cells(row, in_full) for row in make_rows(fit, anatomy)]
    return f"{describe_data(fit)}, {found}", notes, rows


def as_text(fit: Fit) -> str:
    """Describe a result in plain text."""
    title, notes, rows = _facts(fit, None, in_full=False)
    columns = [[cell.rjust(max(map(len, cells))) for cell in cells] for cells in _columns(rows)]
    table = ["  ".join(line) for line in zip(*columns, strict=True)]
    return "\n  ".join([f"<SMCResult | {title}", *table, *notes]) + ">"


def as_html(fit: Fit, anatomy: Anatomy | None = None) -> str:
    """Describe a result in HTML."""
    title, notes, rows = _facts(fit, anatomy, in_full=True)
    lines = "<br>".join(escape(note) for note in notes)
    return f"<div><b>SMCResult</b>: {escape(title)}{html_table(rows)}<p>{lines}</p></div>"
