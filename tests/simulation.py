"""Recordings with a known answer."""

import os
from dataclasses import dataclass

import mne
import numpy as np

from mne_smc import apply_smc
from mne_smc.metrics import localization_error

#: The sampler's seed. The model's tests have to pass with others too.
SEED = int(os.environ.get("MNE_SMC_TEST_SEED", "0"))
TARGETS = ((-0.05, 0.0, 0.07), (0.045, 0.02, 0.08))
NOISE = {"grad": 2e-12, "mag": 8e-14, "eeg": 2e-6}
PAPER = {"moment_std": 20e-9, "noise_model": "fixed"}


@dataclass
class Case:
    """The inputs of a fit, and the truth."""

    evoked: mne.Evoked
    forward: mne.Forward
    cov: mne.Covariance
    points: np.ndarray
    truth: np.ndarray
    moments: np.ndarray

    @property
    def inputs(self):
        """The arguments of apply_smc."""
        return self.evoked, self.forward, self.cov

    def fit(self, **options):
        """Fit with few particles."""
        return apply_smc(*self.inputs, **{"rng": SEED, "n_particles": 200, **options})

    def check(self, result=None, within=2e-3, **options):
        """Assert that a fit finds the true dipoles and no other."""
        result = result or self.fit(**options)
        assert result.n_dipoles == len(self.truth), result
        assert localization_error(result.dipoles, self.truth) <= within, result
        return result


def simulate(info, forward, targets=TARGETS, sizes=(60e-9, 40e-9), *, n_times=101, seed=0, **how):
    """Simulate dipoles at the points nearest `targets`, from -50 ms, as an average of 25 trials.

    `how` can hold `noise` (a factor), `lowpass` (Hz), and `normal` (follow the cortical normal).
    """
    rng = np.random.default_rng(seed)
    cov = mne.make_ad_hoc_cov(info, NOISE, verbose="error")
    cov = mne.Covariance(np.diag(cov.data), cov.ch_names, [], [], 10_000)
    times = (np.arange(n_times) - 25) / info["sfreq"]
    noise = rng.normal(size=(info["nchan"], n_times + 400))
    if "lowpass" in how:
        noise = mne.filter.filter_data(noise, info["sfreq"], None, how["lowpass"], verbose="error")
        noise /= noise.std()
    data = how.get("noise", 1) * np.sqrt(np.diag(cov.data))[:, None] / 5 * noise[:, 200:-200]
    rr = forward["source_rr"]
    points = np.array([np.linalg.norm(rr - target, axis=1).argmin() for target in targets], int)
    moments = np.zeros((len(points), 3, n_times))
    for k, point in enumerate(points):
        ori = np.cross(rr[point] - (0, 0.01, 0.045), (0.2, 1, 0.1))
        if how.get("normal"):
            ori = np.concatenate([part["nn"][part["vertno"]] for part in forward["src"]])[point]
        course = sizes[k] * np.exp(-0.5 * ((times - 0.06 - 0.03 * k) / 0.015) ** 2)
        moments[k] = np.outer(ori / np.linalg.norm(ori), course)
        data += forward["sol"]["data"][:, 3 * point : 3 * point + 3] @ moments[k]
    evoked = mne.EvokedArray(data, info, times[0], "Test", nave=25, verbose="error")
    return Case(evoked, forward.copy(), cov, points, rr[points], moments[..., 25:])


def discrete_forward(info, positions, normals=None):
    """Return the MEG forward solution of some points (head frame) in the template's sphere."""
    positions = np.array(positions)
    normals = np.tile([0.0, 1.0, 0.0], (len(positions), 1)) if normals is None else normals
    with mne.use_log_level("error"):
        src = mne.setup_volume_source_space(pos={"rr": positions, "nn": normals})
        return mne.make_forward_solution(
            info, None, src, mne.make_sphere_model((0, 0.01, 0.045), None)
        )
