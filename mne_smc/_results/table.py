"""A result as a table with a row per dipole."""

import numpy as np
import pandas as pd
from mne.transforms import apply_trans

from .anatomy import HEMIS, SubjectsDir, cortex_label, find_subject, mri_to_mni, volume_label
from .record import Fit

_POSITIONS = [f"{frame}_{axis}_mm" for frame in ("head", "mri", "mni") for axis in "xyz"]
COLUMNS = {
    "dipole": int,
    **dict.fromkeys(_POSITIONS, float),
    "hemi": object,
    "vertex": int,
    "label": object,
    "peak_time_s": float,
    "peak_amplitude_nAm": float,
    "gof_percent": float,
    "region_points": int,
    "region_radius_mm": float,
}


def make_table(
    fit: Fit,
    subject: str | None,
    subjects_dir: SubjectsDir,
    parc: str | None,
    level: float,
) -> pd.DataFrame:
    """Return the table of `SMCResult.to_data_frame`."""
    layout = fit.layout
    folder = find_subject(layout, subject, subjects_dir)
    to_mni = mri_to_mni(layout, folder)
    rows, dipoles = [], fit.make_dipoles()
    for k, region in enumerate(fit.find_regions(level)):
        dipole, point = dipoles[k], fit.found.sources[k]
        head, vertex = dipole.pos[0], layout.vertices[point]
        mri = apply_trans(layout.head_to_mri, head)
        mni = np.full(3, np.nan) if to_mni is None else apply_trans(to_mni, mri)
        hemi = HEMIS[layout.parts[point]] if layout.on_cortex[point] else None
        label = None
        if folder:
            label = (
                cortex_label(folder, hemi, vertex, parc)
                if hemi
                else volume_label(folder, mri, parc)
            )
        peak = np.abs(dipole.amplitude).argmax()
        time = dipole.times[peak] if fit.record.freqs is None else np.nan
        radius = np.linalg.norm(layout.positions[region] - head, axis=1).max()
        place = (*1e3 * np.r_[head, mri, mni], hemi, vertex, label)
        activity = (time, 1e9 * dipole.amplitude[peak], dipole.gof[peak])
        rows.append((k + 1, *place, *activity, len(region), 1e3 * radius))
    return pd.DataFrame(rows, columns=list(COLUMNS)).astype(COLUMNS)
