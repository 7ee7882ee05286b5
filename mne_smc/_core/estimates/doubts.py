"""The reasons to distrust a fit, each with its likely causes and its cure."""

import numpy as np

from ..common import Array
from ..model.assumptions import (
    COMPLETE_FIT,
    GOOD_FIT,
    LARGEST_MISFIT,
    RESPONSE_POWER,
    WIDESPREAD_EVIDENCE,
)
from ..options import Options
from .locations import Particles

#: Fewer effective particles than this, or more mass on `max_dipoles` than this, earn a warning.
FEWEST_PARTICLES, PILE_UP = 20, 0.25
#: A Monte Carlo standard error above this earns one too.
UNSTEADY = 0.1


def sampler_doubts(
    particles: Particles, error: float, options: Options, weights: Array
) -> list[str]:
    """Look for a count at its limit, and for particles that do not stand for the posterior.

    `error` is the Monte Carlo standard error of the probabilities.
    """
    messages, n_allowed = [], np.count_nonzero(weights)
    piled = particles.weights[particles.n_dipoles == options.max_dipoles].sum()
    if options.n_dipoles is None and options.max_dipoles < n_allowed and piled > PILE_UP:
        cure = "use noise_model='auto'" if options.noise_model == "fixed" else "shorten the window"
        messages.append(
            f"The number of dipoles piles up at max_dipoles={options.max_dipoles} (probability "
            f"{piled:.2f}). Raise max_dipoles, {cure}, or check the noise covariance and the "
            "forward solution."
        )
    n_effective = 1 / (particles.weights**2).sum()
    if n_effective < FEWEST_PARTICLES:
        messages.append(
            f"The particles have degenerated (only {n_effective:.0f} carry weight), so the "
            f"uncertainty is unreliable. Raise n_particles above {options.n_particles}."
        )
    elif error > UNSTEADY:
        messages.append(
            f"The answer is not steady: independent runs of the sampler leave its probabilities "
            f"uncertain by {error:.2f}, so another seed may give other dipoles. Raise n_particles "
            f"above {options.n_particles}, or fit a shorter window."
        )
    return messages


def _is_smooth(left: Array, loudness: Array) -> bool:
    """Tell whether the power `left` in each mode is mostly where brain activity has its own."""
    smooth = np.cumsum(loudness[::-1])[::-1] > 0.1 * len(left)
    return bool(left[smooth].sum() > max(0.5, smooth.mean()) * left.sum())


def _explain_poor_fit(left: Array, loudness: Array) -> str:
    """Name the likely causes of a residual that has the power `left` in each of the modes."""
    if _is_smooth(left, loudness):
        return (
            "The response is probably widespread, which suits a distributed method. Or there is a "
            "drift or an artefact, or the source space does not cover the source"
        )
    return (
        "What is left is too rough for a brain's field. Look for bad channels, artefacts, and "
        "sensor positions or a forward solution that do not belong to these data"
    )


def fit_doubts(
    measured: Array, left: Array, loudness: Array, noise_power: float, count: int, rival: float
) -> list[str]:
    """Look for a loud response that the dipoles do not account for.

    The data, the residual and the noise's mean square are in the background's modes. `rival` is the
    log Bayes factor of activity all over the brain against dipoles.
    """
    power = (measured**2).mean(axis=0)
    loud = power > RESPONSE_POWER * noise_power
    if not loud.any():
        return []
    left_power = (left[:, loud] ** 2).sum(axis=1)
    explained = max(1 - left_power.mean() / power[loud].sum(), 0)
    if explained < GOOD_FIT:
        outcome = (
            f"the dipoles explain only {explained:.0%} of that" if count else "no dipole was found"
        )
        size, causes = np.sqrt(power.max() / noise_power), _explain_poor_fit(left_power, loudness)
        return [f"The window reaches {size:.3g} times the noise, but {outcome}. {causes}."]
    # More dipoles can imitate more of a widespread response, so it takes less to doubt them.
    share = 2 / max(count, 2)
    is_complete = 1 - explained <= (1 - COMPLETE_FIT) * share**2
    rival_wins = not is_complete and rival > WIDESPREAD_EVIDENCE * min(3 - count, 1)
    allowed = LARGEST_MISFIT * max(share, 0.5) ** 2 + noise_power / power[loud].mean()
    beyond_any_error = 1 - explained > allowed
    if rival_wins or (beyond_any_error and _is_smooth(left_power, loudness)):
        return [
            "The response looks widespread: activity all over the brain explains it as well as "
            "dipoles do, or better. They may be mere centres of gravity, so compare with a "
            "distributed method."
        ]
    return []


def drift_doubts(data: Array, quiet: Array, window: slice) -> list[str]:
    """Look for a window that mostly goes on with the baseline's own slope.

    `data` are the whole segment's, less the mean of its `quiet` samples.
    """
    if not quiet.any():
        return []
    ramp = np.arange(len(quiet)) - np.flatnonzero(quiet).mean()
    line = np.outer(data[:, quiet] @ ramp[quiet] / (ramp[quiet] @ ramp[quiet]), ramp[window])
    samples = data[:, window]
    stands_out = (samples**2).mean() > RESPONSE_POWER * (data[:, quiet] ** 2).mean()
    if not stands_out or ((samples - line) ** 2).sum() > (1 - GOOD_FIT) * (samples**2).sum():
        return []
    return [
        "The data drift: the window goes on with the slope that the baseline already has. The "
        "drift is not removed, so it can pass for a dipole. High-pass or detrend the data."
    ]
