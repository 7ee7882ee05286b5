"""The noise of ``noise_model="auto"``, from the covariance and the baseline.

Arrays are in the background's modes, where the sensors' own noise is white. The manual's page on
the model gives the reasoning.
"""

from typing import NamedTuple

import numpy as np
from scipy.fft import dct
from scipy.optimize import isotonic_regression

from ..common import Array
from .baseline import Spectra, effective_count, mean_spectrum, read_baseline
from .segment import Segment
from .sources import Sources, sorted_modes

#: Ongoing activity waxes and wanes: the standard deviation of its log power between two stretches.
UNSTEADINESS = 0.45


class Noise(NamedTuple):
    """The noise's covariance in space, and its spectrum."""

    whitener: Array  # (n_modes, n_modes), to modes with a variance of about 1
    brain: Array  # (n_modes,), from 0 to 1: how far each of those is one that dipoles reach
    spectra: Spectra
    offset: Array  # (n_modes,), the baseline's mean
    trust: float  # from 0 to 1, the weight of the given covariance against its smooth model


def _smooth_variances(power: Array, loudness: Array) -> Array:
    """Fit each mode's power, by maximum likelihood, with sensor noise and brain activity.

    The root of K stands for activity that is shallower than that of all points together.
    """
    shapes = np.array([np.ones_like(loudness), np.sqrt(loudness), loudness])
    sizes = np.array([np.sort(power)[len(power) // 10], np.median(power), power.mean()]) / 2
    sizes += 1e-6 * power.mean()
    for _ in range(15):
        inverse = 1 / (sizes @ shapes)
        sizes *= (shapes @ (power * inverse**2)) / (shapes @ inverse)
    return sizes @ shapes + 1e-8 * power.mean()


def _out_of_sample(values: Array, n_samples: float) -> Array:
    """Return the variance that new data have along an estimated covariance's eigenvectors.

    Chance spreads the eigenvalues, and whitening would magnify the smallest. This is the rotation
    invariant estimator of Ledoit and Péché, which draws together what chance can have spread.
    """
    ratio = min(len(values) / n_samples, 1.0)
    points = values * (1 - 1j * n_samples ** (-1 / 3)) - 1e-12j
    resolvent = (1 / (points[:, None] - values)).mean(axis=1)
    corrected = values / np.abs(1 - ratio + ratio * points * resolvent) ** 2
    return isotonic_regression(corrected, increasing=False).x


def _weigh_covariance(sources: Sources, power: Array, bandwidth: float) -> tuple[Array, float]:
    """Return a whitener from the given covariance and the `power` that the data have in each mode.

    The covariance is shrunk towards its smooth model, by half if it has as many independent samples
    as channels. The data set the overall size, and the balance of the modes where they differ
    beyond chance.
    """
    modes, n_free = sources.modes, sources.instrument.n_free
    given, n_modes = modes.rotation @ modes.rotation.T, len(power)
    n_samples = n_free * bandwidth
    trust = n_samples**2 / (n_samples**2 + n_modes**2)
    claimed = _smooth_variances(np.diag(given), modes.loudness)
    values, axes = sorted_modes(given / np.sqrt(np.outer(claimed, claimed)))
    if n_free:  # A diagonal covariance has no detail to shrink, but for its noisy channels.
        values = trust * _out_of_sample(values, n_samples) + 1 - trust
    detail = axes.T / np.sqrt(values.clip(1e-12))[:, None]

    misfit = np.log(_smooth_variances(power, modes.loudness) / claimed)
    scale = np.median(misfit)
    misfit -= scale
    believed = misfit**2 / (misfit**2 + trust * UNSTEADINESS**2 + 1e-12)
    return detail / np.sqrt(claimed * np.exp(scale + believed * misfit)), trust


def _add_generators(whitener: Array, coefficients: Array, n_samples: float, trust: float) -> Array:
    """Add the baseline's own strong generators, such as alpha, to the noise.

    They are the eigenvalues of its whitened covariance that chance cannot give, less their bias
    (the spiked covariance model). The more a given covariance is trusted, the clearer they must be.
    """
    patterns, values, _ = np.linalg.svd(whitener @ coefficients, full_matrices=False)
    values, ratio = values**2 / coefficients.shape[1], len(whitener) / n_samples
    clear = values > (1 + trust / 3) * (1 + np.sqrt(ratio)) ** 2
    patterns, half = patterns[:, clear], (values[clear] + 1 - ratio) / 2
    excess = half + np.sqrt((half**2 - values[clear]).clip(0)) - 1
    excess *= (1 - ratio / excess**2) / (1 + ratio / excess)
    return whitener - patterns * (1 - 1 / np.sqrt(1 + excess)) @ (patterns.T @ whitener)


def _align(whitener: Array, sources: Sources) -> tuple[Array, Array]:
    """Turn a whitener's modes to those of the background; also return the brain's share."""
    # Some sensor noise is mixed in, so that its covariance comes out nearly diagonal too.
    loudness, floor = sources.modes.loudness, sources.head.sensor_noise
    whitener = sorted_modes((whitener * (loudness + floor)) @ whitener.T)[1].T @ whitener
    reached = whitener**2 @ loudness
    return whitener, reached / (reached + reached.mean())


def _without_baseline(sources: Sources, data: Array, segment: Segment) -> Noise:
    """Read the noise off the window, in the half of the modes that dipoles hardly reach."""
    modes = sources.modes
    n_modes, window = len(data), data[:, segment.window]
    coefficients, quiet = dct(window, norm="ortho"), np.arange(n_modes) >= n_modes // 2
    claimed = (modes.rotation**2).sum(axis=1)
    n_samples = effective_count(
        mean_spectrum(coefficients / np.sqrt(claimed)[:, None], quiet * 1.0)
    )
    bandwidth = n_samples / window.shape[1] if segment.in_time else 1.0
    # A response is of low rank, so what the leading components leave shows the background.
    n_leading, power = int(min(np.ceil(n_samples / 3), n_modes // 4)), claimed
    if n_samples > 2 and segment.in_time:  # A band comes with a covariance made for it.
        leading = sorted_modes(window @ window.T)[1][:, :n_leading]
        courses = np.linalg.qr(window.T @ leading)[0]
        power = ((window - window @ courses @ courses.T) ** 2).mean(axis=1)
        power = np.maximum(power, 1e-12 * (window**2).mean())
    whitener, trust = _weigh_covariance(sources, power, bandwidth)
    whitener, brain = _align(whitener, sources)
    white = whitener @ coefficients
    elsewhere = mean_spectrum(white, quiet * 1.0) + 1e-12 * (white**2).mean()
    # The brain's own noise is slower. The leading components took its slowest part with them.
    leading = sorted_modes(white @ white.T)[1][:, :n_leading]
    in_brain = mean_spectrum(white - leading @ (leading.T @ white), brain)
    in_brain = np.maximum(np.maximum.accumulate(in_brain[::-1])[::-1], elsewhere)
    measured = np.array([in_brain, elsewhere])
    if not segment.in_time:
        measured[:] = elsewhere.mean()
    spectra = Spectra(measured, np.zeros(data.shape[1]), segment.window)
    return Noise(whitener, brain, spectra, np.zeros(n_modes), trust)


def infer_noise(sources: Sources, data: Array, segment: Segment) -> Noise:
    """Study a segment whose `data` are in the background's modes."""
    baseline = read_baseline(data, segment.baseline)
    if baseline is None:
        return _without_baseline(sources, data, segment)
    coefficients = baseline.coefficients
    power = (coefficients**2).mean(axis=1)
    alike = np.ones(len(power))
    # The faint modes hold fast sensor noise, and the loud ones the brain's slower activity.
    n_fast = effective_count(
        mean_spectrum(coefficients / np.sqrt(power + 1e-12 * power.max())[:, None], alike)
    )
    n_slow = effective_count(mean_spectrum(coefficients, alike))
    whitener, trust = _weigh_covariance(sources, power, n_fast / coefficients.shape[1])
    whitener = _add_generators(whitener, coefficients, np.sqrt(n_fast * n_slow), trust)
    whitener, brain = _align(whitener, sources)
    measured = [mean_spectrum(whitener @ coefficients, share) for share in (brain, 1 - brain)]
    spectra = Spectra(np.array(measured), baseline.reference, segment.window)
    return Noise(whitener, brain, spectra, data @ baseline.reference, trust)
