"""The noise covariance as a matrix: read from MNE's, or estimated from the data."""

from collections.abc import Iterable

import mne
import numpy as np

from ..._core.common import Array
from ..channels import ELECTRODES, index_of, name_some
from ..maxwell import Maxwell
from ..recording import Recording

#: A baseline needs this many samples to give a noise level.
FEWEST_NOISE_SAMPLES = 5
#: A baseline with less than this share of the data's power is flat.
FLAT = 1e-6


def largest_by_type(values: Array, types: Array) -> Array:
    """Return, for each channel, the largest value among those of its type."""
    kinds, index = np.unique(types, return_inverse=True)
    return np.array([values[types == kind].max() for kind in kinds])[index]


def median_by_type(values: Array, types: Array) -> Array:
    """Return, for each channel, the median of the values of its type."""
    kinds, index = np.unique(types, return_inverse=True)
    return np.array([np.median(values[types == kind]) for kind in kinds])[index]


def _pooled_variance(blocks: Iterable[Array], removed: Array) -> tuple[Array, int]:
    """Return each channel's variance over blocks that are not kept, and the number of samples."""
    sums, squares, count, centre = np.zeros(len(removed)), np.zeros(len(removed)), 0, None
    for block in blocks:
        projected = block - removed @ (removed.T @ block)
        centre = projected[:, :1] if centre is None else centre
        sums += (projected - centre).sum(axis=1)
        squares += ((projected - centre) ** 2).sum(axis=1)
        count += block.shape[1]
    return (squares - sums**2 / max(count, 1)).clip(0) / max(count - 1, 1), count


def estimate_covariance(
    recording: Recording, names: list[str], types: Array, removed: Array, strict: bool
) -> mne.Covariance:
    """Give each sensor type the baseline variance of its noisiest channel, as the paper does.

    A model that infers the noise's size needs only the types' relative scales. So unless `strict`,
    the data themselves stand in for a baseline that is missing or flat.
    """
    baselines = (trial[:, recording.baseline] for trial in recording.finite_trials(names))
    variance, count = _pooled_variance(baselines, removed)
    variance = largest_by_type(variance, types)
    if strict and count < FEWEST_NOISE_SAMPLES:
        raise ValueError(
            "With noise_cov=None the noise is estimated before 0 s, or in noise_window, but the "
            f"data have only {count} samples there. Pass a noise_cov (mne.make_ad_hoc_cov will do)."
        )
    if not strict:
        data = recording.excerpt(names)
        data = data - removed @ (removed.T @ data)
        too_short = count < FEWEST_NOISE_SAMPLES
        if too_short or (variance <= FLAT * largest_by_type(data.var(axis=1), types)).any():
            variance = largest_by_type((data**2).mean(axis=1), types)
    if not variance.all():
        raise ValueError(
            f"The baseline of the {types[variance.argmin()]} channels is flat, so it gives no "
            "noise level. Pass a noise_cov."
        )
    # An average's own noise is scaled up to a single trial's, like any covariance.
    return mne.Covariance(recording.nave * variance, names, [], [], max(count - 1, 1))


def is_diagonal(matrix: Array) -> bool:
    """Tell whether a covariance has no correlations."""
    return np.count_nonzero(matrix) == np.count_nonzero(np.diag(matrix))


def read_covariance(cov: mne.Covariance, names: list[str], types: Array) -> Array:
    """Return the checked covariance of some channels of one kind of sensor."""
    rows = index_of(names, cov.ch_names)
    matrix = np.diag(cov.data[rows]) if cov["diag"] else cov.data[np.ix_(rows, rows)]
    broken = ~np.isfinite(np.diag(matrix)) | (np.diag(matrix) < 0)
    broken = broken if broken.any() else ~np.isfinite(matrix).all(axis=1)
    if broken.any():
        raise ValueError(
            "The noise covariance holds NaN, infinity or a negative variance for "
            f"{name_some(np.array(names)[broken])}. Compute it again, or mark those channels bad."
        )
    variance = np.diag(matrix).astype(float)
    typical = np.median(variance)
    if types[0] in ELECTRODES and is_diagonal(matrix) and variance.min() < 0.01 * typical:
        # The silent electrode is the reference. It is as noisy as any other, and its noise is
        # half of theirs; its neighbours only seem quiet because they share the rest with it.
        return np.diag(np.maximum(variance, typical) - typical / 2)
    return matrix.astype(float)


def filter_covariance(cov: mne.Covariance, maxwell: Maxwell) -> Array:
    """Pass a covariance through a Maxwell filter; inputs that it lacks get typical noise."""
    usable = set(cov.ch_names) - set(cov["bads"])
    known = np.array([name in usable for name in maxwell.inputs])
    rows = index_of([name for name in maxwell.inputs if name in usable], cov.ch_names)
    matrix = np.zeros((len(known), len(known)))
    block = np.diag(cov.data[rows]) if cov["diag"] else cov.data[np.ix_(rows, rows)]
    matrix[np.ix_(known, known)] = np.nan_to_num(block, posinf=0, neginf=0)
    variance = fill_inputs(np.diag(matrix)[known], maxwell.input_types[known], maxwell)
    matrix[~known, ~known] = variance[~known]
    assert maxwell.matrix is not None
    return maxwell.matrix @ matrix @ maxwell.matrix.T


def fill_inputs(variance: Array, types: Array, maxwell: Maxwell) -> Array:
    """Return a typical variance for each input of a filter, from those of some channels."""
    typical = {kind: np.median(variance[types == kind]) for kind in set(types)}
    ratio = 4.0**2 / 0.16**2  # Of the usual noise of gradiometers (pT/m) and magnetometers (pT).
    typical.setdefault("mag", typical.get("grad", 0.0) / ratio)
    typical.setdefault("grad", typical["mag"] * ratio)
    return np.array([typical[kind] for kind in maxwell.input_types])
