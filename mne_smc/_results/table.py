"""Results as tables with a row per dipole."""

import json
import sqlite3
from typing import Any

import numpy as np
import pandas as pd
from mne.transforms import apply_trans

from .._core.common import Array
from .._core.estimates.presence import chance_in_sphere
from .anatomy import HEMIS, Anatomy, SubjectsDir, find_anatomy
from .dipoles import amplitudes
from .record import Fit, FitSet
from .regions import name_region, share_out

POSITIONS = [f"{frame}_{axis}_mm" for frame in ("head", "mri", "mni") for axis in "xyz"]
ORIENTATION = ["ori_x", "ori_y", "ori_z"]
DIPOLE_COLUMNS = {
    "dipole": int,
    **dict.fromkeys(POSITIONS, float),
    "hemi": object,
    "vertex": int,
    "label": object,
    "peak_time_s": float,
    "peak_amplitude_nAm": float,
    "gof_percent": float,
    "region_points": int,
    "region_radius_mm": float,
    "onset_time_s": float,
    "offset_time_s": float,
    **dict.fromkeys(ORIENTATION, float),
    "course_min_nAm": float,
    "course_max_nAm": float,
    "explained_variance": float,
    "mirror_of": float,
    "label_probabilities": object,
    "probability": float,
    "region": object,
}
#: The columns that the tables of a set have besides.
SET_COLUMNS = ("fit", "n_dipoles", "n_dipoles_probability", "cluster", "left_out")


class Probabilities(dict[str, float]):
    """A dict for a table's cell, which pandas can compare and sort, and SQLite stores as JSON."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __lt__(self, other: dict[str, float]) -> bool:
        return sorted(self.items()) < sorted(other.items())

    def __conform__(self, protocol: object) -> str | None:
        return json.dumps(self) if protocol is sqlite3.PrepareProtocol else None


def label_columns(fits: FitSet) -> list[dict[str, Any]]:
    """Return each fit's labels, with "user_" before a name that a table has for its own."""
    names = {name: name for label in fits.labels for name in label}
    for name in names.keys() & {*DIPOLE_COLUMNS, *SET_COLUMNS}:
        while names[name] in names:
            names[name] = f"user_{names[name]}"
    return [{names[name]: value for name, value in label.items()} for label in fits.labels]


def describe_position(head: Array, anatomy: Anatomy) -> dict[str, float]:
    """Return the columns of a position (head frame, m) in the three frames."""
    mri, to_mni = apply_trans(anatomy.layout.head_to_mri, head), anatomy.to_mni
    mni = np.full(3, np.nan) if to_mni is None else apply_trans(to_mni, mri)
    return dict(zip(POSITIONS, 1e3 * np.r_[head, mri, mni], strict=True))


def make_rows(fit: Fit, anatomy: Anatomy, level: float = 0.95) -> list[dict[str, Any]]:
    """Return the values of `DIPOLE_COLUMNS` for each dipole."""
    layout, found, assessment = fit.layout, fit.found, fit.assessment
    times = fit.record.times if fit.record.freqs is None else np.full(len(fit.record.times), np.nan)
    amplitude, peaks = amplitudes(found, layout.normals)[0], fit.peaks
    orientations, courses = fit.orientations, fit.courses
    shares, gof = share_out(fit, anatomy), fit.gof
    rows = []
    for k, region in enumerate(fit.find_regions(level)):
        head, point, partner = found.positions[k], found.sources[k], assessment.partners[k]
        radius = np.linalg.norm(layout.positions[region] - head, axis=1).max()
        labels = anatomy.label_probabilities(found.location_probability[k])
        rows.append(
            {
                "dipole": k + 1,
                **describe_position(head, anatomy),
                "hemi": HEMIS[layout.parts[point]] if layout.on_cortex[point] else None,
                "vertex": layout.vertices[point],
                "label": anatomy.label(point, head),
                "peak_time_s": times[peaks[k]],
                "peak_amplitude_nAm": 1e9 * amplitude[k, peaks[k]],
                "gof_percent": gof[peaks[k]],
                "region_points": len(region),
                "region_radius_mm": 1e3 * radius,
                "onset_time_s": times[assessment.spans[k, 0]],
                "offset_time_s": times[assessment.spans[k, 1]],
                **dict(zip(ORIENTATION, orientations[k], strict=True)),
                "course_min_nAm": 1e9 * courses[k].min(),
                "course_max_nAm": 1e9 * courses[k].max(),
                "explained_variance": assessment.explained_variance,
                "mirror_of": partner + 1 if partner >= 0 else np.nan,
                "label_probabilities": Probabilities(labels) or None,
                "probability": chance_in_sphere(fit.posterior, head),
                "region": name_region([shares[k]]),
            }
        )
    return rows


def make_table(rows: list[dict[str, Any]]) -> pd.DataFrame:
    """Return the table of `SMCResult.to_data_frame`."""
    return pd.DataFrame(rows, columns=list(DIPOLE_COLUMNS)).astype(DIPOLE_COLUMNS)


def make_set_table(
    fits: FitSet,
    *,
    subject: str | None = None,
    subjects_dir: SubjectsDir = None,
    parc: str | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """Return the table of `SMCResults.to_data_frame`."""
    rows, labels = [], label_columns(fits)
    anatomies: dict[int, Anatomy] = {}
    for index, (fit, label) in enumerate(zip(fits.fits, labels, strict=True)):
        if fit is None:
            continue
        if id(fit.layout) not in anatomies:
            anatomies[id(fit.layout)] = find_anatomy(fit.layout, subject, subjects_dir, parc)
        chance = fit.posterior.n_dipoles_probability[fit.n_dipoles]
        shared = {"fit": index, "n_dipoles": fit.n_dipoles, "n_dipoles_probability": chance}
        rows += [label | shared | row for row in make_rows(fit, anatomies[id(fit.layout)], level)]
    names = [key for label in labels for key in label]
    columns = dict.fromkeys(["fit", *names, "n_dipoles", "n_dipoles_probability", *DIPOLE_COLUMNS])
    return pd.DataFrame(rows, columns=list(columns)).astype(DIPOLE_COLUMNS | {"fit": int})
