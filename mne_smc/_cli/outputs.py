"""What the commands print and write."""

import re
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from .._core.common import Array
from .._results.anatomy import find_anatomy
from .._results.result import SMCResult, fit_of
from .._results.results import SMCResults
from .targets import Stage, Targets

#: Text that a spreadsheet would run as a formula. A plain signed number is none.
_FORMULA = re.compile(r"(?![+-]\d+(\.\d+)?\Z)(\s*[=+@-]|[\t\r])")


def print_table(table: pd.DataFrame) -> None:
    """Print a table with a column per row, which fits a terminal better than the other way."""
    table = table.dropna(axis=1, how="all")
    maps = table.pop("label_probabilities") if "label_probabilities" in table else []

    def write(heading: str, value: Any) -> str:
        if isinstance(value, float):
            return f"{value:.{1 if heading.endswith(('_mm', '_nAm', '_percent')) else 3}f}"
        return str(value)

    cells = {name: [write(name, value) for value in column] for name, column in table.items()}
    print(pd.DataFrame(cells).T.to_string(header=False))
    for number, labels in enumerate(maps, 1):
        if isinstance(labels, dict):
            likeliest = [f"{name} {chance:.0%}" for name, chance in labels.items()][:3]
            print(f"The map of dipole {number}: {', '.join(likeliest)}")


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


def _write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table, with the apostrophe by which spreadsheets know text before any formula."""

    def as_text(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value

    table = table.rename(columns=as_text)
    for name in table.select_dtypes(exclude="number"):
        table[name] = table[name].map(as_text)
    table.to_csv(path, index=False)


def write_report(
    result: SMCResult | SMCResults, targets: Targets, stage: Stage, **options: Any
) -> None:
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
    if len(clusters):
        print_table(clusters)
    else:
        print("No cluster was found.")
    for ending, table in (("-clusters.csv", clusters), ("-dipoles.csv", members)):
        _write_csv(table, stage(targets.others[ending]))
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
