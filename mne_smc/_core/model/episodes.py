"""Reduce a window to its episodes: the few time courses along which something may have happened.

The window is whitened in time, and time courses are picked one by one, each orthogonal to those
before. A candidate is a bell of any width at any time, or the leading component of the window or
of a stretch of it. The one that exceeds what its kind gives by chance by the most is taken. So a
brief source gets an episode of its own, however long the window is.
"""

from typing import NamedTuple

import numpy as np
from scipy.fft import dct, idct
from scipy.ndimage import uniform_filter1d

from ..common import Array
from .noise import Noise

#: Whitening adds this share of the typical power, so that a filter's stop band stays quiet.
SPECTRUM_FLOOR = 0.3
#: The most episodes; each is a bit of an integer, and costs time.
MOST_EPISODES = 24
#: A time course is clear if it exceeds chance by this many standard deviations.
CLEAR = 2.0
#: With more modes than this, picking by energy favours any one dipole less and less.
FEW_MODES = 12


class Episodes(NamedTuple):
    """The window's data along a few time courses, whose noise is uncorrelated."""

    data: Array  # (n_episodes, n_modes), in the background's modes
    variance: Array  # (n_episodes, 4), the noise's; see `Spectra.variance`
    toll: Array  # (n_episodes,), the log likelihood that picking each can have made up
    narrowness: Array  # (n_episodes,), the noise's bandwidth over that of each time course
    filters: Array  # (n_episodes, n_times), the weights of the samples in `data`
    courses: Array  # (n_episodes, n_times), which rebuild the window from `data`
    sample_variance: Array  # (2,), that of one sample, in the brain's modes and the others


class _Stretches:
    """The leading components of half-overlapping stretches of one length."""

    def __init__(self, series: Array, length: int) -> None:
        self.n_free, n_spare = length, len(series) - length
        self.count = int(np.ceil(2 * n_spare / length)) + 1
        self._samples = np.linspace(0, n_spare, self.count).round().astype(int)[
            :, None
        ] + np.arange(length)
        self._series = series
        self.energy = self._measure(self._samples)

    def _measure(self, samples: Array) -> Array:
        blocks = self._series[samples]
        blocks = blocks if blocks.shape[1] <= blocks.shape[2] else blocks.transpose(0, 2, 1)
        return np.linalg.eigvalsh(blocks @ blocks.transpose(0, 2, 1))[:, -1]

    def best(self) -> Array:
        samples, course = self._samples[self.energy.argmax()], np.zeros(len(self._series))
        course[samples] = np.linalg.svd(self._series[samples], full_matrices=False)[0][:, 0]
        return course

    def remove(self, course: Array, field: Array) -> None:
        self._series = self._series - np.outer(course, field)
        touched = np.abs(course)[self._samples].max(axis=1) > 1e-3
        self.energy[touched] = self._measure(self._samples[touched])


class _Bells:
    """Gaussian time courses of all widths at all times, as whitening by `gauge` leaves them."""

    def __init__(self, series: Array, gauge: Array) -> None:
        self.n_free, self.count = 1, len(series)
        n_times = len(series)
        # In very long windows the stretches have to stand in for the narrowest bells.
        narrowest = max(0.6, n_times / 1000)
        widths = narrowest * 1.5 ** np.arange(int(np.log(n_times / narrowest) / np.log(1.5)) + 1)
        centres = [np.linspace(0, n_times, int(1.5 * n_times / width) + 2) for width in widths]
        widths = np.repeat(widths, [len(each) for each in centres])[:, None]
        freqs = np.pi * np.arange(n_times) / n_times
        cosines = np.exp(-0.5 * (widths * freqs) ** 2) * np.cos(
            np.outer(np.concatenate(centres), freqs)
        )
        cosines[:, 0] /= np.sqrt(2)
        cosines *= gauge
        self._bells = idct(cosines / np.linalg.norm(cosines, axis=1, keepdims=True), norm="ortho")
        self._fields, self._left = self._bells @ series, np.ones(len(cosines))

    @property
    def energy(self) -> Array:
        # A bell that is mostly taken is no longer the bell that the search counts it as.
        return np.einsum("bm,bm->b", self._fields, self._fields) / self._left.clip(0.3)

    def best(self) -> Array:
        return self._bells[self.energy.argmax()].copy()

    def remove(self, course: Array, field: Array) -> None:
        overlap = self._bells @ course
        self._fields -= np.outer(overlap, field)
        self._left -= overlap**2


