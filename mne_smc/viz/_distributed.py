"""dSPM and sLORETA for the data of a fit, as MNE computes them by default."""

import mne
import numpy as np
import pandas as pd
from mne.minimum_norm import apply_inverse, make_inverse_operator

from .._core.common import Array
from .._inputs.layout import is_fixed
from .._inputs.recording import find_baseline
from .._results.anatomy import HEMIS
from .._results.record import Fit

METHODS = ("dSPM", "sLORETA")
#: A baseline needs this many samples to give each channel's variance.
FEWEST_VARIANCE_SAMPLES = 10


def _native(noise_cov: mne.Covariance) -> mne.Covariance:
    """Return a copy in this machine's byte order: a diagonal one is read in the file's."""
    copy = noise_cov.copy()
    copy["data"] = np.array(copy["data"], float)
    return copy


def _from_baseline(fit: Fit, evoked: mne.Evoked) -> mne.Covariance:
    """Return the diagonal covariance of a single trial that the baseline of an average shows."""
    noise_window = fit.record.options.get("noise_window")
    samples = evoked.data[:, find_baseline(evoked.times, evoked.info["sfreq"], noise_window)]
    if samples.shape[1] < FEWEST_VARIANCE_SAMPLES or not samples.var(axis=1).all():
        raise ValueError(
            "dSPM and sLORETA need the noise, and evoked has too little baseline to show it. Pass "
            "noise_cov."
        )
    variances = evoked.nave * samples.var(axis=1, ddof=1)
    return mne.Covariance(variances, evoked.ch_names, [], [], samples.shape[1] - 1)


def compute_maps(
    fit: Fit, evoked: mne.Evoked, forward: mne.Forward, noise_cov: mne.Covariance | None
) -> dict[str, Array]:
    """Return each method's magnitudes in the fit's window, shape (n_sources, n_times)."""
    with mne.use_log_level("error"):
        evoked = evoked.copy().pick(fit.info.ch_names)
        if "eeg" in evoked:
            evoked.set_eeg_reference(projection=True)
        if noise_cov is None:
            noise_cov = _from_baseline(fit, evoked.copy().apply_proj())
        fixed = {"fixed": True, "depth": None} if is_fixed(forward) else {}
        forward = mne.pick_channels_forward(forward, evoked.ch_names, ordered=False)
        rank = fit.record.options["rank"]
        inverse = make_inverse_operator(
            evoked.info, forward, _native(noise_cov), rank=rank, **fixed
        )
        # The average may have been resampled since the fit.
        samples = np.abs(evoked.times - fit.record.times[:, None]).argmin(axis=1)
        evoked.crop(*evoked.times[samples[[0, -1]]])
        return {
            name: np.abs(apply_inverse(evoked, inverse, method=name).data)[:, samples - samples[0]]
            for name in METHODS
        }


def make_peak_table(fit: Fit, maps: dict[str, Array]) -> pd.DataFrame:
    """Return the table of `plot_comparison`."""
    layout, found, times = fit.layout, fit.found.positions, fit.record.times
    peaks = []
    for k, dipole in enumerate(fit.make_dipoles()):
        point, time = fit.found.sources[k], dipole.times[np.abs(dipole.amplitude).argmax()]
        peaks.append(("SMC", point, dipole.pos[0], time, fit.found.location_probability[k, point]))
    for name, values in maps.items():
        point, sample = np.unravel_index(values.argmax(), values.shape)
        peaks.append((name, point, layout.positions[point], times[sample], values.max()))
    rows = []
    for method, point, position, when, value in peaks:
        hemi = HEMIS[layout.parts[point]] if layout.on_cortex[point] else None
        gap = np.linalg.norm(found - position, axis=1).min() if len(found) else np.nan
        rows.append((method, *1e3 * position, hemi, layout.vertices[point], when, value, 1e3 * gap))
    columns = ["method", "head_x_mm", "head_y_mm", "head_z_mm", "hemi", "vertex", "peak_time_s"]
    return pd.DataFrame(rows, columns=[*columns, "value", "to_nearest_dipole_mm"])
