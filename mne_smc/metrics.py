"""The paper's measures of the discrepancy between estimated and true dipoles."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from ._core.common import Array
from ._core.options import check_finite

__all__ = ["count_error", "localization_error"]


def _positions(name: str, dipoles: Any) -> Array:
    listed = [dipole.pos[0] if hasattr(dipole, "pos") else dipole for dipole in dipoles]
    positions = check_finite(name, listed) if listed else np.empty((0, 3))
    if positions.ndim != 2 or positions.shape[1] != 3:
        raise ValueError(f"{name} must be dipoles or have shape (n, 3), got {positions.shape}.")
    return positions


def count_error(estimated: ArrayLike | Sequence[Any], true: ArrayLike | Sequence[Any]) -> int:
    """Return the estimated minus the true number of dipoles (the paper's Δ_d).

    Parameters
    ----------
    estimated, true : list of mne.Dipole | array-like, shape (n_dipoles, 3)
        The dipoles, or their positions.

    Returns
    -------
    error : int
        Positive if too many were found.
    """
    return len(_positions("estimated", estimated)) - len(_positions("true", true))


def localization_error(
    estimated: ArrayLike | Sequence[Any], true: ArrayLike | Sequence[Any]
) -> float:
    """Return the mean distance of the best pairing (the paper's Δ_c).

    Dipoles left without a partner cost nothing; :func:`count_error` counts them.

    Parameters
    ----------
    estimated, true : list of mne.Dipole | array-like, shape (n_dipoles, 3)
        The dipoles, or their positions in m.

    Returns
    -------
    error : float
        The distance in m; NaN if either has no dipole.
    """
    distance = cdist(_positions("estimated", estimated), _positions("true", true))
    return float(distance[linear_sum_assignment(distance)].mean()) if distance.size else np.nan
