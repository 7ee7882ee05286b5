"""Where a fit's sensors were, even if its channels have only names."""

import mne
import numpy as np
from mne.transforms import apply_trans

from .._core.common import Array
from .._inputs.layout import TEMPLATES
from .._inputs.sensors import sensor_frames
from .._template import head
from .._template.names import look_up
from .record import Fit


def standard_positions(fit: Fit) -> Array:
    """Return where the channels' names put them on the template (head frame, m), or NaN."""
    to_mri = fit.layout.head_to_mri if fit.layout.subject in TEMPLATES else head.head_to_mri()
    positions = apply_trans(np.linalg.inv(to_mri), look_up(fit.info.ch_names))
    positions[np.not_equal(fit.info.get_channel_types(), "eeg")] = np.nan
    return positions


def placed_info(fit: Fit) -> mne.Info:
    """Return the fit's info, with standard positions for the electrodes that have none."""
    unknown = np.isnan(sensor_frames(fit.info, fit.info.ch_names)[:, 0]).any(axis=1)
    unknown &= np.equal(fit.info.get_channel_types(), "eeg")
    if not unknown.any():
        return fit.info
    info, standard = fit.info.copy(), standard_positions(fit)
    for row in np.flatnonzero(unknown):
        info["chs"][row]["loc"][:3] = standard[row]
    return info
