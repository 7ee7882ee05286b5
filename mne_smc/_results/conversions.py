"""A fit's arrays as MNE's source estimates and averages."""

from typing import Any

import mne
import numpy as np

from .._core.common import Array
from .dipoles import amplitudes, head_moments
from .record import Fit


def make_stc(fit: Fit, data: Array) -> Any:
    """Return a source estimate that starts with the window, from a row per source point."""
    return fit.layout.make_stc(data, fit.record.times[0], 1 / fit.info["sfreq"])


def make_courses_stc(fit: Fit, vector: bool, std: bool) -> Any:
    """Return the source estimate of `SMCResult.get_time_courses`."""
    found, normals = fit.found, fit.layout.normals
    if vector and std:  # The same at all times.
        covariance = head_moments(found, normals)[1]
        values = np.sqrt(covariance.diagonal(axis1=1, axis2=2))[..., None]
    elif vector:
        values = fit.moments
    elif std:
        values = fit.amplitude_std
    else:
        values = amplitudes(found, normals)[0]
    n_points, n_times = len(fit.layout.vertices), len(fit.record.times)
    data = np.zeros((n_points, 3, n_times) if vector else (n_points, n_times))
    data[found.sources] = values
    return make_stc(fit, data)


def make_evoked(fit: Fit, data: Array) -> mne.Evoked:
    """Return an average like the fitted one, from a row per fitted channel."""
    record = fit.record
    evoked = mne.EvokedArray(
        data, fit.info, comment=record.comment, nave=record.nave, verbose="error"
    )
    return evoked.shift_time(record.times[0], relative=False).apply_proj(verbose="error")