def _pick(series: Array, weights: Array, gauge: Array, in_time: bool) -> tuple[Array, Array]:
    """Return orthonormal time courses of `series` (n_times, n_modes), and their tolls.

    The noise is white, with a variance of `weights` in each mode.
    """
    n_times, mean, spread = len(series), weights.sum(), weights @ weights / weights.sum()
    lengths = [n_times]
    while in_time and lengths[-1] > 12:
        lengths.append(-(-lengths[-1] // 3))
    kinds: list[_Stretches | _Bells] = [_Stretches(series, length) for length in lengths]
    kinds += [_Bells(series, gauge)] if in_time else []
    n_free, counts = np.array([(kind.n_free, kind.count) for kind in kinds]).T
    # The energy that noise gives one candidate (Marchenko and Pastur), and the best of many.
    edge = (np.sqrt(mean) + np.sqrt(spread * (n_free - 1))) ** 2
    deviation = np.sqrt(2 * spread * edge)
    chance = edge + deviation * np.sqrt(2 * np.log(counts))

    # A dipole shows well before its energy does, so the likeliest bells are kept too.
    n_spare = max(int(np.log2(n_times)) - 2, 1)
    courses, tolls = np.empty((0, n_times)), []
    while len(courses) < min(MOST_EPISODES, n_times):
        energy = np.array([kind.energy.max() for kind in kinds])
        k = int(np.argmax(energy - chance))
        if energy[k] < chance[k] + CLEAR * deviation[k]:
            k, n_spare = len(kinds) - 1, n_spare - 1
            if n_spare < 0:
                break
        course = kinds[k].best()
        course -= courses.T @ (courses @ course)
        if not np.linalg.norm(course) > 1e-6:  # Data without noise have nothing left.
            break
        course /= np.linalg.norm(course)
        for kind in kinds:
            kind.remove(course, course @ series)
        courses = np.vstack([courses, course])
        # The Occam factor of the choice, among candidates some three times as dense as independent
        # ones. It fades for a time course that no noise could suggest.
        reach = chance[k] + CLEAR * deviation[k]
        shape = 0.5 * (n_free[k] - 1) * np.log1p(np.clip(energy[k] - mean, 0, reach) / n_free[k])
        tolls.append((shape + np.log(3 * counts[k])) * (reach / max(energy[k], reach)) ** 2)
    return courses, np.array(tolls) * min(np.sqrt(FEW_MODES / mean), 1)


def find_episodes(noise: Noise, window: Array, in_time: bool) -> Episodes:
    """Reduce the window's data, in the background's modes and less the baseline's mean."""
    spectra = noise.spectra.of_cosines()
    spectrum = spectra[0]
    typical = np.exp(np.average(np.log(spectrum), weights=np.sqrt(spectrum)))
    gauge = 1 / np.sqrt(spectrum + SPECTRUM_FLOOR * typical)
    coefficients = dct(window, norm="ortho") * gauge

    reached = noise.brain > 0.1 * noise.brain.max()
    weights = noise.brain[reached]
    white = np.sqrt(weights)[:, None] * (noise.whitener[reached] @ coefficients)
    # Cosines above the band of both the noise and the data are dropped, which resamples the rest.
    power = np.maximum(spectrum * gauge**2, (white**2).sum(axis=0) / weights.sum())
    n_band = np.flatnonzero(power > 0.3)[-1] + 1
    series = np.ascontiguousarray(idct(white[:, :n_band], norm="ortho").T)
    courses, toll = _pick(series, weights, gauge[:n_band], in_time)

    cosines = np.zeros((len(courses), len(gauge)))
    cosines[:, :n_band] = dct(courses, norm="ortho")
    filters = idct(cosines * gauge, norm="ortho")
    passed = spectrum * gauge**2
    # Neighbouring cosines differ by phase alone, so they are taken together.
    smoothed = uniform_filter1d(cosines**2, 3, axis=1)
    narrowness = passed.sum() * (smoothed**2).sum(axis=1) * in_time
    return Episodes(
        data=cosines @ coefficients.T,
        variance=noise.spectra.variance(filters),
        toll=toll,
        narrowness=narrowness,
        filters=filters,
        courses=idct(cosines / gauge, norm="ortho"),
        sample_variance=spectra.mean(axis=1),
    )
