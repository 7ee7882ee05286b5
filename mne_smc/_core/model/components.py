"""Reduce a window to its temporal components: the few time courses that stand out from the noise.

A brief source gets a component of its own, however long the window is, and a strong one gets a
single component, however many samples it lasts. Each has a selection penalty, which is the prior
log odds against any dipole's being active in it.
"""

from typing import NamedTuple

import numpy as np
from scipy.fft import dct, idct
from scipy.special import fdtrc

from ..common import Array
from .assumptions import (
    FALSE_ALARMS,
    FEWEST_SAMPLES,
    LOUD_LOG_ODDS,
    LOUD_POWER,
    RECURRENCE,
)
from .baseline import find_quiet_samples, rises_above
from .courses import Search, find_courses, principal_courses
from .covariance import shrink_towards
from .generators import measure_generators
from .noise import (
    Noise,
    make_noise,
    measure_in_average,
    measure_in_faint_modes,
    measure_in_replicates,
    prepare_search,
    with_least_noise,
)
from .segment import Segment
from .sources import Modes
from .spectrum import effective_count, smooth_power


class Components(NamedTuple):
    """The window's data along a few time courses, whose noise is uncorrelated."""

    data: Array  # (n_components, n_modes), in the background's modes
    variance: Array  # (n_components, 2), the noise's, in the brain's modes and in the others
    penalty: Array  # (n_components,), the prior log odds against any dipole's taking part in each
    filters: Array  # (n_components, n_times), the weights of the samples in `data`
    courses: Array  # (n_components, n_times), which rebuild the window from `data`
    sample_variance: Array  # (2,), that of one sample


class Reduction(NamedTuple):
    """What the default model makes of a segment."""

    noise: Noise
    components: Components
    quiet: Array  # (n_times,), the segment's samples that hold noise alone
    offset: Array  # (n_modes,), their mean, from which the components are measured


def _time_courses(
    noise: Noise, modes: Modes, samples: Array, variances: Array, in_time: bool
) -> tuple[Array, Array, Array, Search]:
    """Return the filters, courses and penalties of a window's components, and their search."""
    n_times = samples.shape[1]
    allowed = np.full(n_times, in_time)
    search, weights = prepare_search(noise, modes, dct(samples, norm="ortho"), variances, allowed)
    if in_time:
        cosines, penalty = find_courses(search, exhaustive=True)
    else:
        cosines = principal_courses(search.white, search.brain, fewest=1)
        # The Occam factor of a course that is free in every column.
        ratios = ((search.white @ cosines.T) ** 2).sum(axis=0) / n_times
        penalty = (n_times - 1) / 2 * (1 + np.log(ratios.clip(1)))
    filters, courses = (
        idct(cosines * factors, n=n_times, norm="ortho") for factors in (weights, 1 / weights)
    )
    return filters, courses, penalty, search


def _are_loud(fields: Array, courses: Array, baseline: Array) -> Array:
    """Tell which components peak far above the samples of a baseline, if there are any."""
    peaks = (fields**2).mean(axis=1) * (courses**2).max(axis=1)
    return peaks > LOUD_POWER * ((baseline**2).mean() if baseline.size else np.inf)


def _of_average(
    modes: Modes, data: Array, quiet: Array, segment: Segment
) -> tuple[Noise, Components]:
    window, samples = segment.window, data[:, segment.window]
    if segment.in_time and data.shape[1] >= FEWEST_SAMPLES:
        noise, left = measure_in_average(modes, data, quiet)
    else:
        noise, left = measure_in_faint_modes(modes, data), None
    reference = quiet / max(quiet.sum(), 1)
    variances = noise.spectrum.in_window(window, reference)
    filters, courses, penalty, search = _time_courses(
        noise, modes, samples, variances, segment.in_time
    )
    variance, fields = noise.spectrum.of_sums(filters, window, reference).T, filters @ samples.T
    loud = _are_loud(fields, courses, data[:, quiet])
    # A loud window may spread its power over several courses, so the largest at its peak counts.
    if quiet.any() and rises_above(samples, data[:, quiet], LOUD_POWER):
        peak = (samples**2).sum(axis=0).argmax()
        loud[((fields**2).sum(axis=1) * courses[:, peak] ** 2).argmax()] = True
    penalty[loud] = -LOUD_LOG_ODDS
    if left is not None and not loud.all():
        excess = measure_generators(noise, search, left, window, filters, courses, fields)
        # The leading component gets the benefit of the doubt, as a spike may recur in its epoch.
        excess[0] /= RECURRENCE
        variance[~loud, 0] *= excess[~loud].clip(1)
    sample_variance = variances.mean(axis=1)
    return noise, Components(fields, variance, penalty, filters, courses, sample_variance)


def _chance_of_power(field: Array, draws: Array) -> float:
    """Return the chance that noise, of which there are `draws`, has a field's power (an F test)."""
    sizes = np.linalg.svd(draws, compute_uv=False) ** 2
    n_free = effective_count(sizes)
    return float(fdtrc(n_free, n_free * len(draws), field @ field * len(draws) / sizes.sum()))


def _of_replicates(
    modes: Modes, data: Array, deviations: Array, quiet: Array, window: slice
) -> tuple[Noise, Components]:
    """Measure each component's noise in the replicates' own differences along its time course.

    That includes how the response itself varies between them, and needs no steady noise.
    """
    samples = data[:, window]
    deviations = with_least_noise(deviations, samples)
    noise = measure_in_replicates(modes, deviations)
    deviations = deviations[..., window] - (deviations @ quiet / max(quiet.sum(), 1))[..., None]
    power = noise.mean_power(dct(deviations, norm="ortho"))
    variances = smooth_power(power, np.ones(samples.shape[1]))
    filters, courses, penalty, _ = _time_courses(noise, modes, samples, variances, True)

    draws = deviations @ filters.T
    whitener, leverage = shrink_towards(noise.whitener, np.hstack(draws), draws[:, 0].size)
    noise = make_noise(whitener, modes)._replace(spectrum=noise.spectrum)
    variance = noise.mean_power(draws, leverage.reshape(len(draws), -1)).T
    sample_variance, fields = noise.mean_power(deviations).mean(axis=1), filters @ samples.T
    chances = np.array([*map(_chance_of_power, fields, draws.transpose(2, 0, 1))])
    # The test is corrected for the number of courses searched, unless a component is loud.
    n_searched = np.exp(penalty.clip(0, 99))
    n_searched[_are_loud(fields, courses, data[:, quiet])] = 1
    penalty[chances * n_searched < FALSE_ALARMS] = -LOUD_LOG_ODDS
    return noise, Components(fields, variance, penalty, filters, courses, sample_variance)


def reduce_segment(modes: Modes, segment: Segment) -> Reduction:
    """Measure the noise of a segment whose data are in the modes, and find its components."""
    quiet = find_quiet_samples(segment.data, segment.baseline)
    offset = segment.data @ quiet / max(quiet.sum(), 1)
    data, window = segment.data - offset[:, None], segment.window
    if segment.deviations is None:
        noise, components = _of_average(modes, data, quiet, segment)
    else:
        noise, components = _of_replicates(modes, data, segment.deviations, quiet, window)
    return Reduction(noise, components, quiet, offset)
