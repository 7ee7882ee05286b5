"""When each dipole is active."""

import numpy as np

from ..common import Array
from ..model.assumptions import ACTIVE_SCORE, ACTIVE_SHARE
from .moments import Moments
from .window import Window


def _best_stretch(gains: Array) -> tuple[int, int]:
    """Return the first and the last index of the stretch with the largest sum."""
    total = np.r_[0.0, np.cumsum(gains)]
    stop = int((total[1:] - np.minimum.accumulate(total[:-1])).argmax())
    return int(total[: stop + 1].argmin()), stop


def find_spans(moments: Moments, window: Window) -> Array:
    """Return each dipole's first and last active sample, shape (n_dipoles, 2).

    The span is the stretch that holds the most power above a threshold. So it bridges a change of
    sign, and leaves out a far bump of noise.
    """
    count, n_orient, n_times = moments.mean.shape
    if not (count and window.in_time):
        return np.tile([0, n_times - 1], (count, 1))
    blocks = np.einsum("kakb->kab", moments.covariance.reshape(count, n_orient, count, n_orient))
    variances, axes = np.linalg.eigh(blocks)
    variances = np.maximum(variances, 1e-12 * variances[:, -1:])  # Noiseless data leave none.
    scores = axes.transpose(0, 2, 1) @ moments.mean / np.sqrt(variances)[..., None]
    power = (window.denoise(scores) ** 2).sum(axis=1)
    peak = power.max(axis=1, keepdims=True)
    threshold = np.clip(n_orient * ACTIVE_SCORE**2 / 2, ACTIVE_SHARE**2 * peak, peak / 4)
    return np.array([_best_stretch(gains) for gains in power - threshold])
