"""The starting covariance as a matrix: the user's, or a diagonal one from the baseline."""

from collections.abc import Callable, Iterable

import mne
import numpy as np

from ..._core.common import Array
from ..channels import ELECTRODES, index_of, name_some
from ..maxwell import Maxwell
from ..recording import Recording

#: A baseline needs this many samples to give a noise level.
FEWEST_NOISE_SAMPLES = 5
#: A baseline with less than this share of the data's power is flat.
FLAT_BASELINE_POWER = 1e-6


def by_type(statistic: Callable[[Array], float], values: Array, types: Array) -> Array:
    """Return, for each channel, a statistic of the values of all channels of its type."""
    kinds, index = np.unique(types, return_inverse=True)
    return np.array([statistic(values[types == kind]) for kind in kinds])[index]


def _pooled_variance(blocks: Iterable[Array], removed: Array) -> tuple[Array, int]:
    """Return each channel's variance over all blocks, and the number of samples.

    The blocks are read one at a time, and the `removed` patterns are projected out of each.
    """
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

    The fixed noise model takes this variance as true, so with `strict` a missing or flat baseline
    is an error. The default model needs only the sizes of the sensor types relative to each other,
    and then takes those from the whole data.
    """
    baselines = (trial[:, recording.baseline] for trial in recording.finite_trials(names))
    variance, count = _pooled_variance(baselines, removed)
    variance = by_type(np.max, variance, types)
    if strict and count < FEWEST_NOISE_SAMPLES:
        raise ValueError(
            "With noise_cov=None the noise is estimated before 0 s, or in noise_window, but the "
            f"data have only {count} samples there. Pass a noise_cov (mne.make_ad_hoc_cov will do)."
        )
    if not strict:
        data = recording.excerpt(names)
        data = data - removed @ (removed.T @ data)
        too_short = count < FEWEST_NOISE_SAMPLES
        if (
            too_short
            or (variance <= FLAT_BASELINE_POWER * by_type(np.max, data.var(axis=1), types)).any()
        ):
            variance = by_type(np.max, (data**2).mean(axis=1), types)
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


def _submatrix(cov: mne.Covariance, names: list[str]) -> Array:
    rows = index_of(names, cov.ch_names)
    return np.diag(cov.data[rows]) if cov["diag"] else cov.data[np.ix_(rows, rows)]


def read_covariance(cov: mne.Covariance, names: list[str], types: Array) -> Array:
    """Return the checked covariance of some channels of one kind of sensor."""
    matrix = _submatrix(cov, names)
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
        # An electrode with next to no variance is the reference, whose own noise then makes up half
        # of every other channel's. That half is common to all channels, so the fit ignores it and
        # it is subtracted. The reference and its quiet neighbours get the typical variance.
        return np.diag(np.maximum(variance, typical) - typical / 2)
    return matrix.astype(float)


def filter_covariance(cov: mne.Covariance, maxwell: Maxwell) -> Array:
    """Pass a covariance through a Maxwell filter; inputs that it lacks get typical noise."""
    usable = set(cov.ch_names) - set(cov["bads"])
    known = np.array([name in usable for name in maxwell.inputs])
    matrix = np.zeros((len(known), len(known)))
    block = _submatrix(cov, [name for name in maxwell.inputs if name in usable])
    matrix[np.ix_(known, known)] = np.nan_to_num(block, posinf=0, neginf=0)
    variance = fill_inputs(np.diag(matrix)[known], maxwell.input_types[known], maxwell)
    matrix[~known, ~known] = variance[~known]
    assert maxwell.matrix is not None
    return maxwell.matrix @ matrix @ maxwell.matrix.T


def fill_inputs(variance: Array, types: Array, maxwell: Maxwell) -> Array:
    """Give each input of a Maxwell filter the median `variance` of the channels of its type."""
    typical = {kind: np.median(variance[types == kind]) for kind in set(types)}
    ratio = 4.0**2 / 0.16**2  # Of the usual noise of gradiometers (pT/m) and magnetometers (pT).
    typical.setdefault("mag", typical.get("grad", 0.0) / ratio)
    typical.setdefault("grad", typical["mag"] * ratio)
    return np.array([typical[kind] for kind in maxwell.input_types])
