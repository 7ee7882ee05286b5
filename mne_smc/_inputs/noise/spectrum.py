"""A covariance's eigenvalues: where they end, and a floor for those that it missed."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from ..._core.common import Array
from ..._core.model.sources import sorted_modes
from ..channels import type_scales
from .processing import Sensors

#: With fewer independent samples per channel than this, a covariance can miss directions.
FEW_SAMPLES = 10
#: Eigenvalues that sink below this share of the largest are a filter's leakage, not noise.
LEAKAGE = 1e-7
#: The least and the most variance of a direction that a covariance missed, over a channel's.
FLOOR_RANGE = (0.01, 1.0)


class Spectrum(NamedTuple):
    """The eigenpairs of a covariance whose sensor types are scaled to a variance of 1."""

    scale: Array
    values: Array  # falling
    vectors: Array  # columns

    def truncate(self, size: int) -> "Spectrum":
        """Keep the `size` largest."""
        return Spectrum(self.scale, self.values[:size], self.vectors[:, :size])


def numerical_rank(values: Array) -> int:
    """Count the falling eigenvalues above rounding error, which shows as a cliff far down."""
    relative = np.maximum(values / values[0], 1e-16)
    before, after = relative[:-1], relative[1:]
    far_down, steep, negligible = after < 1e-6, after < 1e-3 * before, after < 1e-12
    cliffs = (far_down & steep) | negligible
    return int(cliffs.argmax()) + 1 if cliffs.any() else len(values)


def decompose(matrix: Array, types: Array, removed: Array) -> Spectrum:
    """Return the spectrum of a covariance, without the removed patterns."""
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
    return Spectrum(scale, values[::-1], basis @ vectors[:, ::-1])


def has_gap(values: Array, rank: int) -> bool:
    """Tell whether falling eigenvalues show which `rank` directions to keep."""
    return rank >= numerical_rank(values) or values[rank - 1] > 2 * values[rank]


def fill_spectrum(
    spectrum: Spectrum, nominal: int, nfree: float, sensors: Sensors
) -> Spectrum | None:
    """Give a floor to the directions that a covariance missed for lack of samples, if it did.

    `nominal` is the rank that the channels should have.
    """
    scale, values, vectors = spectrum
    found, maxwell = min(numerical_rank(values), nominal), sensors.maxwell
    few_samples = nfree * sensors.bandwidth < FEW_SAMPLES * nominal
    # A spatial operator leaves a cliff in the spectrum, and a temporal filter a slope.
    ends_early, sinks = found < nominal, values[found - 1] < LEAKAGE * values[0]
    missed = few_samples and (ends_early or sinks)
    if maxwell is None:
        missed = missed or (ends_early and sinks)
    else:  # A part of the helmet gives a slope too, and only the filter knows its directions.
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
    return Spectrum(scale, values, vectors)
