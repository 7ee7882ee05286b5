"""The goodness of fit: the percentage of the measured field that the dipoles explain."""

import numpy as np

from .._core.common import Array
from .._core.threads import serial_blas
from .._inputs.channels import type_scales


@serial_blas()  # BLAS's threads would go on spinning, and slow down the next fit.
def noise_by_type(whitener: Array, types: Array) -> Array:
    """Return, for each channel, the typical noise of its sensor type."""
    size = np.linalg.norm(whitener, axis=0)
    size[size == 0] = np.inf
    scaled = whitener / size
    gram = scaled @ scaled.T
    gram[np.diag_indices_from(gram)] += 1e-12  # The whitener of an old file lacks full rank.
    scale = type_scales((np.linalg.solve(gram, scaled) ** 2).sum(axis=0) / size**2, types)
    return np.where(scale > 0, scale, np.inf)


def without_offsets(data: Array, fitted: Array, explained_variance: float) -> tuple[Array, Array]:
    """Return each sample's power in the residual and in the data, less the channels' offsets.

    The offsets that the fit subtracted are not saved. So the residual's whole mean is taken out,
    and as much power is put back as the window's explained variance says was no offset.
    """
    residual = data - fitted
    residual -= residual.mean(axis=1, keepdims=True)
    left, total = (residual**2).sum(axis=0), ((fitted + residual) ** 2).sum(axis=0)
    steady = ((1 - explained_variance) * total - left).mean() / max(explained_variance, 1e-6)
    return left + max(steady, 0), total + max(steady, 0)
