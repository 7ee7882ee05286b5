"""The amplitudes and latencies of a group's waveforms, as a tidy table."""

import numpy as np
import pandas as pd

from ..._inputs.recording import find_window
from ..study import Study

MODES = ("auto", "pos", "neg", "abs")


def choose_samples(study: Study, tmin: float | None, tmax: float | None) -> slice:
    """Return the samples between two times, which by default are the ends of the fit's window."""
    fitted, sfreq = study.fit.record.times, study.fit.info["sfreq"]
    first, last = (
        (float(fitted[0]) if tmin is None else tmin),
        (float(fitted[-1]) if tmax is None else tmax),
    )
    return find_window(study.times, sfreq, first, last)


def measure(study: Study, tmin: float | None, tmax: float | None, mode: str) -> pd.DataFrame:
    """Return the table of `SMCGroup.to_data_frame`."""
    if mode not in MODES:
        raise ValueError(f"mode must be one of {MODES}, got {mode!r}.")
    window = choose_samples(study, tmin, tmax)
    values = 1e9 * study.waveforms[..., window]
    if mode == "auto":
        grand = values.mean(axis=(0, 1))
        heights = values * np.where(grand.max(axis=1) >= -grand.min(axis=1), 1, -1)[:, None]
    else:
        heights = {"pos": np.positive, "neg": np.negative, "abs": np.abs}[mode](values)
    peaks = heights.argmax(axis=3)
    levels = study.subjects, study.conditions, range(1, study.fit.n_dipoles + 1)
    columns = {
        "nave": np.repeat(study.nave, study.fit.n_dipoles),
        "mean_amplitude_nAm": values.mean(axis=3).ravel(),
        "peak_amplitude_nAm": np.take_along_axis(values, peaks[..., None], axis=3).ravel(),
        "peak_time_s": study.times[window][peaks].ravel(),
    }
    rows = pd.MultiIndex.from_product(levels, names=["subject", "condition", "dipole"])
    return pd.DataFrame(columns, rows).reset_index()
