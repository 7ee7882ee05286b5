"""A covariance's eigenvalues: how many are real, and a floor for those that it missed.

An eigenvalue near zero has one of two causes. A spatial operator, such as ICA or Maxwell filtering,
may have removed that direction from the data too, and it then has to be left out. Or the covariance
was estimated from too few independent samples. The data then still have that direction, so it is
kept, with a floor under its variance.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from ..._core.common import Array
from ..._core.model.sources import sorted_modes
from ..channels import type_scales
from .processing import Sensors

#: With fewer independent samples per channel than this, a covariance can miss directions.
ENOUGH_SAMPLES_PER_CHANNEL = 10
#: Eigenvalues below this share of the largest come from the stop band of a temporal filter.
STOP_BAND_EIGENVALUE = 1e-7
#: The range of the floor, as a share of a typical channel's variance.
FLOOR_RANGE = (0.01, 1.0)


class Eigenpairs(NamedTuple):
    """The eigenpairs of a covariance whose sensor types are scaled to a variance of 1."""

    scale: Array  # (n_channels,), what each channel was divided by
    values: Array  # falling
    vectors: Array  # columns

    def truncate(self, size: int) -> "Eigenpairs":
        """Keep the `size` largest."""
        return Eigenpairs(self.scale, self.values[:size], self.vectors[:, :size])


def numerical_rank(values: Array) -> int:
    """Count the eigenvalues, in falling order, that are above rounding error.

    They end where one is below 1e-12 of the largest, or is below 1e-6 of it and a thousand times
    smaller than the one before.
    """
    relative = np.maximum(values / values[0], 1e-16)
    before, after = relative[:-1], relative[1:]
    far_down, steep, negligible = after < 1e-6, after < 1e-3 * before, after < 1e-12
    cliffs = (far_down & steep) | negligible
    return int(cliffs.argmax()) + 1 if cliffs.any() else len(values)


def decompose(matrix: Array, types: Array, removed: Array) -> Eigenpairs:
    """Return the eigenpairs of a covariance, in the subspace without the removed patterns."""
    scale = type_scales(np.diag(matrix), types)
    if not scale.all():
        raise ValueError(
            f"The noise covariance is zero for every {types[scale.argmin()]} channel. "
            "Compute it again, or pick other channels."
        )
    patterns = removed / scale[:, None]
    basis = null_space(patterns.T, rcond=1e-9) if patterns.size else np.eye(len(types))
    values, vectors = np.linalg.eigh(basis.T @ (matrix / np.outer(scale, scale)) @ basis)
    if len(values) and values[0] < -1e-4 * values[-1]:
        raise ValueError("The noise covariance is not positive semi-definite. Compute it again.")
    return Eigenpairs(scale, values[::-1], basis @ vectors[:, ::-1])


def has_gap(values: Array, rank: int) -> bool:
    """Tell whether the first `rank` eigenvalues stand clearly apart from the smaller ones."""
    return rank >= numerical_rank(values) or values[rank - 1] > 2 * values[rank]


def floor_missed_directions(
    pairs: Eigenpairs, nominal: int, nfree: float, sensors: Sensors
) -> Eigenpairs | None:
    """Give a floor to the directions that a covariance missed for lack of samples.

    `nominal` is the rank that the channels should have, and `nfree` the covariance's degrees of
    freedom. None is returned if it missed no direction.
    """
    scale, values, vectors = pairs
    found, maxwell = min(numerical_rank(values), nominal), sensors.maxwell
    few_samples = nfree * sensors.bandwidth < ENOUGH_SAMPLES_PER_CHANNEL * nominal
    # After a spatial operator the eigenvalues drop to zero at once. Those of a short, low-passed
    # baseline sink gradually.
    ends_early, sinks = found < nominal, values[found - 1] < STOP_BAND_EIGENVALUE * values[0]
    missed = few_samples and (ends_early or sinks)
    if maxwell is None:
        missed = missed or (ends_early and sinks)
    else:
        # They also sink in a subset of Maxwell filtered channels. Only the filter's matrix can
        # then tell which directions the data may have.
        missed = missed and maxwell.matrix is not None
    if not missed:
        return None
    well_measured = values[values > 1e-4 * values[0]]
    floor = np.clip(np.median(well_measured), *FLOOR_RANGE)
    values = np.maximum(values, floor) if sinks else values.copy()
    values[found:nominal], values[nominal:] = floor, 0
    if maxwell is not None:
        # Of the empty directions, the floor goes to those that the filter lets through best.
        possible = sensors.pass_noise(scale**2) / np.outer(scale, scale)
        empty = vectors[:, found:]
        best_first = empty @ sorted_modes(empty.T @ possible @ empty)[1]
        vectors = np.hstack([vectors[:, :found], best_first])
    return Eigenpairs(scale, values, vectors)
