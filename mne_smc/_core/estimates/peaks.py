"""Peaks of the density of weighted points, with a Gaussian kernel."""

import math

import numpy as np
from scipy.spatial.distance import cdist

from ..common import Array

#: The widest kernel (m) with which a peak is sought.
WIDEST_KERNEL = 0.01
#: A search starts from the best of so many candidates.
N_CANDIDATES = 64
#: The peaks of the intensity are sought among so many particles.
N_SEARCHED = 1000
#: A peak of the intensity is kept if a dipole's own map has this share of its height there.
HIGH_ENOUGH = 0.5


def _density(places: Array, samples: Array, weights: Array) -> Array:
    """Return the relative density at some places, with a polynomial like the widest kernel."""
    gaps = cdist(places, samples, "sqeuclidean")
    gaps -= (2.5 * WIDEST_KERNEL) ** 2
    return np.square(np.minimum(gaps, 0, out=gaps), out=gaps) @ weights


def _densest(samples: Array, weights: Array) -> Array:
    """Return the one of some evenly spaced samples (n, 3) around which most weight lies."""
    candidates = samples[:: -(-len(samples) // N_CANDIDATES)]
    return candidates[_density(candidates, samples, weights).argmax()]


def _climb(peak: Array, samples: Array, weights: Array, least_width: float) -> Array:
    """Go uphill to a mode of the samples (n, 3), by mean shift.

    The kernel is as wide as the peak itself. That keeps the mode steady, but does not merge it with
    another peak.
    """
    # A Gaussian has 40% of its mass within 1.37 standard deviations.
    rank, axes = int(0.4 * len(samples)), np.ascontiguousarray(samples.T)
    for _ in range(30):
        gaps = axes - peak[:, None]
        squared = np.einsum("xn,xn->n", gaps, gaps)
        own_width = math.sqrt(np.partition(squared, rank)[rank]) / 1.37
        width = max(min(own_width, WIDEST_KERNEL), least_width, 1e-6)
        pull = weights * np.exp((squared.min() - squared) * (0.5 / width**2), dtype=np.float32)
        shift = gaps @ pull / pull.sum()
        peak = peak + shift
        if shift @ shift < (0.01 * width) ** 2:
            break
    return peak


def find_intensity_peaks(positions: Array, weights: Array, n_peaks: int) -> Array:
    """Return the highest peaks of the intensity of particles (n_particles, max_dipoles, 3).

    Each peak takes every particle's nearest dipole out of the search for the next. Unused places in
    `positions` are NaN, and some particle has at least `n_peaks` dipoles.
    """
    counts = np.isfinite(positions[..., 0]).sum(axis=1)
    step = -(-len(positions) // N_SEARCHED)
    rows = np.union1d(np.arange(0, len(positions), step), [counts.argmax()])
    positions, weights = positions[rows, : counts.max()], weights[rows] + 1e-100
    peaks = np.empty((n_peaks, 3))
    for k in range(n_peaks):
        owners, places = np.nonzero(np.isfinite(positions[..., 0]))
        samples = positions[owners, places]
        peaks[k] = _climb(_densest(samples, weights[owners]), samples, weights[owners], 0.0)
        squared = np.full(positions.shape[:2], np.inf)
        squared[owners, places] = cdist(peaks[k : k + 1], samples, "sqeuclidean")[0]
        positions[np.arange(len(positions)), squared.argmin(axis=1)] = np.nan
    return peaks


def find_peak(samples: Array, weights: Array, start: Array, least_width: float) -> Array:
    """Return the peak of one dipole's samples (n, 3) nearest to `start`, unless it is a minor one.

    The highest peak would jump from seed to seed where two are about as high.
    """
    peak, highest = _climb(start, samples, weights, least_width), _densest(samples, weights)
    height, most = _density(np.array([peak, highest]), samples, weights)
    return peak if height >= HIGH_ENOUGH * most else _climb(highest, samples, weights, least_width)
