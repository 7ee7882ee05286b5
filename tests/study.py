"""A small study, simulated in another head than the one that it is fitted in."""

from functools import cache

import mne
import numpy as np
from simulation import SEED
from wrong_head import bell, head, record

from mne_smc import apply_smc_group

#: The sizes (A·m) of a left source at 100 ms and of a right one at 250 ms, by condition.
SIZES = {"rare": (80e-9, 100e-9), "frequent": (80e-9, 40e-9)}


def simulate_study(n_subjects=8, sizes=SIZES):
    """Return the conditions and the forward solution, on 32 electrodes."""
    gains = np.linspace(0.8, 1.2, n_subjects)
    conditions = {}
    for k, (name, (left, right)) in enumerate(sizes.items()):
        conditions[name] = [
            record(
                32,
                {0: bell(0.1, size=gain * left), 2: bell(0.25, 0.03, gain * right)},
                100 * k + subject,
            )[0]
            for subject, gain in enumerate(gains)
        ]
    return conditions, head(32)[1]


def fit_study(conditions, forward, **options):
    return apply_smc_group(conditions, forward, **{"rng": SEED, "n_particles": 200, **options})


@cache
def fitted_study():
    """Return the conditions and their group, not to be changed."""
    with mne.use_log_level("warning"):
        conditions, forward = simulate_study()
        return conditions, fit_study(conditions, forward, n_dipoles=2)
