"""What the window itself says about the noise, for ``noise_model="auto"``.

Dipoles hardly reach the *quiet modes*, the half of the spatial modes in which the gain is weakest.
These show the noise's spectrum and the sensors' gain errors whether or not there is a response,
and need no baseline. The manual's page on the model gives the reasoning.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.fft import dct, idct
from scipy.linalg import null_space
from scipy.linalg.lapack import dtrtri
from scipy.ndimage import uniform_filter1d

from ..common import Array
from .sources import Sources, sorted_modes

#: The spectrum is smoothed until each value rests on about this many numbers.
SPECTRUM_SUPPORT = 60
#: Whitening adds this share of the typical power, so that a filter's stop band stays quiet.
SPECTRUM_FLOOR = 0.3
#: The temporal components that are kept beyond those that stand out of the noise; in all if none
#: does, since a faint response may then be in any of several; and at most.
SPARE_COMPONENTS, BLIND_COMPONENTS, MOST_COMPONENTS = 2, 5, 12
#: In the search for those, the first cosines count for this much more, fading over this many.
SLOW_BONUS, SLOW_COSINES = 1.0, 6
#: The log likelihood ratio that gain errors need before they are believed.
GAIN_ERROR_EVIDENCE = 3.0
#: The values of β, the background's power over the noise's.
LEVELS = np.r_[0.0, 0.02 * 1.5 ** np.arange(31)]
#: How much louder than K says the loudest mode of the background may be.
STEEPER = (0.0, 1.0, 3.0)


class Noise(NamedTuple):
    """The data's leading temporal components, in modes where the noise is diagonal."""

    rotation: Array  # (n_modes, n_modes), takes whitened channels to the modes, loudest first
    loudness: Array  # (n_modes,), the background's variance in each mode for β = 1
    components: Array  # (n_modes, n_components)
    variance: float  # of one sample in the quiet modes, relative to the given covariance
    n_effective: float  # the number of independent samples that the window is worth
    gain_error: float  # the relative standard deviation of the sensors' gains
    shortfall: Array  # (n_components,), the scatter lost by whitening errors that one lacks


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
    white = coefficients * gauge
    values, vectors = _right_vectors(white)
    passed = spectrum * gauge**2
    # The largest squared singular value that noise alone would have (Marchenko and Pastur).
    edge = (np.sqrt(n_modes * passed.max()) + np.sqrt(passed.sum())) ** 2
    n_clear = int((values > 1.2 * edge).sum())
    # Each component costs every dipole three moments, which few channels cannot afford.
    if n_clear:
        wanted = n_clear + min(SPARE_COMPONENTS, n_modes // 50)
    else:
        wanted = min(BLIND_COMPONENTS, n_modes // 16)
    available = min(MOST_COMPONENTS, n_modes // 4, int((values > 1e-10 * values[0]).sum()))
    n_kept = max(min(wanted, available), 1)
    kept = vectors[:, : min(n_clear, n_kept)]
    if n_kept > n_clear:  # What is too faint to stand out is more likely slow than fast.
        tilt = np.sqrt(1 + SLOW_BONUS * np.exp(-np.arange(len(gauge)) / SLOW_COSINES))
        spare = _right_vectors((white - white @ kept @ kept.T) * tilt)[1][:, : n_kept - n_clear]
        kept = np.linalg.qr(np.hstack([kept, tilt[:, None] * spare]))[0]
    return idct(kept * gauge[:, None], norm="ortho", axis=0)


def _fit_gain_error(to_quiet: Array, field: Array, seen: Array) -> tuple[float, float]:
    """Fit noise of variance ``s² + (γ field)²`` to what is `seen` in quiet modes; return s² and γ.

    The field must not hold the noise of those modes, which would then explain itself.
    """
    spread, axes = sorted_modes((to_quiet * field**2) @ to_quiet.T)
    seen = (axes.T @ seen) ** 2
    if not (spread[0] > 0 and seen.any()):
        return np.inf, 0.0
    ratios = np.r_[0.0, np.geomspace(0.1 / spread[0], 300 / spread.mean(), 80)]
    shape = 1 + ratios[:, None] * spread
    variance = (seen / shape).mean(axis=1)
    score = -0.5 * (len(seen) * np.log(variance) + np.log(shape).sum(axis=1))
    score[1:] -= GAIN_ERROR_EVIDENCE
    best = score.argmax()
    return float(variance[best]), float(np.sqrt(ratios[best] * variance[best]))


def _background_shape(loudness: Array, components: Array) -> Array:
    """Add as much weight to the loudest modes as the components show.

    Picking the leading components out of many makes a background look smoother than it is.
    """
    power, scores = (components**2).mean(axis=1), []
    shapes = [loudness * (1 + extra * loudness / max(loudness[0], 1e-300)) for extra in STEEPER]
    for shape in shapes:
        variance = 1 + LEVELS[:, None] * shape
        scale = (power / variance).mean(axis=1)
        scores.append((len(power) * np.log(scale) + np.log(variance).sum(axis=1)).min())
    return shapes[int(np.argmin(scores))]


def _study(sources: Sources, white: Array, quiet: Array) -> tuple[Noise, Array]:
    """Return the noise without gain errors, and the leading components of whitened data."""
    coefficients = dct(white, norm="ortho")
    spectrum = _noise_spectrum(quiet @ coefficients, (coefficients**2).mean())
    leading = white @ _temporal_basis(coefficients, spectrum)
    components = sources.modes.T @ leading
    noise = Noise(
        rotation=sources.modes.T,
        loudness=_background_shape(sources.loudness, components),
        components=components,
        variance=float(spectrum.mean()),
        n_effective=float(spectrum.sum() ** 2 / (spectrum**2).sum()),
        gain_error=0.0,
        shortfall=np.zeros(components.shape[1]),
    )
    return noise, leading


def sample_whitener(sources: Sources, noise: Noise, data: Array, background: float) -> Array:
    """Return the whitener, up to a scale, of the noise in an average whitened sample."""
    extra = background * sources.background
    if noise.gain_error:
        power = ((sources.colorer @ sources.whitener @ data) ** 2).mean(axis=1)
        extra += _sensor_errors(sources, noise.gain_error**2 * power / noise.variance)
    return _inverse_root(extra)


def _sensor_errors(sources: Sources, variances: Array) -> Array:
    """Return the whitened covariance of independent errors on the sensors."""
    return (sources.whitener * variances) @ sources.whitener.T


def _inverse_root(extra: Array) -> Array:
    """Return a whitener of the covariance ``I + extra``."""
    return dtrtri(np.linalg.cholesky(np.eye(len(extra)) + extra), lower=True)[0]


def infer_noise(sources: Sources, data: Array, pilot: Callable[[Noise], Array]) -> Noise:
    """Study data of shape (n_channels, n_times), in the units that the whitener expects.

    `pilot` makes a quick fit and returns its dipoles' whitened gain as rows. It is called only
    if the response reaches the quiet modes, through gain errors or by its sheer strength.
    """
    whitener, n_modes = sources.whitener, len(sources.whitener)
    white, quiet = whitener @ data, sources.modes[:, n_modes // 2 :].T
    noise, leading = _study(sources, white, quiet)
    seen = quiet @ leading[:, 0]
    field = sources.colorer @ (leading[:, 0] - quiet.T @ seen)
    if not _fit_gain_error(quiet @ whitener, field, seen)[1]:
        return noise

    found = pilot(noise)[: n_modes // 2]
    if not len(found):
        return noise
    free = null_space(found, rcond=1e-5)
    quiet = (free @ sorted_modes(free.T @ sources.background @ free)[1])[:, len(free.T) // 3 :].T
    noise, leading = _study(sources, white, quiet)
    fields = sources.colorer @ (leading - free @ (free.T @ leading))
    to_quiet = quiet @ whitener
    fits = (
        _fit_gain_error(to_quiet, *pair) for pair in zip(fields.T, leading.T @ quiet.T, strict=True)
    )
    variance, gain_error = next(fits)
    if not gain_error:
        return noise

    # The components have to share one covariance, so each is given the errors of all of them.
    variances = np.array([variance, *(variance for variance, _ in fits)])
    errors = gain_error**2 * fields**2 / variances
    inverse = _inverse_root(_sensor_errors(sources, errors.sum(axis=1)))
    lacking = ((inverse @ whitener) ** 2).sum(axis=0) @ (errors.sum(axis=1, keepdims=True) - errors)
    loudness, modes = sorted_modes(inverse @ sources.background @ inverse.T)
    rotation = modes.T @ inverse
    components = rotation @ leading
    return noise._replace(
        rotation=rotation,
        loudness=_background_shape(loudness, components),
        components=components,
        gain_error=gain_error,
        shortfall=np.where(np.isfinite(variances), variances, 0.0) * lacking,
    )
