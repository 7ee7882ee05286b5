"""A result in a few lines, for a terminal or a notebook."""

from html import escape

import numpy as np

from .record import Fit

_COLUMNS = ("dipole", "x (mm)", "y (mm)", "z (mm)", "peak (nAm)", "at (ms)", "95% region")


def describe_data(fit: Fit) -> str:
    """Name the condition, and the window or the band."""
    span = f"{1e3 * fit.record.times[0]:.1f} to {1e3 * fit.record.times[-1]:.1f} ms"
    if fit.record.freqs is not None:
        span = f"{fit.record.freqs[0]:.1f} to {fit.record.freqs[-1]:.1f} Hz"
    return f"{fit.record.comment}, {span}" if fit.record.comment else span


def _facts(fit: Fit) -> tuple[str, list[str], list[list[str]]]:
    count, chances = fit.n_dipoles, fit.posterior.n_dipoles_probability
    found = f"{count} dipole{'s' * (count != 1)} (probability {chances[count]:.2f})"
    title = f"{describe_data(fit)}, {found}"
    notes = [
        "count: " + ", ".join(f"P({n}) = {p:.2f}" for n, p in enumerate(chances) if p >= 0.005),
        f"noise: scale {fit.found.noise_scale:.2g}, "
        f"{fit.posterior.n_effective_samples:.1f} effective samples, "
        f"background {fit.posterior.background:.2g}, gain error {fit.posterior.gain_error:.1%}",
        *(f"warning: {message}" for message in fit.posterior.warnings),
    ]
    rows = []
    for k, (dipole, region) in enumerate(zip(fit.make_dipoles(), fit.find_regions(), strict=True)):
        peak = np.abs(dipole.amplitude).argmax()
        numbers = (*1e3 * dipole.pos[0], 1e9 * dipole.amplitude[peak], 1e3 * dipole.times[peak])
        points = f"{len(region)} point{'s' * (len(region) != 1)}"
        rows.append([str(k + 1), *(f"{number:.1f}" for number in numbers), points])
        if fit.record.freqs is not None:
            rows[-1][5] = "-"
    return title, notes, rows


def as_text(fit: Fit) -> str:
    """Describe a result in plain text."""
    title, notes, rows = _facts(fit)
    table = [
        "  ".join(cell.rjust(len(name)) for cell, name in zip(row, _COLUMNS, strict=True))
        for row in ([list(_COLUMNS), *rows] if rows else [])
    ]
    return "\n  ".join([f"<SMCResult | {title}", *table, *notes]) + ">"


def as_html(fit: Fit) -> str:
    """Describe a result in HTML, in which the user's own text stays text."""
    title, notes, rows = _facts(fit)
    head = "".join(f"<th>{name}</th>" for name in _COLUMNS)
    body = "".join("<tr>" + "".join(f"<td>{cell}</td>" for cell in row) + "</tr>" for row in rows)
    table = f'<table class="table"><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>'
    lines = "<br>".join(escape(note) for note in notes)
    return f"<div><b>SMCResult</b>: {escape(title)}{table if rows else ''}<p>{lines}</p></div>"
