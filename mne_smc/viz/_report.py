"""All the pictures of a result, or of a set of results, in an ``mne.Report``."""

import re
from collections import Counter
from contextlib import suppress
from html import escape
from typing import Any

import matplotlib.pyplot as plt
import mne
import pandas as pd
from matplotlib.figure import Figure

from .._inputs.channels import check_type
from .._inputs.layout import Layout
from .._results.anatomy import Anatomy, SubjectsDir, find_anatomy
from .._results.result import SMCResult, fit_of
from .._results.results import SMCResults, fits_of
from .._results.sets.frame import finished
from .._results.summary import as_html, describe_data, describe_place, html_table, write_numbers
from .._results.table import label_columns
from ._clusters import draw_clusters
from ._compare import plot_comparison
from ._cortex import Backend, find_cortex, plot_cortex
from ._curves import plot_count, plot_fields, plot_history, plot_time_courses
from ._volume import plot_locations, plot_mri


class _Section:
    """A place in a report."""

    def __init__(self, report: mne.Report, title: str) -> None:
        self._report, self._place = report, {"section": title, "tags": ("smc",)}

    def add(self, name: str, content: Figure | str) -> None:
        if isinstance(content, str):
            self._report.add_html(content, name, **self._place)
        else:
            self._report.add_figure(content, name, **self._place)
            plt.close(content)


def _choose_anatomy(
    layout: Layout, report: mne.Report, subject: str | None, subjects_dir: SubjectsDir
) -> Anatomy:
    """Insist on what the caller named. A report's own subject may be a mere title."""
    for name in (subject or report.subject, subject):
        with suppress(FileNotFoundError, ValueError):
            return find_anatomy(layout, name, subjects_dir or report.subjects_dir)
    return find_anatomy(layout, subject, subjects_dir or (report.subjects_dir if subject else None))


def _as_arguments(anatomy: Anatomy) -> dict[str, Any]:
    folder = anatomy.folder
    return {"subject": folder.name, "subjects_dir": folder.parent} if folder else {}


def _peaks_table(peaks: pd.DataFrame) -> str:
    """List the peaks of dSPM and sLORETA. The dipoles stand in the summary already."""
    return html_table(
        [
            {
                "method": row["method"],
                "head x, y, z (mm)": write_numbers(*(row[f"head_{axis}_mm"] for axis in "xyz")),
                "at (ms)": write_numbers(1e3 * row["peak_time_s"]),
                "to the nearest dipole (mm)": write_numbers(row["to_nearest_dipole_mm"]),
            }
            for row in peaks.to_dict("records")
            if row["method"] != "SMC"
        ]
    )


def _add_set(section: _Section, results: SMCResults, anatomy: Anatomy, limits: Any) -> None:
    clusters, members = results.get_clusters(
        **_as_arguments(anatomy), **limits, return_members=True
    )
    summary = [
        {
            "cluster": str(row["cluster"]),
            "spikes": str(row["n_spikes"]),
            **describe_place(row),
            "spread (mm)": write_numbers(row["spread_mm"]),
            "orientation": write_numbers(*(row[f"ori_{axis}"] for axis in "xyz"), digits=2),
            "median peak (nAm)": write_numbers(row["peak_amplitude_nAm"], digits=0),
        }
        for row in clusters.to_dict("records")
    ]
    reasons = Counter(why.split(":")[0] for why in members["left_out"] if why)
    left_out = ", ".join(f"{why} ({count})" for why, count in reasons.most_common()) or "nothing"
    n_doubtful = sum(bool(result.warnings) for result in results if result)
    notes = (
        f"<p>{len(results)} fits, {n_doubtful} with a warning. Left out: {escape(left_out)}.<br>"
        "mne-smc is research software, not a medical device.</p>"
    )
    section.add("Clusters", (html_table(summary) or "<p>No cluster was found.</p>") + notes)
    section.add("Locations", draw_clusters(clusters, members, anatomy))

    labels = label_columns(fits_of(results))
    names = dict.fromkeys(name for label in labels for name in label)
    details = [
        {
            "fit": str(row["fit"]),
            **{_heading(name): _text(labels[row["fit"]].get(name, "")) for name in names},
            **describe_place(row),
            "95% radius (mm)": write_numbers(row["region_radius_mm"]),
            "peak (nAm)": write_numbers(row["peak_amplitude_nAm"], digits=0),
            "explained variance (%)": write_numbers(100 * row["explained_variance"], digits=0),
            "cluster": str(row["cluster"] or ""),
            "why left out": row["left_out"],
        }
        for row in members.to_dict("records")
    ]
    section.add("Fits", f"<details><summary>Every dipole</summary>{html_table(details)}</details>")


