"""The defaults on real responses, and on the noise before them."""

import mne
import numpy as np
import pytest

import mne_smc
from mne_smc import datasets

pytestmark = pytest.mark.usefixtures("recordings")

#: Fits by mne.fit_dipole at the responses' peaks; for the auditory pair, to each side's sensors.
AUDITORY = [[-0.060, 0.004, 0.058], [0.056, 0.012, 0.062]]
SOMATOSENSORY = [[-0.056, 0.006, 0.096]]


@pytest.mark.parametrize("condition", ["Left Auditory", "Right Auditory", "Somatosensory"])
def test_response_and_noise(condition):
    if condition == "Somatosensory":
        evoked, *model = datasets.load_somatosensory()
        windows, reference = [(0.03, 0.047), (-0.045, -0.015)], SOMATOSENSORY
    else:
        evoked, *model = datasets.load_audiovisual(condition)
        windows, reference = [(0.06, 0.13), (-0.15, -0.08)], AUDITORY
    response, noise = mne_smc.apply_smc_windows(evoked, *model, windows=windows, rng=0)
    assert noise.n_dipoles == 0
    assert len(reference) <= response.n_dipoles <= 3
    found = np.array([dipole.pos[0] for dipole in response.dipoles])
    assert np.linalg.norm(found[:, None] - reference, axis=2).min(axis=0).max() < 0.015


def test_compensation_grades_must_agree():
    evoked, forward, cov = datasets.load_somatosensory()
    raw = mne.io.RawArray(evoked.data, evoked.info).apply_gradient_compensation(0)
    with pytest.raises(ValueError, match="grade 0 and the forward solution grade 3"):
        mne_smc.apply_smc(mne.EvokedArray(raw.get_data(), raw.info), forward, cov)
