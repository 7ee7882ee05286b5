"""Check a temporal component against the ongoing activity of its own best dipole.

The noise's spectra are averages over the whole brain. One generator, such as that of the alpha
rhythm, can be much stronger than them at some frequencies, and its bursts would pass for a source.
Unlike a source, it is as strong during the rest of the epoch.
"""

import numpy as np
from scipy.fft import dct, idct

from ..common import Array
from .assumptions import DIPOLE_PRIOR_SAMPLES
from .courses import Search
from .noise import Leftover, Noise
from .spectrum import smooth_power


def _best_dipoles(search: Search, white: Array) -> Array:
    """Return the field of the probe that best fits each of some white fields (n, n_modes)."""
    n_orient, n_points, n_modes = search.probes.shape
    along = white[:, :n_modes].astype(np.float32) @ search.probes.reshape(-1, n_modes).T
    along = along.reshape(len(white), n_orient, n_points)
    best = (along**2).sum(axis=1).argmax(axis=1)
    fields = np.einsum("fa,afm->fm", along[np.arange(len(best)), :, best], search.probes[:, best])
    return np.pad(fields, ((0, 0), (0, white.shape[1] - n_modes)))


def measure_generators(
    noise: Noise,
    search: Search,
    left: Leftover,
    window: slice,
    filters: Array,
    courses: Array,
    fields: Array,
) -> Array:
    """Return the noise along each component's best dipole, over what `noise` expects there.

    It is measured at the component's own frequencies, in all of the epoch but the components.
    """
    whitener, n_times = noise.whitener / np.sqrt(search.variance)[:, None], left.cosines.shape[1]
    dipoles = _best_dipoles(search, fields @ whitener.T)
    series = idct(dipoles @ whitener @ left.cosines, norm="ortho")
    series -= series.mean(axis=1, keepdims=True)
    series[:, window] -= series[:, window] @ filters.T @ courses
    expected = (dipoles**2 / search.variance) @ noise.shares.T @ noise.spectrum.of_cosines(n_times)

    whole = np.zeros((2, len(filters), n_times))
    whole[..., window] = filters, courses
    of_filters, of_courses = dct(whole, norm="ortho")
    present = np.minimum(1 - (of_filters * of_courses).sum(axis=0), np.r_[0, left.present]).clip(0)
    weights = np.array([smooth_power(row, np.ones(n_times)) for row in of_filters**2 * expected])
    # They are scaled to add up to the number of independent samples.
    weights *= (weights.sum(axis=1) / (weights**2).sum(axis=1))[:, None]
    seen = (weights * dct(series, norm="ortho") ** 2 / expected).sum(axis=1)
    return (DIPOLE_PRIOR_SAMPLES + seen) / (DIPOLE_PRIOR_SAMPLES + weights @ present)
