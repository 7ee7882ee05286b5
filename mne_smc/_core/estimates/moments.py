"""The moments' Gaussian posterior, given where the dipoles are, from every sample of the window."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgeqrf, dorgqr, dtrtri

from ..common import Array


class Moments(NamedTuple):
    """The posterior of the moments, and the variances that it was computed with."""

    mean: Array  # (n_dipoles, n_orient, n_times)
    covariance: Array  # (n_dipoles * n_orient,) * 2, the same for every sample
    variance: Array  # (n_dipoles,), σ_q²


def _condition(design: Array, data: Array, variances: Array) -> tuple[Array, Array, Array]:
    """Return the mean and covariance of independent weights, and each one's share that data fix.

    `design` has a row per weight. The normal equations would square its condition number, which a
    sphere's silent direction makes too large for clean data.
    """
    spread, n_weights = np.sqrt(variances), len(design)
    scaled = spread[:, None] * design
    # Least squares, with the prior as one more observation of each weight.
    factors, reflectors = dgeqrf(np.hstack([scaled, np.eye(n_weights)]).T, overwrite_a=True)[:2]
    inverse = dtrtri(np.triu(factors[:n_weights]))[0]
    orthogonal = dorgqr(factors, reflectors, overwrite_a=True)[0]
    root = spread[:, None] * inverse
    mean = root @ (orthogonal[:-n_weights].T @ data)
    return mean, root @ root.T, 1 - (inverse**2).sum(axis=1)


def fit_moments(
    gain: Array,
    data: Array,
    shape: Array,
    variance: float | None,
    active: Array | None = None,
) -> Moments:
    """Condition on white data, for moments of covariance ``variance * shape[k]``.

    A `variance` of None is set to the values that maximise the evidence, by MacKay's fixed-point
    iteration. A dipole's variance is that of the samples at which it is `active`, shape
    (n_dipoles, n_times), or a long window would shrink it.
    """
    n_dipoles, n_orient, n_modes = gain.shape
    n_times, energy = data.shape[1], float((data**2).sum())
    if not n_dipoles:
        return Moments(np.empty((0, n_orient, n_times)), np.empty((0, 0)), np.empty(0))
    root = np.einsum("kl,kab->kalb", np.eye(n_dipoles), np.linalg.cholesky(shape))
    root = root.reshape(n_dipoles * n_orient, -1)
    design = root.T @ gain.reshape(-1, n_modes)
    power = (design**2).sum(axis=1).reshape(n_dipoles, n_orient).mean(axis=1)
    power = np.maximum(power, 1e-12 * power.max() or 1.0)
    variances = energy / n_times / power if variance is None else np.full(n_dipoles, variance)

    for _ in range(3 if variance is None else 0):
        mean, _, resolved = _condition(design, data, np.repeat(variances, n_orient))
        squares = (mean**2).reshape(n_dipoles, n_orient, n_times).sum(axis=1)
        size = (
            squares.mean(axis=1) if active is None else np.vecdot(squares, active) / active.sum(1)
        )
        n_resolved = resolved.reshape(n_dipoles, n_orient).sum(axis=1)
        # A dipole that is reported is not shrunk to nothing.
        variances = np.maximum(size / np.maximum(n_resolved, 1e-12), 1 / power)
    mean, covariance, _ = _condition(design, data, np.repeat(variances, n_orient))
    mean = (root @ mean).reshape(n_dipoles, n_orient, n_times)
    return Moments(mean, root @ covariance @ root.T, variances)


def goodness_of_fit(gain: Array, moments: Array, data: Array) -> Array:
    """Return the percentage of each sample's power that is explained, split between the dipoles."""
    residual = data - np.tensordot(gain, moments, ([0, 1], [0, 1]))
    total = (data**2).sum(axis=0)
    explained = (total - (residual**2).sum(axis=0)).clip(0) / total.clip(1e-300)
    power = (moments * (gain @ gain.transpose(0, 2, 1) @ moments)).sum(axis=1).clip(0)
    return 100 * explained * power / power.sum(axis=0).clip(1e-300)
