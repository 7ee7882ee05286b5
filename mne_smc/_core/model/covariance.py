"""The noise in space: its covariance, from samples that are independent of each other.

There are seldom enough samples to estimate it freely. So a smooth model with few parameters is
fitted first, and the samples' own covariance is then shrunk towards that.
"""

from typing import NamedTuple

import numpy as np

from ..common import Array
from .assumptions import CHANNEL_PRIOR_SAMPLES, LARGEST_SAMPLE_WEIGHT
from .sources import Modes, inverse_root, sorted_modes
from .spectrum import effective_count

#: The iterations of the model's fit, after which its likelihood hardly rises, and of a rough one.
N_ITERATIONS, FEW_ITERATIONS = 7, 2
#: The least share of the power that a part starts with; the iteration cannot grow one from zero.
LEAST_START = 0.05
#: The iterations run in single precision if the power in the modes spans less than this factor.
SINGLE_RANGE = 1e5


class _Parts(NamedTuple):
    """The sizes of the parts that the smooth model adds up."""

    given: float  # of the given covariance
    shapes: Array  # of each row of `_shapes`
    channels: Array  # of each channel's own noise


def _shapes(modes: Modes) -> Array:
    """Return the variances in the modes of sensor noise, and of shallow and deep brain activity."""
    shapes = modes.loudness ** np.array([0.0, 0.5, 1.0])[:, None]
    return np.vstack([shapes * (modes.groups == group) for group in np.unique(modes.groups)])


def _first_guess(modes: Modes, shapes: Array, power: Array) -> _Parts:
    """Fit the parts' diagonals to the power in each mode."""
    diagonals = np.vstack([(modes.rotation**2).sum(axis=1), shapes])
    sizes = np.array([np.median(power[row > 0] / row[row > 0]) for row in diagonals])
    sizes[1:] *= LEAST_START
    for _ in range(30):
        inverse = 1 / (sizes @ diagonals)
        sizes *= (diagonals @ (power * inverse**2)) / (diagonals @ inverse)
    fitted = sizes @ diagonals
    sizes = np.maximum(sizes, LEAST_START / np.mean(diagonals / fitted, axis=1))
    return _Parts(sizes[0], sizes[1:], np.full(len(modes.types), fitted.min() / 5))


def _update_channels(
    modes: Modes, sizes: Array, precision: Array, solved: Array, n_samples: float
) -> Array:
    """Return the next estimate of each channel's own noise, drawn towards that of its type."""
    channels = modes.channels.astype(precision.dtype, copy=False)
    seen = sizes**2 * ((channels.T @ solved) ** 2).sum(axis=1) + 1e-300
    resolved = sizes * np.einsum("mc,mc->c", channels, precision @ channels) + 1e-30
    log_sums = np.bincount(modes.types, resolved * np.log(seen / resolved))
    typical = np.exp(log_sums / np.bincount(modes.types, resolved))[modes.types]
    total = n_samples * seen + CHANNEL_PRIOR_SAMPLES * typical
    return total / (n_samples * resolved + CHANNEL_PRIOR_SAMPLES)


def _cast(values: Array, dtype: type) -> Array:
    return values.astype(dtype, copy=False)


def fit_smooth_model(modes: Modes, samples: Array, weights: Array, rough: bool = False) -> Array:
    """Return the whitener of a covariance that is fitted to weighted samples (n_modes, n).

    It is the sum of the given covariance, brain activity and each channel's own noise. Their sizes
    maximise the likelihood, by the usual fixed-point iteration for variance components.
    """
    root = samples * np.sqrt(weights / weights.sum())
    if root.shape[1] > len(root):  # Only their covariance counts.
        values, vectors = sorted_modes(root @ root.T)
        root = vectors * np.sqrt(values)
    unit = np.sqrt((root**2).sum() / len(root))
    root, shapes = root / unit, _shapes(modes)
    power = (root**2).sum(axis=1)
    start = _first_guess(modes, shapes, power + 1e-8)
    floor = 1e-6 * start.shapes @ shapes

    def whiten(parts: _Parts, given: Array) -> Array:
        scaled = np.multiply(modes.channels, np.sqrt(parts.channels), dtype=given.dtype)
        covariance = scaled @ scaled.T
        covariance += float(parts.given) * given
        covariance[np.diag_indices_from(given)] += parts.shapes @ shapes + floor
        return inverse_root(covariance)

    def iterate(parts: _Parts, dtype: type) -> _Parts:
        given, rotation, data = (_cast(m, dtype) for m in (modes.given, modes.rotation, root))
        for _ in range(FEW_ITERATIONS if rough else N_ITERATIONS):
            whitener = whiten(parts, given)
            precision = whitener.T @ whitener
            solved = precision @ data
            parts = _Parts(
                parts.given * ((rotation.T @ solved) ** 2).sum() / np.vdot(precision, given),
                parts.shapes * (shapes @ (solved**2).sum(axis=1)) / (shapes @ np.diag(precision)),
                _update_channels(
                    modes, parts.channels, precision, solved, effective_count(weights)
                ),
            )
        return parts

    try:
        parts = iterate(start, np.float32 if power.max() < SINGLE_RANGE * power.min() else float)
    except np.linalg.LinAlgError:
        parts = iterate(start, float)
    return whiten(parts, modes.given) / unit


class Shrunk(NamedTuple):
    """A whitener, and how much it flatters the samples that it was made from."""

    whitener: Array
    leverage: Array  # (n_samples,); each one's whitened power is too small by this share


def shrink_towards(whitener: Array, samples: Array, n_free: float) -> Shrunk:
    """Blend a covariance with that of samples (n_modes, n) with `n_free` degrees of freedom.

    The samples' weight is that of Ledoit and Wolf: the share of their eigenvalues' spread that
    chance does not explain. Only their directions count, so no burst can dominate.
    """
    white = whitener @ samples
    n_modes, n_samples = white.shape
    sizes = (white**2).mean(axis=0)
    white /= np.sqrt(sizes + 1e-12 * sizes.max())
    if n_samples > n_modes:
        values, axes = sorted_modes(white @ white.T)
    else:
        axes, roots, _ = np.linalg.svd(white, full_matrices=False)
        values = roots**2
    spread = max(n_modes / effective_count(values) - 1, 1e-12)
    # Filters and the response leave the samples a little less independent than they seem.
    chance = (n_modes + 1) / max(n_free - np.sqrt(n_free), 1e-12)
    weight = np.clip(1 - chance / spread, 0, LARGEST_SAMPLE_WEIGHT)
    each = weight / (1 - weight) / n_samples
    variances = 1 + each * values
    leverage = each * (1 / variances) @ (axes.T @ white) ** 2
    return Shrunk(whitener - axes * (1 - variances**-0.5) @ (axes.T @ whitener), leverage)
