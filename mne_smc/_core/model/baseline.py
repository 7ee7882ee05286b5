"""The baseline, and what it says about how much of the other samples can be noise."""

import numpy as np

from ..common import Array
from .assumptions import EVENT_POWER, FEWEST_SAMPLES, RESPONSE_POWER, RESPONSE_RANK
from .sources import sorted_modes
from .spectrum import count_independent


def find_quiet_samples(data: Array, baseline: slice) -> Array:
    """Tell which samples of data (n_modes, n_times) lie in the baseline, and in no event.

    An event, such as a blink or the rise of a spike, lasts while the power is above the usual. A
    baseline that is too short to show the noise has no quiet samples.
    """
    quiet, samples = np.zeros(data.shape[1], bool), data[:, baseline]
    if samples.shape[1] < FEWEST_SAMPLES:
        return quiet
    power = ((samples - np.median(samples, axis=1, keepdims=True)) ** 2).sum(axis=0)
    usual = np.median(power)
    if not usual:  # A baseline that was set to zero shows nothing of the noise.
        return quiet
    raised = power > usual
    stretch = np.cumsum(~raised)
    quiet[baseline] = ~(raised & np.isin(stretch, stretch[power > EVENT_POWER * usual]))
    return quiet


def rises_above(samples: Array, baseline: Array, factor: float) -> bool:
    """Tell whether a sample has `factor` times the power of a baseline whose mean is subtracted."""
    return bool((samples**2).sum(axis=0).max() > factor * (baseline**2).sum(axis=0).mean())


def without_loud_patterns(data: Array, quiet: Array) -> Array:
    """Return data that can stand for noise, though they hold a loud response or a part of one.

    Along each principal component that far exceeds the baseline, the baseline's own time course is
    repeated in place of the later one.
    """
    data = data - data[:, quiet].mean(axis=1, keepdims=True)
    patterns = sorted_modes(data[:, ~quiet] @ data[:, ~quiet].T)[1]
    before, after = patterns.T @ data[:, quiet], patterns.T @ data[:, ~quiet]
    usual = (before**2).sum(axis=0).mean()
    # The peak power that is left once the components before each one are gone.
    peaks = np.cumsum(after[::-1] ** 2, axis=0)[::-1].max(axis=1)
    has_grown = (after**2).mean(axis=1) > EVENT_POWER * (before**2).mean(axis=1)
    # Among many modes some grow by chance, but those stay small beside the whole baseline.
    loud = (peaks > RESPONSE_POWER * usual) | (has_grown & ((after**2).max(axis=1) > usual))
    repeated = np.pad(before, ((0, 0), (0, after.shape[1])), "reflect")[:, before.shape[1] :]
    data[:, ~quiet] += patterns[:, loud] @ (repeated - after)[loud]
    return data


def without_leading_patterns(data: Array, rotation: Array) -> Array:
    """Return the cosines of data with no baseline as noise, since a response is of low rank.

    `rotation` took them from the channels, whitened by the given covariance, to the modes.
    """
    faint = data[len(data) // 2 :]
    rank = min(np.ceil(RESPONSE_RANK * count_independent(faint)), RESPONSE_RANK * len(data))
    patterns, sizes, courses = np.linalg.svd(np.linalg.solve(rotation, data), full_matrices=False)
    return rotation @ (patterns * sizes.clip(max=sizes[int(rank)]) @ courses)
