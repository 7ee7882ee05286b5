"""A result in a few lines, for a terminal or a notebook."""

from html import escape
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from ._result import SMCResult

_COLUMNS = ("dipole", "x (mm)", "y (mm)", "z (mm)", "peak (nAm)", "at (ms)", "95% region")


def describe_data(result: "SMCResult") -> str:
    """Name the condition, and the window or the band."""
    span = f"{1e3 * result.times[0]:.1f} to {1e3 * result.times[-1]:.1f} ms"
    if result.freqs is not None:
        span = f"{result.freqs[0]:.1f} to {result.freqs[-1]:.1f} Hz"
    return f"{result.comment}, {span}" if result.comment else span


def _facts(result: "SMCResult") -> tuple[str, list[str], list[list[str]]]:
    count, chances = result.n_dipoles, result.n_dipoles_probability
    found = f"{count} dipole{'s' * (count != 1)} (probability {chances[count]:.2f})"
    title = f"{describe_data(result)}, {found}"
    notes = [
        "count: " + ", ".join(f"P({n}) = {p:.2f}" for n, p in enumerate(chances) if p >= 0.005),
        f"noise: scale {result.noise_scale:.2g}, {result.n_effective_samples:.1f} effective "
        f"samples, background {result.background:.2g}, gain error {result.gain_error:.1%}",
        *(f"warning: {message}" for message in result._posterior.warnings),
    ]
    rows = []
    for k, (dipole, region) in enumerate(
        zip(result._make_dipoles(), result.get_credible_regions(), strict=True)
    ):
        peak = np.abs(dipole.amplitude).argmax()
        numbers = (*1e3 * dipole.pos[0], 1e9 * dipole.amplitude[peak], 1e3 * dipole.times[peak])
        points = f"{len(region)} point{'s' * (len(region) != 1)}"
        rows.append([str(k + 1), *(f"{number:.1f}" for number in numbers), points])
        if result.freqs is not None:
            rows[-1][5] = "-"
    return title, notes, rows


def as_text(result: "SMCResult") -> str:
    """Describe a result in plain text."""
    title, notes, rows = _facts(result)
    table = [
        "  ".join(cell.rjust(len(name)) for cell, name in zip(row, _COLUMNS, strict=True))
        for row in ([list(_COLUMNS), *rows] if rows else [])
    ]
    return "\n  ".join([f"<SMCResult | {title}", *table, *notes]) + ">"


def as_html(result: "SMCResult") -> str:
    """Describe a result in HTML, in which the user's own text stays text."""
    title, notes, rows = _facts(result)
    head = "".join(f"<th>{name}</th>" for name in _COLUMNS)
    body = "".join("<tr>" + "".join(f"<td>{cell}</td>" for cell in row) + "</tr>" for row in rows)
    table = f'<table class="table"><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>'
    lines = "<br>".join(escape(note) for note in notes)
    return f"<div><b>SMCResult</b>: {escape(title)}{table if rows else ''}<p>{lines}</p></div>"
