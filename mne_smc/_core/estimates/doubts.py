"""The reasons to distrust a fit, each with its likely causes and its cure."""

import numpy as np

from ..common import Array
from ..options import Options
from .locations import Particles

#: Fewer effective particles than this, or more mass on `max_dipoles` than this, earn a warning.
FEWEST_PARTICLES, PILE_UP = 20, 0.25
#: A sample stands out at this many times the noise's power, and a window if such samples hold
#: this share of its power. The dipoles should then explain this share of them.
LOUD, LOUD_SHARE, ENOUGH = 12.0, 0.3, 0.6
#: Dipoles that explain this share leave nothing for widespread activity to add.
COMPLETE = 0.99
#: The log Bayes factor at which activity all over the brain is believed before two dipoles. More
#: dipoles can imitate more of it, so they need less.
WIDESPREAD = 10.0


def sampler_doubts(
    particles: Particles, settled: bool, options: Options, weights: Array
) -> list[str]:
    """Look for a count at its limit, and for particles that do not stand for the posterior."""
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
    if n_effective < FEWEST_PARTICLES or not settled:
        sign = f"only {n_effective:.0f} carry weight" if settled else "they had not settled"
        messages.append(
            f"The particles have degenerated ({sign}), so the uncertainty is unreliable. "
            f"Raise n_particles above {options.n_particles}."
        )
    return messages


def fit_doubts(
    measured: Array, left: Array, loudness: Array, noise_power: float, count: int, rival: float
) -> list[str]:
    """Look for a response that the dipoles do not account for.

    The data, the residual and the noise's mean square are in the background's modes. `rival` is the
    log Bayes factor of activity all over the brain against dipoles.
    """
    power = (measured**2).mean(axis=0)
    loud = power > LOUD * noise_power
    if power[loud].sum() <= LOUD_SHARE * power.sum():
        return []
    left_power = (left[:, loud] ** 2).sum(axis=1)
    explained = max(1 - left_power.mean() / power[loud].sum(), 0)
    if explained >= COMPLETE:
        return []
    if explained >= ENOUGH:
        message = (
            "The response looks widespread: activity all over the brain explains it better than "
            "dipoles do. They may be mere centres of gravity, so compare with a distributed method."
        )
        return [message] if rival > WIDESPREAD * 2 / max(count, 2) else []

    outcome = (
        f"the dipoles explain only {explained:.0%} of that" if count else "no dipole was found"
    )
    # Brain activity has most of its power in the background's loudest modes, and an artefact not.
    smooth = np.cumsum(loudness[::-1])[::-1] > 0.1 * len(left)
    if left_power[smooth].sum() > max(0.5, smooth.mean()) * left_power.sum():
        causes = (
            "The response is probably widespread, which suits a distributed method. Or there is a "
            "drift or an artefact, or the source space does not cover the source"
        )
    else:
        causes = (
            "What is left is too rough for a brain's field. Look for bad channels, artefacts, and "
            "sensor positions or a forward solution that do not belong to these data"
        )
    size = np.sqrt(power.max() / noise_power)
    return [f"The window reaches {size:.3g} times the noise, but {outcome}. {causes}."]
