"""All the pictures of a result in an ``mne.Report``."""

from typing import Any

import matplotlib.pyplot as plt
import mne
import pandas as pd
from matplotlib.figure import Figure

from .._inputs.channels import check_type
from .._results.anatomy import SubjectsDir, find_subject, mri_to_mni
from .._results.result import SMCResult, fit_of
from .._results.summary import describe_data
from ._compare import plot_comparison
from ._cortex import Backend, find_cortex, plot_cortex
from ._curves import plot_count, plot_fields, plot_history, plot_time_courses
from ._volume import plot_locations, plot_mri


def _as_html(table: pd.DataFrame) -> str:
    shown = table.dropna(axis=1, how="all").round({"peak_time_s": 4})
    shown = shown.round({name: 2 for name in shown.columns if name != "peak_time_s"})
    html = shown.to_html(index=False, border=0, classes="table table-sm", justify="left", na_rep="")
    return f'<div class="table-responsive">{html}</div>'


def add_to_report(
    report: mne.Report,
    result: SMCResult,
    *,
    evoked: mne.Evoked | None = None,
    forward: mne.Forward | None = None,
    noise_cov: mne.Covariance | None = None,
    title: str | None = None,
    subject: str | None = None,
    subjects_dir: SubjectsDir = None,
    backend: Backend = "auto",
) -> mne.Report:
    """Add a section with the table of dipoles and every picture that applies.

    Parameters
    ----------
    report : mne.Report
        The report, which is changed in place.
    result : SMCResult
        The fit.
    evoked, forward, noise_cov
        The inputs of that fit. With all three, dSPM and sLORETA are shown too.
    title : str | None
        The section's title; by default the condition and the window.
    subject, subjects_dir, backend
        As in :func:`plot_cortex`; by default the report's subject and folder.

    Returns
    -------
    report : mne.Report
        The same report.
    """
    check_type("report", report, mne.Report, "an mne.Report")
    fit = fit_of(result)
    given = [value is not None for value in (evoked, forward, noise_cov)]
    if any(given) and not all(given):
        raise ValueError("The comparison needs evoked, forward and noise_cov. Pass all or none.")
    subject, subjects_dir = subject or report.subject, subjects_dir or report.subjects_dir
    folder = find_subject(fit.layout, subject, subjects_dir)
    section = title or f"Dipoles: {describe_data(fit)}"
    place = {"section": section, "tags": ("smc",)}
    anatomy: dict[str, Any] = {"subject": subject, "subjects_dir": subjects_dir}

    def add(name: str, figure: Figure) -> None:
        report.add_figure(figure, name, **place)
        plt.close(figure)

    table = _as_html(result.to_data_frame(**anatomy)) if fit.n_dipoles else ""
    report.add_html(result._repr_html_() + table, "Summary", **place)
    add("Number of dipoles", plot_count(result, show=False))
    add("Locations", plot_locations(result, show=False))
    if find_cortex(fit, subject, subjects_dir):
        add(
            "Cortex", plot_cortex(result, **anatomy, backend=backend, interactive=False, show=False)
        )
    if fit.layout.find_lattice() is not None:
        if folder and (folder / "mri/T1.mgz").exists():
            add("MRI", plot_mri(result, **anatomy, show=False))
        elif mri_to_mni(fit.layout, folder) is not None:
            add("Glass brain", plot_mri(result, **anatomy, mode="glass", show=False))
    add("Time courses", plot_time_courses(result, show=False))
    add("Fields", plot_fields(result, show=False))
    if all(given):
        inputs = evoked, forward, noise_cov
        figure, peaks = plot_comparison(result, *inputs, **anatomy, backend=backend, show=False)
        add("Beside dSPM and sLORETA", figure)
        report.add_html(_as_html(peaks), "Peaks", **place)
    add("Tempering", plot_history(result, show=False))
    return report