def _heading(name: Any) -> str:
    return re.sub(r"_s$", " (s)", str(name)).replace("_", " ")


def _text(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def add_to_report(
    report: mne.Report,
    result: SMCResult | SMCResults,
    *,
    evoked: mne.Evoked | None = None,
    forward: mne.Forward | None = None,
    noise_cov: mne.Covariance | None = None,
    title: str | None = None,
    subject: str | None = None,
    subjects_dir: SubjectsDir = None,
    backend: Backend = "auto",
    **limits: Any,
) -> mne.Report:
    """Add a section with the table of dipoles and every picture that applies.

    For a set of results, it holds their clusters, the picture of :func:`plot_clusters` and why
    each dipole was left out.

    Parameters
    ----------
    report : mne.Report
        The report, which is changed in place.
    result : SMCResult | SMCResults
        The fit, or the fits.
    evoked, forward, noise_cov
        The inputs of a single fit. With all three, dSPM and sLORETA are shown too.
    title : str | None
        The section's title; by default the condition and the window.
    subject, subjects_dir, backend
        As in :func:`plot_cortex`; by default the report's subject and folder, if that
        subject has the source space's anatomy.
    **limits
        For a set, the acceptance limits of :meth:`mne_smc.SMCResults.get_clusters`.

    Returns
    -------
    report : mne.Report
        The same report.
    """
    check_type("report", report, mne.Report, "an mne.Report")
    given = [value is not None for value in (evoked, forward, noise_cov)]
    if isinstance(result, SMCResults):
        if any(given):
            raise ValueError("The comparison is for a single fit. Leave out its three inputs.")
        known = _choose_anatomy(finished(fits_of(result))[0].layout, report, subject, subjects_dir)
        _add_set(_Section(report, title or f"Dipoles: {len(result)} fits"), result, known, limits)
        return report

    fit = fit_of(result)
    if limits:
        raise TypeError(f"{next(iter(limits))!r} is not an argument for a single result.")
    if any(given) and not all(given):
        raise ValueError("The comparison needs evoked, forward and noise_cov. Pass all or none.")
    known = _choose_anatomy(fit.layout, report, subject, subjects_dir)
    anatomy = _as_arguments(known)
    add = _Section(report, title or f"Dipoles: {describe_data(fit)}").add
    add("Summary", as_html(fit, known))
    add("Number of dipoles", plot_count(result, show=False))
    if known.t1 is not None:
        add("MRI", plot_mri(result, **anatomy, show=False))
    if known.to_mni is not None:
        add("Glass brain", plot_mri(result, **anatomy, mode="glass", show=False))
    if known.t1 is None and known.to_mni is None:
        add("Locations", plot_locations(result, show=False))
    if find_cortex(fit, anatomy.get("subject"), anatomy.get("subjects_dir")):
        add(
            "Cortex", plot_cortex(result, **anatomy, backend=backend, interactive=False, show=False)
        )
    add("Time courses", plot_time_courses(result, show=False))
    add("Fields", plot_fields(result, show=False))
    if all(given):
        inputs = evoked, forward, noise_cov
        figure, peaks = plot_comparison(result, *inputs, **anatomy, backend=backend, show=False)
        add("Beside dSPM and sLORETA", figure)
        add("Peaks of dSPM and sLORETA", _peaks_table(peaks))
    add("Tempering", plot_history(result, show=False))
    return report
