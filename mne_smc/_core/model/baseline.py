"""The samples that show the noise, and what they say about its spectrum."""

from typing import NamedTuple

import numpy as np
from scipy.fft import dct, idct

from ..common import Array

#: Fewer samples than this say nothing of a spectrum.
SHORTEST_BASELINE = 8
#: A stretch with this many times the usual power is an event: a blink, a spike or the response.
EVENT_POWER = 4.0
#: Below the baseline's lowest frequency, power rises at most with this power of the period: that
#: of a random walk.
STEEPEST = 2.0
#: A baseline below this share of the data's range is that of a simulation without noise.
FAINTEST = 1e-4
#: A field drifts if a line explains this share of its course.
STEADY = 0.75


class Baseline(NamedTuple):
    """A baseline without its events and its mean."""

    coefficients: Array  # (n_modes, n_samples - 1), of the cosines that follow the constant
    reference: Array  # (n_times,), the weights of that mean among all samples of the segment


def _calm_samples(samples: Array) -> Array:
    """Tell which samples belong to no event. An event lasts while the power is above the usual."""
    power = ((samples - np.median(samples, axis=1, keepdims=True)) ** 2).sum(axis=0)
    usual = np.median(power)
    raised = power > usual
    stretch = np.cumsum(~raised)
    return ~(raised & np.isin(stretch, stretch[power > EVENT_POWER * usual]))


def find_drift(data: Array, samples: slice) -> Array | None:
    """Return the linear drift of data (n_modes, n_times), zero in the baseline, if there is one.

    A field drifts if it grows steadily through the baseline and all that follows; a response comes
    and goes. The line is fitted to the samples that belong to no event.
    """
    times = np.arange(data.shape[1], dtype=float)
    if not SHORTEST_BASELINE <= len(times[samples]) < len(times):
        return None
    calm = np.ones(len(times), bool)
    for _ in range(3):
        ramp = times - times[calm].mean()
        slope = data[:, calm] @ ramp[calm] / (ramp[calm] @ ramp[calm])
        calm = _calm_samples(data - np.outer(slope, ramp))
    course = slope @ data[:, calm]
    if not np.ptp(course) or np.corrcoef(course, ramp[calm])[0, 1] ** 2 < STEADY:
        return None
    return np.outer(slope, times - times[samples].mean())


def read_baseline(data: Array, samples: slice) -> Baseline | None:
    """Return the baseline of data (n_modes, n_times), or None if it is too short or flat."""
    baseline = data[:, samples]
    if baseline.shape[1] < SHORTEST_BASELINE:
        return None
    calm = _calm_samples(baseline)
    centred = (baseline - baseline[:, calm].mean(axis=1, keepdims=True)) * calm
    if not np.abs(centred).max() > FAINTEST * np.ptp(data, axis=1).max():
        return None
    reference = np.zeros(data.shape[1])
    reference[samples] = calm / calm.sum()
    return Baseline(dct(centred, norm="ortho")[:, 1:] / np.sqrt(calm.mean()), reference)


def effective_count(variances: Array) -> float:
    """Return how many equal variances would make their sum as steady as these do."""
    return float(variances.sum() ** 2 / (variances**2).sum())


def mean_spectrum(coefficients: Array, weights: Array) -> Array:
    """Average squared cosine coefficients over the modes, and over a third of an octave or more."""
    spectrum = weights @ coefficients**2 / weights.sum()
    index = np.arange(len(spectrum))
    reach = np.maximum(index // 6, np.minimum(index // 2, int(10 / effective_count(weights))))
    low, high = index - reach, np.minimum(index + reach + 1, len(spectrum))
    tail = np.r_[np.cumsum(spectrum[::-1])[::-1], 0.0]  # From the faint end, for precision.
    return (tail[low] - tail[high]) / (high - low) + 1e-9 * spectrum.max() + 1e-300


class Spectra:
    """The noise's power by frequency, in the brain's modes and in the others.

    It gives the variance of any weighted sum of the window's samples, once the mean that
    `reference` defines has been subtracted from them.
    """

    def __init__(self, measured: Array, reference: Array, window: slice) -> None:
        self._measured = measured
        start, stop, _ = window.indices(len(reference))
        used = np.flatnonzero(reference)
        self.has_baseline = len(used) > 0
        first, last = min(start, used.min(initial=start)), max(stop, used.max(initial=0) + 1)
        self._reference, self._window = reference[first:last], slice(start - first, stop - first)
        self._freqs = np.linspace(0, 1, last - first + 1)  # of a transform with zero padding
        self._densities = self._extend(self._freqs) / (last - first)
        self._densities[:, [0, -1]] /= 2

    def _extend(self, freqs: Array) -> Array:
        """Return both spectra, then the first one at its flattest and at its steepest.

        Frequencies are in units of half the sampling rate.
        """
        n_measured, skipped = self._measured.shape[1], int(self.has_baseline)
        known = (np.arange(n_measured) + skipped) / (n_measured + skipped)
        flat = np.array([np.interp(freqs, known, spectrum) for spectrum in self._measured])
        slower, slopes = np.ones(len(freqs)), np.zeros(2)
        if self.has_baseline:
            slower = (known[0] / freqs.clip(self._freqs[1] / 2)).clip(1)
            fall = self._measured[:, :2].mean(axis=1) / self._measured[:, 2:7].mean(axis=1)
            slopes = (np.log(fall) / np.log(3.5)).clip(0, STEEPEST)
        return flat[[0, 1, 0, 0]] * slower ** np.r_[slopes, 0, STEEPEST][:, None]

    def variance(self, filters: Array) -> Array:
        """Return the variances, shape (n_filters, 4) as in `_extend`, of weighted sums."""
        if not self.has_baseline:
            freqs = np.arange(filters.shape[1]) / filters.shape[1]
            return dct(filters, norm="ortho") ** 2 @ self._extend(freqs).T
        whole = -filters.sum(axis=1, keepdims=True) * self._reference
        whole[:, self._window] += filters
        return np.abs(np.fft.rfft(whole, 2 * whole.shape[1])) ** 2 @ self._densities.T

    def of_cosines(self) -> Array:
        """Return the variance of each of the window's cosine coefficients, shape (2, n_times)."""
        n_times = self._window.stop - self._window.start
        spectra = self._extend(np.arange(n_times) / n_times)[:2]
        # The slowest ones leak into each other, and carry the offset of the baseline's mean.
        n_slow = min(n_times, 12)
        spectra[:, :n_slow] = self.variance(idct(np.eye(n_slow, n_times), norm="ortho"))[:, :2].T
        return spectra + 1e-6 * spectra.max(axis=1, keepdims=True)
