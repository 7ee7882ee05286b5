"""All the pictures of a result, or of a set of results, in an ``mne.Report``."""

from contextlib import suppress
from html import escape
from inspect import signature
from typing import Any

import matplotlib.pyplot as plt
import mne
import pandas as pd
from matplotlib.figure import Figure

from .._inputs.channels import check_type
from .._inputs.layout import Layout
from .._results.anatomy import Anatomy, SubjectsDir, find_anatomy
from .._results.group import SMCGroup, study_of
from .._results.methods import REFERENCES, describe_methods
from .._results.record import Fit
from .._results.result import SMCResult, fit_of
from .._results.results import SMCResults, fits_of
from .._results.set_summary import are_components
from .._results.sets.clusters import Limits
from .._results.sets.frame import finished
from .._results.summary import describe_data, html_table, summarise, write_html, write_numbers
from ._compare import plot_comparison
from ._cortex import Backend, find_cortex, plot_cortex
from ._curves import plot_count, plot_history, plot_time_courses
from ._fields import plot_fields
from ._group_report import describe_group_methods, group_parts
from ._mri import plot_mri
from ._set_report import cluster_parts, component_parts
from ._volume import plot_locations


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


def _methods(fit: Fit, n_fits: int = 1, more: str = "") -> str:
    references = "".join(f"<li>{escape(reference)}</li>" for reference in REFERENCES)
    return f"<p>{escape(describe_methods(fit, n_fits) + more)}</p><ul>{references}</ul>"


def _describe_limits(limits: dict[str, Any]) -> str:
    defaults = signature(SMCResults.get_clusters).parameters
    used = {name: limits.get(name, defaults[name].default) for name in Limits.__annotations__}
    return (
        f" A dipole was kept if its fit explained at least {used['min_explained_variance']:.0%} of "
        f"the variance, its field had at least {used['min_share']:.0%} of the power of the "
        f"strongest, its 95% region lay within {1e3 * used['max_region_radius']:g} mm, and its "
        f"peak was between {1e9 * used['min_moment']:g} and {1e9 * used['max_moment']:g} nAm. "
        f"Clusters of at least {used['min_spikes']} fits were found with a Gaussian mixture, in "
        "which each dipole has its own uncertainty."
    )


def _add_set(
    report: mne.Report, title: str | None, results: SMCResults, anatomy: Anatomy, limits: Any
) -> None:
    fits = fits_of(results)
    done = finished(fits)
    if are_components(fits):
        section = _Section(report, title or "Dipoles of ICA components")
        parts, more = component_parts(fits, anatomy, limits), ""
    else:
        section = _Section(report, title or f"Dipoles: {len(results)} fits")
        tables = results.get_clusters(**_as_arguments(anatomy), **limits, return_members=True)
        parts, more = cluster_parts(fits, tables[0], tables[1], anatomy), _describe_limits(limits)
    for name, content in parts:
        section.add(name, content)
    section.add("Methods", _methods(done[0], len(done), more))


def add_to_report(
    report: mne.Report,
    result: SMCResult | SMCResults | SMCGroup,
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

    It opens with the warnings, the table and the data beside the fit, and ends with a paragraph
    for a paper's methods. For a set of results, it holds their clusters, each fit's data and why
    each dipole was left out. For an ICA's components, it holds :func:`plot_components` and a table.

    Parameters
    ----------
    report : mne.Report
        The report, which is changed in place.
    result : SMCResult | SMCResults | SMCGroup
        The fit, or the fits. A group also gets :func:`plot_group` and its tests.
    evoked, forward, noise_cov
        The inputs of a single fit. With all three, dSPM and sLORETA are shown too.
    title : str | None
        The section's title; by default the condition and the window.
    subject, subjects_dir, backend
        As in :func:`plot_cortex`; by default the report's subject and folder, if that
        subject has the source space's anatomy.
    **limits
        For a set, the acceptance limits of :meth:`mne_smc.SMCResults.get_clusters`. For
        components, ``max_residual_variance``. For a group, the ``contrasts`` of
        :func:`plot_group`.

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
        _add_set(report, title, result, known, limits)
        return report

    study, contrasts = None, None
    if isinstance(result, SMCGroup):
        study, contrasts, result = study_of(result), limits.pop("contrasts", None), result.result
    fit = fit_of(result)
    if limits:
        raise TypeError(f"{next(iter(limits))!r} is not an argument for a single result.")
    if any(given) and not all(given):
        raise ValueError("The comparison needs evoked, forward and noise_cov. Pass all or none.")
    known = _choose_anatomy(fit.layout, report, subject, subjects_dir)
    anatomy = _as_arguments(known)
    add = _Section(report, title or f"Dipoles: {describe_data(fit)}").add
    add("Summary", write_html(summarise(fit, known, named=title is not None)))
    for name, content in group_parts(study, known, contrasts) if study else ():
        add(name, content)
    add("Fields", plot_fields(result, show=False))
    if known.t1 is not None:
        add("MRI", plot_mri(result, **anatomy, show=False))
    if known.to_mni is not None:
        add("Glass brain", plot_mri(result, **anatomy, mode="glass", show=False))
    if known.t1 is None and known.to_mni is None:
        add("Locations", plot_locations(result, show=False))
    if find_cortex(fit.layout, anatomy.get("subject"), anatomy.get("subjects_dir")):
        add(
            "Cortex", plot_cortex(result, **anatomy, backend=backend, interactive=False, show=False)
        )
    add("Time courses", plot_time_courses(result, show=False))
    add("Number of dipoles", plot_count(result, show=False))
    if all(given):
        inputs = evoked, forward, noise_cov
        figure, peaks = plot_comparison(result, *inputs, **anatomy, backend=backend, show=False)
        add("Beside dSPM and sLORETA", figure)
        add("Peaks of dSPM and sLORETA", _peaks_table(peaks))
    add("Tempering", plot_history(result, show=False))
    add("Methods", _methods(fit, more=describe_group_methods(study) if study else ""))
    return report
