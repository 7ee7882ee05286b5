"""What an episode holds beside its dipoles: noise of uncertain size, and the forward model's error.

The error grows with the episode's field. It is smooth, like the background, where the conductor is
wrong, and rough where sensors are misplaced or miscalibrated. Each size is unknown, on a ladder
whose top bounds it: the error can take up a companion, but never the response.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp

from ..common import Array
from .episodes import Episodes
from .noise import UNSTEADINESS, Noise
from .sources import Sources

#: A rung's prior falls with this power of its size.
RARITY = 0.6
#: The rungs of the brain's noise, in standard deviations of its log from the expected size.
EXCESS = np.array([-1.0, 0.0, 0.7, 1.4, 2.1])
#: The prior on the scale of all that noise is worth this many channels.
SCALE_DOF = 30.0
#: An episode's own field has at least this share of its power.
LEAST_POWER = 0.3
#: Ongoing activity is itself made of dipoles, which can exceed the covariance. So an episode's
#: evidence is divided by its head's overdispersion, plus this times the distrust of the covariance,
GENERATORS = 0.25
#: plus this times how much narrower its band is than a brief bell's, as each has its own spectrum.
RHYTHMS = 0.4
#: The narrowness of a brief bell.
BELL = 4.0


class Levels(NamedTuple):
    """The variances that an episode can have, in the noise's modes."""

    log_prior: Array  # on the lattice of the excess, the smooth error and the rough error
    noise: Array  # (n_episodes, n_excesses, n_modes)
    error: Array  # (n_episodes, n_smooth * n_rough, n_modes), which any dipole at all brings
    power: Array  # (n_episodes,), the mean square on the sensors beyond the noise's
    smooth: Array  # (n_modes,), the variance of a smooth field of mean square 1
    rough: Array  # (n_modes,), and of a rough one
    on_sensors: Array  # (n_modes,), the mean square on the sensors of a variance of 1 in each mode
    rough_sizes: Array  # (n_rough,)
    worth: Array  # (n_episodes,), from 0 to 1: what a channel of each counts for


def make_levels(sources: Sources, noise: Noise, episodes: Episodes) -> Levels:
    """Return each episode's variance at each level."""
    smooth_sizes, rough_sizes = sources.head.smooth_error, sources.head.rough_error
    whitener, brain = noise.whitener, noise.brain
    smooth, rough = whitener**2 @ sources.modes.loudness, (whitener**2).sum(axis=1)

    in_brain, elsewhere, flattest, steepest = episodes.variance.T[..., None, None]
    # What is slower than the baseline is a guess, and with no baseline so is all the rest.
    doubt = np.hypot(UNSTEADINESS, np.log(steepest / flattest) / 3)
    log_excess = doubt * EXCESS[:, None] if noise.spectra.has_baseline else 1 + EXCESS[:, None]
    variance = in_brain * np.exp(log_excess) * brain + elsewhere * (1 - brain)

    on_sensors = (np.linalg.inv(whitener) ** 2).mean(axis=0)
    expected = (in_brain * brain + elsewhere * (1 - brain))[:, 0] @ on_sensors
    total = (episodes.data**2).mean(axis=1)
    power = np.maximum(total - expected, LEAST_POWER * total) + 1e-12 * expected
    shapes = smooth_sizes[:, None, None] ** 2 * smooth + rough_sizes[:, None] ** 2 * rough
    error = power[:, None, None] * shapes.reshape(-1, len(brain))

    log_prior = -0.5 * EXCESS[:, None, None] ** 2 - RARITY * np.log(
        smooth_sizes[:, None] * rough_sizes
    )
    log_prior -= np.logaddexp.reduce(log_prior.ravel())
    distrust = 1 - noise.trust if noise.spectra.has_baseline else 2.0
    narrower = (episodes.narrowness - BELL).clip(0)
    worth = 1 / (sources.head.overdispersion + GENERATORS * distrust + RHYTHMS * narrower)
    return Levels(log_prior, variance, error, power, smooth, rough, on_sensors, rough_sizes, worth)


def student(data: Array, variance: Array, dof: Array | float, worth: Array) -> tuple[Array, Array]:
    """Return the energy and the log density of each episode at each of its variances.

    The variances have an unknown factor, whose inverse is chi-squared with `dof` and a mean of 1.
    Given that, each episode's density is raised to the power of its `worth`.
    """
    worth = worth[:, None]
    energy = dof + worth * ((1 / variance) @ data[..., None] ** 2)[..., 0]
    n_free = dof + worth * data.shape[1]
    density = gammaln(n_free / 2) - gammaln(dof / 2) + 0.5 * dof * np.log(dof)
    density = density - 0.5 * (
        n_free * np.log(energy) + worth * np.log(np.pi * variance).sum(axis=2)
    )
    return energy, density


def widespread_evidence(noise: Noise, episodes: Episodes, levels: Levels) -> float:
    """Return the log evidence of the rival model, in which any episode is the whole brain's."""
    data, fields = episodes.data @ noise.whitener.T, levels.power[:, None, None] * levels.smooth
    log_excess = logsumexp(levels.log_prior, axis=(1, 2))
    quiet = logsumexp(student(data, levels.noise, SCALE_DOF, levels.worth)[1] + log_excess, axis=1)
    rough = levels.power[:, None, None] * levels.rough_sizes[:, None] ** 2 * levels.rough
    densities = student(data, levels.noise[:, 1:2] + fields + rough, SCALE_DOF, levels.worth)[1]
    active = logsumexp(densities, axis=1) - np.log(rough.shape[1]) - episodes.toll
    return float((np.logaddexp(quiet, active) - np.log(2)).sum())
