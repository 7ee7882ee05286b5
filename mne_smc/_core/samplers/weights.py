"""Importance weights: their effective size, the next exponent and resampling."""

import numpy as np

from ..common import Array


def normalize(log_weights: Array) -> tuple[Array, Array]:
    """Return rows of log weights that sum to one, and the log of the sum that each had."""
    peaks = log_weights.max(axis=-1, keepdims=True)
    log_totals = peaks + np.log(np.exp(log_weights - peaks).sum(axis=-1, keepdims=True))
    return log_weights - log_totals, log_totals[..., 0]


def effective_size(log_weights: Array) -> float:
    """Return the effective sample size (ESS) of log weights on any scale."""
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.sum() ** 2 / (weights @ weights))


def next_increment(
    log_weights: Array, log_likelihood: Array, limit: float, ess_ratio: tuple[float, float]
) -> float:
    """Bisect for the rise of the exponent, at most `limit`, that shrinks the ESS by `ess_ratio`."""
    # Impossible particles are lost with any rise, so they have no say in its size.
    alive = np.isfinite(log_likelihood + log_weights)
    log_weights, log_likelihood = log_weights[alive], log_likelihood[alive]
    before = effective_size(log_weights)
    increment = high = limit
    # A rise this small changes no weight by more than 0.1%.
    low = min(limit, 1e-3 / max(float(np.ptp(log_likelihood)), 1e-300))
    for _ in range(50):
        ratio = effective_size(log_weights + increment * log_likelihood) / before
        if ratio < ess_ratio[0]:
            high = increment
        elif ratio > ess_ratio[1] and increment < limit:
            low = increment
        else:
            break
        increment = low**0.5 * high**0.5
    return increment


def systematic_resample(weights: Array, rng: np.random.Generator, size: int) -> Array:
    """Return the indices of `size` survivors, each about ``size * weight`` times."""
    edges = np.cumsum(weights)
    comb = (np.arange(size) + rng.random()) * (edges[-1] / size)
    return np.searchsorted(edges[:-1], comb, side="right")
