"""Tell which dipoles stand in for the eyes, whose field a dipole in the frontal pole can mimic.

Dipoles near the eyes are replaced by the eyes themselves, while all others stay. If the data are
then explained as well as before, those dipoles were no cortex.
"""

from itertools import combinations

import numpy as np
from scipy.linalg import orth

from .._core.common import Array
from .._inputs.channels import projector_vectors
from .eye_model import EyeFields, find_eyes, model_eyes
from .record import Fit

#: Only dipoles this near (m) to an eye can mimic it, and only so many of them are tried.
FARTHEST_MIMIC, MOST_MIMICS = 0.07, 4
#: The eyes explain nothing if they leave more than this share of what the other dipoles leave.
LARGEST_RESIDUAL = 0.25
#: The parameters that are fitted: a position and a moment, or two shifts and a moment.
PER_DIPOLE, PER_EYES = 6, 5
_WARNING = "The eyes explain"


def _left_by(patterns: Array, fields: Array) -> Array:
    """Return the power of each field (column) that some patterns (columns) cannot explain."""
    sizes = np.linalg.norm(patterns, axis=0)
    basis = orth(patterns[:, sizes > 0] / sizes[sizes > 0], 1e-4) if sizes.any() else patterns
    return ((fields - basis @ (basis.T @ fields)) ** 2).sum(axis=0)


def _suit_the_eyes(fit: Fit, model: EyeFields, chosen: list[int]) -> bool:
    """Tell whether the eyes can replace some dipoles, at the times when each of them is active."""
    gains = fit.fields[fit.n_dipoles][..., model.rows]
    is_eeg = np.equal(fit.info.get_channel_types(), "eeg")
    ignored = np.vstack([projector_vectors(fit.info["projs"], fit.info.ch_names), is_eeg])
    ignored = ignored[:, model.rows]
    others = np.vstack([ignored, *np.delete(gains, chosen, axis=0)]).T
    fields = fit.data[model.rows] @ fit.courses[chosen].T

    by_brain = _left_by(np.c_[others, np.vstack(gains[chosen]).T], fields)
    by_eyes = np.min([_left_by(np.c_[others, gain], fields) for gain in model.gains], axis=0)
    # More parameters leave less by chance, so each residual is taken per degree of freedom.
    n_free = len(model.rows) - np.count_nonzero(others.any(axis=0))
    allowance = max(n_free - PER_EYES, 1) / max(n_free - PER_DIPOLE * len(chosen), n_free / 2, 1)
    limit = np.minimum(allowance * by_brain, LARGEST_RESIDUAL * _left_by(others, fields))
    return bool(n_free > PER_DIPOLE and (by_eyes < limit).all())


def find_eye_dipoles(fit: Fit) -> Array:
    """Return whether each dipole stands in for the eyes."""
    found, eyes = np.zeros(fit.n_dipoles, bool), find_eyes(fit)
    if eyes is None or not fit.n_dipoles:
        return found
    distances = np.linalg.norm(fit.found.positions[:, None] - eyes, axis=2).min(axis=1)
    near = [k for k in distances.argsort()[:MOST_MIMICS] if distances[k] < FARTHEST_MIMIC]
    if near and (model := model_eyes(fit, eyes)):
        for size in range(len(near), 0, -1):
            for chosen in map(list, combinations(near, size)):
                if _suit_the_eyes(fit, model, chosen):
                    found[chosen] = True
                    return found
    return found


def list_warnings(fit: Fit) -> list[str]:
    """Return a fit's own warnings, and one if any of its dipoles stands in for the eyes."""
    messages = [str(message) for message in fit.posterior.warnings]
    numbers = [str(k + 1) for k in np.flatnonzero(find_eye_dipoles(fit))]
    # Files of earlier versions hold that warning already.
    if numbers and not any(message.startswith(_WARNING) for message in messages):
        messages.append(
            f"{_WARNING} the field of dipole{'s' * (len(numbers) > 1)} {' and '.join(numbers)} as "
            "well as the brain does, so it is probably a blink or an eye movement. Reject those "
            "trials, or remove the artefact with ICA."
        )
    return messages
