"""Bring fits into one frame: the MRI's, which runs with other head positions share."""

import numpy as np
from mne.transforms import apply_trans

from ..._core.common import Array
from ..._inputs.layout import TEMPLATES, Layout
from ..record import Fit, FitSet

#: The same source point may differ by this much (m) between two forward solutions.
SAME_POINT = 1e-4


def finished(fits: FitSet) -> list[Fit]:
    """Return the fits that did not fail, if there are any and they are of one head."""
    done = [fit for fit in fits.fits if fit is not None]
    if not done:
        raise ValueError("These results hold no fit. See results.errors.")
    names = {fit.layout.subject for fit in done}
    if len(names) > 1 and not names <= set(TEMPLATES):
        raise ValueError(
            f"The results are of different heads ({', '.join(sorted(map(str, names)))}). Fit every "
            "subject on the template, or morph each result.stc with MNE."
        )
    return done


def mri_positions(fits: list[Fit]) -> Array:
    """Return the position (m) of every dipole of every fit."""
    return np.vstack([fit.mri_positions for fit in fits])


def make_density(fits: list[Fit]) -> tuple[Layout, Array]:
    """Return all points that any fit has, and the mean of the fits' maps there."""
    first = fits[0].layout
    # Fits of one call share their points, which then need comparing only once.
    layouts = {id(fit.layout.positions): fit.layout for fit in fits}
    keys = np.vstack([np.c_[layout.parts, layout.vertices] for layout in layouts.values()])
    points = np.vstack([apply_trans(x.head_to_mri, x.positions) for x in layouts.values()])
    union, kept, index = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    index = index.ravel()
    same_kind = all((x.kind, x.n_parts) == (first.kind, first.n_parts) for x in layouts.values())
    if not same_kind or np.abs(points - points[kept][index]).max() > SAME_POINT:
        raise ValueError(
            "The results are on different source spaces, so their maps cannot be added. Compute "
            "every forward solution from one source space."
        )
    ends = np.cumsum([len(layout.vertices) for layout in layouts.values()])
    rows = dict(zip(layouts, np.split(index, ends[:-1]), strict=True))
    density = np.zeros(len(union))
    for fit in fits:
        density[rows[id(fit.layout.positions)]] += fit.dipole_map
    positions = apply_trans(np.linalg.inv(first.head_to_mri), points[kept])
    parts, vertices = union.T
    layout = first._replace(parts=parts, vertices=vertices, positions=positions, normals=None)
    return layout, density / len(fits)
