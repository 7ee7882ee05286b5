"""What the window itself says about the noise, for ``noise_model="auto"``.

Dipoles hardly reach the *quiet modes*, the half of the spatial modes in which the gain is weakest.
These show the noise's spectrum and the sensors' gain errors whether or not there is a response,
and need no baseline. The manual's page on the model gives the reasoning.
"""

from typing import NamedTuple

import numpy as np
from scipy.fft import dct, idct
from scipy.linalg import solve_triangular
from scipy.ndimage import uniform_filter1d

from .common import Array
from .sources import Sources, sorted_modes

#: The spectrum is smoothed until each value rests on about this many numbers.
SPECTRUM_SUPPORT = 60
#: Whitening adds this share of the typical power, so that a filter's stop band stays quiet.
SPECTRUM_FLOOR = 0.3
#: The number of temporal components: all that stand out and a few more, within these bounds.
FEWEST_COMPONENTS, SPARE_COMPONENTS, MOST_COMPONENTS = 5, 2, 12
#: The log likelihood ratio that gain errors need before they are believed.
GAIN_ERROR_EVIDENCE = 3.0
KDIV = 16
SDIV = 60


class Noise(NamedTuple):
    """The data's leading temporal components, in modes where the noise is diagonal."""

    rotation: Array  # (n_modes, n_modes), takes whitened channels to the modes, loudest first
    loudness: Array  # (n_modes,), the background's variance in each mode for β = 1
    components: Array  # (n_modes, n_components)
    variance: float  # of one sample in the quiet modes, relative to the given covariance
    n_effective: float  # the number of independent samples that the window is worth
    gain_error: float  # the relative standard deviation of the sensors' gains


def _noise_spectrum(quiet_coefficients: Array, power: float) -> Array:
    """Average the squared cosine coefficients; cosines nearly diagonalise stationary noise."""
    width = 2 * (SPECTRUM_SUPPORT // (2 * len(quiet_coefficients))) + 1
    return uniform_filter1d((quiet_coefficients**2).mean(axis=0), width).clip(0) + 1e-12 * power


def _right_vectors(data: Array) -> tuple[Array, Array]:
    """Return the leading squared singular values and right singular vectors (columns)."""
    if data.shape[1] <= len(data):
        return sorted_modes(data.T @ data)
    values, left = sorted_modes(data @ data.T)
    values, left = values[:MOST_COMPONENTS], left[:, :MOST_COMPONENTS]
    return values, data.T @ left / np.sqrt(values.clip(1e-30 * values[0]))


def _temporal_basis(coefficients: Array, spectrum: Array) -> Array:
    """Return the leading time courses (columns) of the temporally whitened data."""
    n_modes = len(coefficients)
    gauge = 1 / np.sqrt(spectrum + SPECTRUM_FLOOR * (spectrum**2).sum() / spectrum.sum())
    values, vectors = _right_vectors(coefficients * gauge)
    passed = spectrum * gauge**2
    # The largest squared singular value that noise alone would have (Marchenko and Pastur).
    edge = (np.sqrt(n_modes * passed.max()) + np.sqrt(passed.sum())) ** 2
    n_clear = int((values > 1.2 * edge).sum())
    # Each component costs every dipole three moments, which few channels cannot afford.
    wanted = max(
        min(FEWEST_COMPONENTS, n_modes // KDIV), n_clear + min(SPARE_COMPONENTS, n_modes // SDIV)
    )
    available = min(MOST_COMPONENTS, n_modes // 4, int((values > 1e-10 * values[0]).sum()))
    kept = vectors[:, : max(min(wanted, available), 1)]
    return idct(kept * gauge[:, None], norm="ortho", axis=0)


def _fit_gain_error(to_quiet: Array, field: Array) -> tuple[float, float]:
    """Fit noise of variance ``s² + (γ field)²`` to a field's quiet modes; return γ²/s² and γ."""
    spread, axes = sorted_modes((to_quiet * field**2) @ to_quiet.T)
    seen = (axes.T @ (to_quiet @ field)) ** 2
    if not (spread[0] > 0 and seen.any()):
        return 0.0, 0.0
    ratios = np.r_[0.0, np.geomspace(0.1 / spread[0], 30 / spread.mean(), 60)]
    shape = 1 + ratios[:, None] * spread
    variance = (seen / shape).mean(axis=1)
    score = -0.5 * (len(seen) * np.log(variance) + np.log(shape).sum(axis=1))
    score[1:] -= GAIN_ERROR_EVIDENCE
    best = score.argmax()
    return float(ratios[best]), float(np.sqrt(ratios[best] * variance[best]))


def infer_noise(sources: Sources, data: Array) -> Noise:
    """Study data of shape (n_channels, n_times), in the units that the whitener expects."""
    whitener, n_modes = sources.whitener, len(sources.whitener)
    quiet = sources.modes[:, n_modes // 2 :].T
    coefficients = dct(whitener @ data, norm="ortho")
    spectrum = _noise_spectrum(quiet @ coefficients, (coefficients**2).mean())
    fields = data @ _temporal_basis(coefficients, spectrum)

    rotation, loudness = sources.modes.T, sources.loudness
    ratio, gain_error = _fit_gain_error(quiet @ whitener, fields[:, 0])
    if ratio:
        errors = ratio * (whitener * (fields**2).sum(axis=1)) @ whitener.T
        identity = np.eye(n_modes)
        inverse = solve_triangular(np.linalg.cholesky(identity + errors), identity, lower=True)
        loudness, modes = sorted_modes(inverse @ sources.background @ inverse.T)
        rotation = modes.T @ inverse
    n_effective = float(spectrum.sum() ** 2 / (spectrum**2).sum())
    components = rotation @ (whitener @ fields)
    return Noise(rotation, loudness, components, float(spectrum.mean()), n_effective, gain_error)
