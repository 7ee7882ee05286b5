"""Prior knowledge of where dipoles are and which way they point, from MNE objects to arrays."""

from numbers import Real
from typing import Any

import mne
import numpy as np

from .._core.common import Array
from .._core.model.prior import check_weights
from .layout import Layout

#: ``loose=0`` leaves the tangential directions this share of the variance.
SMALLEST_LOOSE = 1e-6


def _check_subject(subject: str | None, layout: Layout) -> None:
    if subject and layout.subject and subject != layout.subject:
        raise ValueError(
            f"location_prior is for subject {subject!r}, but the forward solution for "
            f"{layout.subject!r}. Morph it to that subject."
        )


def _from_labels(labels: list[Any], layout: Layout) -> Array:
    if not layout.on_cortex.any():
        raise ValueError(
            "Labels lie on the cortex, but the source space is a volume. Pass location_prior as "
            "an array or a volume source estimate."
        )
    weights = np.zeros(len(layout.vertices))
    for label in labels:
        _check_subject(label.subject, layout)
        for half in (label.lh, label.rh) if label.hemi == "both" else (label,):
            weights[
                (layout.parts == (half.hemi == "rh")) & np.isin(layout.vertices, half.vertices)
            ] = 1
    return weights


def _from_estimate(stc: Any, layout: Layout) -> Array:
    _check_subject(stc.subject, layout)
    on_surface = isinstance(stc, mne.SourceEstimate | mne.VectorSourceEstimate)
    if len(stc.vertices) != layout.n_parts or on_surface != (layout.kind == "surface"):
        raise ValueError(
            f"location_prior is a {type(stc).__name__} that does not fit the forward solution's "
            f"{layout.kind} source space. Make it on that source space."
        )
    data = np.linalg.norm(stc.data, axis=1) if stc.data.ndim == 3 else stc.data
    if (data < 0).any():
        raise ValueError("location_prior has negative values. Pass abs(stc), or clip it at zero.")
    sizes = np.cumsum([len(vertices) for vertices in stc.vertices])[:-1]
    weights = np.zeros(len(layout.vertices))
    for part, values in enumerate(np.split(data.mean(axis=1), sizes)):
        rows = np.flatnonzero(layout.parts == part)
        _, ours, theirs = np.intersect1d(
            layout.vertices[rows], stc.vertices[part], return_indices=True
        )
        weights[rows[ours]] = values[theirs]
    return weights


def location_weights(prior: Any, layout: Layout) -> Array:
    """Return a weight per source point from None, an array, labels or a source estimate."""
    labels = list(prior) if isinstance(prior, list | tuple) else [prior]
    if labels and all(isinstance(label, mne.Label | mne.BiHemiLabel) for label in labels):
        prior = _from_labels(labels, layout)
    elif hasattr(prior, "vertices") and hasattr(prior, "tstep"):
        prior = _from_estimate(prior, layout)
    return check_weights(prior, len(layout.vertices))


def moment_covariance(forward: mne.Forward, layout: Layout, loose: float) -> Array:
    """Return Γ_q for σ_q = 1 in the head frame: 1 along the normal, and `loose` across it."""
    if isinstance(loose, bool) or not isinstance(loose, Real) or not 0 <= loose <= 1:
        raise ValueError(f"loose must be between 0 (fixed) and 1 (free), got {loose!r}.")
    n_sources = len(layout.vertices)
    if layout.normals is not None:
        if 0 < loose < 1:
            raise ValueError(
                f"loose={loose} needs a free-orientation forward solution, but this one is fixed. "
                "Convert it with force_fixed=False."
            )
        return np.ones((n_sources, 1, 1))
    covariance = np.tile(np.eye(3), (n_sources, 1, 1))
    if loose == 1:
        return covariance
    if not forward["surf_ori"]:
        forward = mne.convert_forward_solution(forward, surf_ori=True, verbose="error")
    normals = np.array(forward["source_nn"][2::3], float)
    oriented = layout.on_cortex
    if layout.kind == "discrete":  # A lattice read from a file is discrete, with dummy normals.
        normals = np.concatenate([part["nn"][part["vertno"]] for part in forward["src"]])
        oriented = np.full(n_sources, n_sources < 3 or np.ptp(normals, axis=0).max() > 1e-4)
    if not oriented.any():
        raise ValueError(f"loose={loose} needs normals, which a volume lacks. Use loose=1.")
    normals = normals[oriented] / np.linalg.norm(normals[oriented], axis=1, keepdims=True)
    across = max(float(loose), SMALLEST_LOOSE)
    covariance[oriented] = across * np.eye(3) + (1 - across) * normals[:, None] * normals[..., None]
    return covariance
