"""Tell which dipoles stand in for the eyes, whose field a dipole in the frontal pole can mimic.

Dipoles near the eyes are replaced by the eyes themselves, while all others stay. If the data are
then explained as well as before, those dipoles were no cortex.
"""

import numpy as np
from scipy.linalg import orth

from .._core.common import Array
from .._inputs.channels import projector_vectors
from .eye_model import FEWEST_SENSORS, EyeFields, find_eyes, model_eyes
from .record import Fit

#: The eyes' field draws a dipole at least this near (m) to them, and others that help it this near.
#: A lone dipole farther back is brain, though few electrodes can hardly tell the temporal pole.
FARTHEST_MIMIC, FARTHEST_HELPER = 0.05, 0.08
#: The eyes explain nothing if they leave more than this share of a field's power.
LARGEST_RESIDUAL = 0.25
#: The eyes have to beat each single dipole. Several dipoles together also fit noise, so they may
#: leave this share of the power less than the eyes do.
OVERFIT = 0.05
#: Time courses that correlate less than this are not of one event.
SAME_EVENT = 0.8
_WARNING = "The eyes explain"


def _left_by(patterns: Array, fields: Array) -> Array:
    """Return the power of each field (column) that some patterns (columns) cannot explain."""
    sizes = np.linalg.norm(patterns, axis=0)
    basis = orth(patterns[:, sizes > 0] / sizes[sizes > 0], 1e-4) if sizes.any() else patterns
    return ((fields - basis @ (basis.T @ fields)) ** 2).sum(axis=0)


def _left_by_eyes(fit: Fit, model: EyeFields, near: Array, courses: Array) -> Array:
    """Return the share that the eyes leave of the field that goes with each time course.

    It is infinite where the dipoles `near` them explain that field better.
    """
    gains = fit.fields[fit.n_dipoles][..., model.rows]
    is_eeg = np.equal(fit.info.get_channel_types(), "eeg")
    ignored = np.vstack([projector_vectors(fit.info["projs"], fit.info.ch_names), is_eeg])
    others = np.vstack([ignored[:, model.rows], *gains[~near]]).T
    if len(model.rows) - np.count_nonzero(others.any(axis=0)) < FEWEST_SENSORS - 1:
        return np.full(len(courses), np.inf)
    fields = fit.data[model.rows] @ courses.T
    total = _left_by(others, fields).clip(1e-300)
    by_all = _left_by(np.vstack([others.T, *gains[near]]).T, fields) / total
    by_one = np.min([_left_by(np.c_[others, x.T], fields) for x in gains[near]], axis=0) / total
    by_eyes = np.min([_left_by(np.c_[others, x], fields) for x in model.gains], axis=0) / total
    limit = np.minimum(by_one, by_all + OVERFIT).clip(max=LARGEST_RESIDUAL)
    return np.where(by_eyes < limit, by_eyes, np.inf)


def find_eye_dipoles(fit: Fit) -> Array:
    """Return whether each dipole stands in for the eyes."""
    found, eyes = np.zeros(fit.n_dipoles, bool), find_eyes(fit)
    if eyes is None or not fit.n_dipoles:
        return found
    distances = np.linalg.norm(fit.found.positions[:, None] - eyes, axis=2).min(axis=1)
    near = distances < FARTHEST_HELPER
    if distances.min() > FARTHEST_MIMIC or (model := model_eyes(fit, eyes)) is None:
        return found
    # Outside its active span a weak dipole's course is noise, which would pass for its own event.
    samples, spans = np.arange(len(fit.record.times)), fit.assessment.spans
    courses = (fit.courses * ((spans[:, :1] <= samples) & (samples <= spans[:, 1:])))[near]
    courses /= np.linalg.norm(courses, axis=1, keepdims=True).clip(1e-300)
    left = _left_by_eyes(fit, model, near, courses)
    left[distances[near] > FARTHEST_MIMIC] = np.inf
    if np.isfinite(left).any():
        # A blink leaks into its neighbours, so one with a course of its own is judged by that.
        of_eyes = courses[left.argmin()]
        likeness = courses @ of_eyes
        courses -= np.outer(likeness * (np.abs(likeness) < SAME_EVENT), of_eyes)
        found[near] = np.isfinite(_left_by_eyes(fit, model, near, courses))
    return found


def list_warnings(fit: Fit) -> list[str]:
    """Return a fit's own warnings, and one if any of its dipoles stands in for the eyes."""
    messages = [str(message) for message in fit.posterior.warnings]
    numbers = [str(k + 1) for k in np.flatnonzero(find_eye_dipoles(fit))]
    # Files of earlier versions hold that warning already.
    if numbers and not any(message.startswith(_WARNING) for message in messages):
        messages.append(
            f"{_WARNING} the field of dipole{'s' * (len(numbers) > 1)} {' and '.join(numbers)} as "
            "well as the brain does, so it is probably a blink or an eye movement. Remove it from "
            "the data before you fit a response."
        )
    return messages
