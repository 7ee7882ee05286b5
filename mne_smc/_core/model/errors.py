"""The variance of a temporal component beside its dipoles: noise, and the forward model's error.

The error is proportional to the field of all that is active at the time. Its smooth part has the
covariance of brain activity, as a wrong conductor gives. Its rough part is independent between the
sensors, as wrong positions and calibrations give. A component's own field adds error only if a
dipole is active in it. So the error can absorb a misfit, but cannot explain a response by itself.

The sizes of the noise and of both errors are sampled on a lattice, whose points are called levels.
"""

from typing import NamedTuple

import numpy as np

from ..common import Array
from .assumptions import (
    EEG_SMOOTH_ERROR,
    ERROR_FREEDOM,
    ERROR_TAIL,
    MEG_SMOOTH_ERROR,
    NOISE_SPREAD,
    NOISE_STEPS,
    ROUGH_ERRORS,
    SMOOTH_ERRORS,
    SPHERE_SMOOTH_ERROR,
    STRONG_RESPONSE,
    USUAL_ROUGH_ERROR,
)
from .components import Components
from .noise import Noise
from .sources import Modes, is_sphere
from .spectrum import effective_count


class Levels(NamedTuple):
    """The variances that a component can have, in the noise's modes."""

    log_prior: Array  # on the lattice of the noise's size, the smooth error and the rough error
    active: Array  # (n_components, n_levels, n_modes), if a dipole takes part
    silent: Array  # and if none does
    error_allowance: Array  # (n_components, n_levels), a term of the log likelihood if one does
    power: Array  # (n_components,), the mean square on the sensors beyond the noise's
    on_sensors: Array  # (n_modes,), the mean square on the sensors of a variance of 1 in each mode
    colorer: Array  # (n_modes, n_modes), the inverse of the noise's whitener


def _level_prior(usual_smooth: float) -> Array:
    smooth = np.log1p((SMOOTH_ERRORS / usual_smooth) ** ERROR_TAIL)
    rough = np.log1p((ROUGH_ERRORS / USUAL_ROUGH_ERROR) ** ERROR_TAIL)
    log_prior = -0.5 * NOISE_STEPS[:, None, None] ** 2 - smooth[:, None] - rough
    return log_prior - np.logaddexp.reduce(log_prior.ravel())


def _error_variances(noise: Noise, smooth: Array, rough: Array) -> Array:
    """Return the variance (n_smooth * n_rough, n_modes) of the error of a field of power 1."""
    of_sensors = (noise.whitener**2).sum(axis=1)
    variances = smooth[:, None, None] ** 2 * noise.reached + rough[:, None] ** 2 * of_sensors
    return variances.reshape(-1, len(of_sensors))


def _error_allowance(
    noise: Noise, data: Array, measured: Array, field_power: Array, usual_smooth: float
) -> Array:
    """Return a term of the log likelihood that favours errors of a usual size.

    The likelihood takes the error as independent in every mode, but a real one is a single smooth
    pattern. The modes that lack it then count too heavily against it, and extra dipoles win. This
    term cancels a part of that evidence, which is on average a Kullback-Leibler divergence.
    """
    usual = SMOOTH_ERRORS.clip(max=usual_smooth), ROUGH_ERRORS.clip(max=USUAL_ROUGH_ERROR)
    errors = field_power[:, None, None] * _error_variances(noise, *usual)
    share = measured[:, None] / (measured[:, None] + errors)
    divergence = 0.5 * (share - 1 - np.log(share)).sum(axis=2)
    energy = ((data @ noise.whitener.T) ** 2 / measured).sum()
    returned = (1 - ERROR_FREEDOM) * energy / (energy + STRONG_RESPONSE)
    return np.tile(returned * divergence, len(NOISE_STEPS))


def _usual_smooth_error(modes: Modes) -> float:
    if is_sphere(modes):
        return SPHERE_SMOOTH_ERROR
    return MEG_SMOOTH_ERROR if set(modes.groups) == {"meg"} else EEG_SMOOTH_ERROR


def make_levels(noise: Noise, components: Components, modes: Modes) -> Levels:
    """Return each component's variance at each level."""
    usual_smooth = _usual_smooth_error(modes)
    colorer = np.linalg.inv(noise.whitener)
    on_sensors = (colorer**2).mean(axis=0)
    measured = components.variance @ noise.shares
    expected, total = measured @ on_sensors, (components.data**2).mean(axis=1)
    # The excess over the noise is known no better than the noise's own power is steady.
    doubt = effective_count(on_sensors) ** -0.5
    power = np.maximum(total - expected, doubt * total) + 1e-12 * expected
    envelopes = power[:, None] * components.courses**2
    field_power = power * (envelopes @ envelopes.sum(axis=0)) / (envelopes**2).sum(axis=1)

    steps = np.exp(NOISE_SPREAD * NOISE_STEPS[:, None] * np.sqrt(noise.brain))
    variance = (measured[:, None] * steps)[:, :, None]
    errors = _error_variances(noise, SMOOTH_ERRORS, ROUGH_ERRORS)
    own = power[:, None, None, None] * errors
    shared = variance + (field_power - power).clip(0)[:, None, None, None] * errors
    shape = len(power), -1, len(on_sensors)
    return Levels(
        _level_prior(usual_smooth),
        active=(shared + own).reshape(shape),
        silent=shared.reshape(shape),
        error_allowance=_error_allowance(
            noise, components.data, measured, field_power, usual_smooth
        ),
        power=power,
        on_sensors=on_sensors,
        colorer=colorer,
    )


def log_density(data: Array, variance: Array) -> Array:
    """Return the Gaussian log density of each component at each of its variances."""
    energy = ((1 / variance) @ data[..., None] ** 2)[..., 0]
    return -0.5 * (energy + np.log(2 * np.pi * variance).sum(axis=2))


def widespread_evidence(noise: Noise, components: Components, levels: Levels) -> float:
    """Return the log evidence of the rival model, in which any component is the whole brain's."""
    data, fields = components.data @ noise.whitener.T, levels.power[:, None, None] * noise.reached
    silent, active = (
        np.logaddexp.reduce(density + levels.log_prior.ravel(), axis=1)
        for density in (
            log_density(data, levels.silent),
            log_density(data, levels.active + fields) + levels.error_allowance,
        )
    )
    return float((np.logaddexp(silent, active - components.penalty) - np.log(2)).sum())
