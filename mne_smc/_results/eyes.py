"""Tell a field of the eyes from one of the brain, which a dipole in the frontal pole can mimic."""

from itertools import product

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans

from .._core.common import Array
from .._inputs.layout import TEMPLATES
from .._template import head
from .record import Fit

#: The middle of each eye, from the nasion (head frame, m).
EYES = np.array([[-0.032, -0.022, -0.005], [0.032, -0.022, -0.005]])
#: How far (m) the eyes may be from there, to the front or back and up or down.
SLACK = 0.01
#: The eyes explain nothing if they leave more than this share of the field.
LARGEST_RESIDUAL = 0.25
#: A dipole has six parameters and the reference takes one, so fewer electrodes suit anything.
FEWEST_ELECTRODES = 8


def _find_eyes(fit: Fit) -> Array | None:
    """Return the eyes' positions in the head frame, if the template or a nasion gives them."""
    if fit.layout.subject in TEMPLATES:
        in_mri = head.fiducials()[1] + EYES @ head.head_to_mri()[:3, :3].T
        return apply_trans(np.linalg.inv(fit.layout.head_to_mri), in_mri)
    for point in fit.info["dig"] or []:
        if (point["kind"], point["ident"]) == (FIFF.FIFFV_POINT_CARDINAL, FIFF.FIFFV_POINT_NASION):
            return point["r"] + EYES if point["coord_frame"] == FIFF.FIFFV_COORD_HEAD else None
    return None


def _eye_fields(electrodes: Array, eyes: Array) -> Array:
    """Return the potentials (n_electrodes, 3) of two eyes that move as one.

    They lie outside the skull, so a uniform conductor serves.
    """
    offsets = electrodes[:, None] - eyes
    return (offsets / np.linalg.norm(offsets, axis=2, keepdims=True) ** 3).sum(axis=1)


def check_eyes(fit: Fit, positions: Array) -> list[str]:
    """Return a warning if the eyes explain a fit's EEG better than its dipoles do.

    `positions` are those of the fit's channels, in the head frame.
    """
    rows, eyes = mne.pick_types(fit.info, eeg=True, exclude=()), _find_eyes(fit)
    rows = rows[np.isfinite(positions[rows]).all(axis=1)]
    if eyes is None or len(rows) < FEWEST_ELECTRODES:
        return []

    def centred(values: Array) -> Array:
        return values - values.mean(axis=0)

    data = centred(fit.data[rows])
    by_brain = np.sum((data - centred(fit.fitted[rows])) ** 2)
    by_eyes = total = np.sum(data**2)
    for shift in product([0], *[(-SLACK, 0, SLACK)] * 2):
        fields = centred(_eye_fields(positions[rows], eyes + shift))
        by_eyes = min(by_eyes, np.sum((data - fields @ np.linalg.lstsq(fields, data)[0]) ** 2))
    if by_eyes >= min(by_brain, LARGEST_RESIDUAL * total):
        return []
    return [
        f"The eyes explain this field better than the brain does: they leave {by_eyes / total:.1%} "
        f"of it, and the dipoles {by_brain / total:.1%}. It is probably a blink or an eye movement."
    ]
