"""The noise in time: its spectrum, and the variance that it gives to a weighted sum of samples.

Frequencies are in units of half the sampling rate: cosine k of n samples has the frequency k / n.
"""

from typing import NamedTuple

import numpy as np
from scipy.fft import dct, idct

from ..common import Array
from .assumptions import STOP_BAND

#: So many of the slowest cosines leak into each other, and carry the error of the baseline's mean.
N_LEAKY = 12


def effective_count(variances: Array) -> float:
    """Return how many equal variances would make their sum as steady as these do."""
    return float(variances.sum() ** 2 / (variances**2).sum())


def typical_power(spectrum: Array) -> float:
    """Return a spectrum's geometric mean over the band that it fills."""
    return float(np.exp(np.average(np.log(spectrum), weights=np.sqrt(spectrum))))


def temporal_whitener(spectrum: Array) -> Array:
    """Return the weight of each cosine that flattens a spectrum, but for a filter's stop band."""
    return 1 / np.sqrt(spectrum + STOP_BAND * typical_power(spectrum))


def smooth_power(power: Array, present: Array) -> Array:
    """Average the power of cosines over a third of an octave, and at least over their neighbours.

    `present` is the share of each cosine that is left in the data.
    """
    index = np.arange(power.shape[-1])
    reach = np.maximum(index // 6, np.minimum(index, 1))
    low, high = index - reach, np.minimum(index + reach + 1, len(index))

    def summed(values: Array) -> Array:
        # The sums run from the faint end, for precision.
        tail = np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]
        tail = np.concatenate([tail, np.zeros_like(tail[..., :1])], axis=-1)
        return tail[..., low] - tail[..., high]

    smoothed = summed(power) / summed(present).clip(1e-9)
    return smoothed + 1e-9 * smoothed.max() + 1e-300


def count_independent(cosines: Array) -> float:
    """Return the number of independent samples behind cosine coefficients (n_series, n_times)."""
    power = smooth_power((cosines**2).mean(axis=0), np.ones(cosines.shape[1]))
    return effective_count(power / power.max())


class Spectrum(NamedTuple):
    """The power of stationary noise, in the modes that the brain reaches and in the others."""

    freqs: Array  # (n_freqs,), rising
    power: Array  # (2, n_freqs)

    def at(self, freqs: Array) -> Array:
        """Return the power at some frequencies; below those measured, it rises as 1 / f."""
        measured = np.array([np.interp(freqs, self.freqs, row) for row in self.power])
        return measured * (self.freqs[0] / freqs).clip(1)

    def of_cosines(self, n_times: int) -> Array:
        """Return the variance of each cosine coefficient of so many samples, shape (2, n_times)."""
        return self.at(np.arange(n_times).clip(0.5) / n_times)

    def of_sums(self, filters: Array, window: slice, reference: Array) -> Array:
        """Return the variances (2, n_filters) of weighted sums of a window's samples.

        The mean that the weights `reference` define has been subtracted from the samples.
        """
        whole = -filters.sum(axis=1, keepdims=True) * reference
        whole[:, window] += filters
        return self.of_cosines(len(reference)) @ dct(whole, norm="ortho").T ** 2

    def in_window(self, window: slice, reference: Array) -> Array:
        """Return the variance of each of a window's cosine coefficients, shape (2, n_times)."""
        n_times = len(reference[window])
        variances = self.of_cosines(n_times)
        slowest = idct(np.eye(min(n_times, N_LEAKY), n_times), norm="ortho")
        variances[:, : len(slowest)] = self.of_sums(slowest, window, reference)
        return variances + 1e-6 * variances.max(axis=1, keepdims=True)


def measure_spectrum(power: Array, present: Array) -> Spectrum:
    """Smooth the `power` (2, n_times - 1) of the cosines that follow the constant.

    A response hides the noise that has its own time course. The slowest cosines can be lost
    altogether, so the spectrum starts where a whole one has been `present`.
    """
    first = int(np.searchsorted(np.cumsum(present), 0.999).clip(max=len(present) - 1))
    smoothed = smooth_power(power, present)
    smoothed[:, first] = np.maximum(
        power[:, : first + 2].sum(axis=1) / present[: first + 2].sum().clip(1e-9), smoothed.min()
    )
    freqs = np.arange(1, len(present) + 1) / (len(present) + 1)
    return Spectrum(freqs[first:], smoothed[:, first:])
