"""What the commands print and write."""

import re
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from .._core.common import Array
from .._results.anatomy import find_anatomy
from .._results.regions import EYES
from .._results.result import SMCResult, fit_of
from .._results.results import SMCResults, fits_of
from .._results.set_summary import summarise_clusters
from .._results.summary import describe_span, summarise, write_position, write_text
from .._results.table import POSITIONS
from .._template.regions import place_of
from .targets import Saved, Stage, Targets

#: Labels that have less of a map than this are not listed.
FAINTEST_LABEL = 0.2
#: The summary shows the first two, and the labels' probabilities get lines of their own.
_NOT_IN_DETAILS = ["region", "probability", "label_probabilities"]
#: Text that a spreadsheet would run as a formula. A plain signed number is none.
_FORMULA = re.compile(r"(?![+-]\d+(\.\d+)?\Z)(\s*[=+@-]|[\t\r])")


def _write_cell(heading: str, row: dict[str, Any]) -> str:
    value = row[heading]
    if heading == "label":
        names = place_of(value if isinstance(value, str) else None) or ()
        return value if next(filter(None, names), None) == row["region"] else "-"
    if heading in POSITIONS:
        return write_position(value, radius=row["region_radius_mm"]).strip()
    if isinstance(value, float):
        return f"{value:z.{1 if heading.endswith(('_mm', '_nAm', '_percent')) else 3}f}"
    return str(value)


def print_details(table: pd.DataFrame, noun: str) -> None:
    """Print a line for each column of a table, except those that its summary has shown."""
    rows = table.to_dict("records")
    names = table.dropna(axis=1, how="all").columns.drop(_NOT_IN_DETAILS, errors="ignore")
    cells = {name: [_write_cell(name, row) for row in rows] for name in names}
    note = ' (the atlas label is "-" unless it holds half of the map)' * ("label" in cells)
    print(f"Details of each {noun}{note}:")
    print(pd.DataFrame(cells).T.to_string(header=False))
    for number, row in enumerate(rows, 1):
        labels = (row.get("label_probabilities") or {}).items()
        likeliest = [f"{name} {chance:.0%}" for name, chance in labels if chance >= FAINTEST_LABEL]
        if likeliest and row["region"] != EYES:
            print(f"The map of dipole {number}: {', '.join(likeliest)}")
    print()


def print_result(result: SMCResult, **anatomy: Any) -> None:
    """Print the report's summary, and then the other columns of the table."""
    fit = fit_of(result)
    # The command has named the condition already.
    summary = summarise(fit, find_anatomy(fit.layout, **anatomy), named=False)
    print(f"\n{write_text(summary._replace(title=f'{describe_span(fit)}, {summary.title}'))}\n")
    if fit.n_dipoles:
        print_details(result.to_data_frame(**anatomy), "dipole")
    else:
        print("No dipole was found.")


def print_errors(found: list[mne.Dipole], truth: list[mne.Dipole]) -> None:
    """Print each true position beside the nearest one that was found."""

    def write(position: Array) -> str:
        return "".join(f"{coordinate:7.1f}" for coordinate in position)

    print(f"{'true position (mm)':>21}{'nearest found (mm)':>24}{'error (mm)':>13}")
    if not found:
        return
    positions = 1e3 * np.array([dipole.pos[0] for dipole in found])
    for dipole in truth:
        true = 1e3 * dipole.pos[0]
        errors = np.linalg.norm(positions - true, axis=1)
        print(f"{write(true)}   {write(positions[errors.argmin()])}{errors.min():13.1f}")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table, with the apostrophe by which spreadsheets know text before any formula."""

    def as_text(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value

    table = table.rename(columns=as_text)
    for name in table.select_dtypes(exclude="number"):
        table[name] = table[name].map(as_text)
    table.to_csv(path, index=False)


def write_report(result: Saved, targets: Targets, stage: Stage, **options: Any) -> None:
    """Write the report, if one is wanted."""
    if targets.report is None:
        return
    import matplotlib

    matplotlib.use("agg")
    from ..viz import add_to_report

    with mne.use_log_level("warning"):
        report = add_to_report(mne.Report(title="mne-smc"), result, **options)
        report.save(stage(targets.report), open_browser=False)


def write_set(results: SMCResults, targets: Targets, stage: Stage, **anatomy: Any) -> None:
    """Print the clusters, and write their tables, the images that apply, and the report."""
    clusters, members = results.get_clusters(**anatomy, return_members=True)
    print(f"\n{write_text(summarise_clusters(fits_of(results), clusters, members))}\n")
    if len(clusters):
        print_details(clusters, "cluster")
    for ending, table in (("-clusters.csv", clusters), ("-dipoles.csv", members)):
        write_csv(table, stage(targets.others[ending]))
    layout = fit_of(next(result for result in results if result)).layout
    has_mri = find_anatomy(layout, **anatomy).t1 is not None
    kinds: list[Any] = []
    if has_mri or layout.find_lattice():
        kinds.append("map")
    if has_mri:  # Dipoles lie between the source points, so they need the MRI's finer grid.
        kinds.append("dipoles")
    for kind in kinds:
        path = stage(targets.others[f"-{kind}.nii.gz"])
        results.to_nifti(path, kind=kind, mri_resolution=has_mri, **anatomy)
    write_report(results, targets, stage, **anatomy)
