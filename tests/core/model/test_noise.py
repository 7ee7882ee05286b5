"""The measured noise against the one that was simulated."""

import numpy as np
import pytest
from oracle import prepare
from scipy.fft import idct
from wrong_head import head, record

from mne_smc import make_smc_operator
from mne_smc._core.model.covariance import fit_smooth_model, shrink_towards
from mne_smc._core.model.noise import TRAILING_SHARE, make_noise
from mne_smc._core.model.sources import is_sphere
from mne_smc._core.model.spectrum import Spectrum
from mne_smc._inputs.operator import unwrap


def test_the_variance_of_a_sum_after_a_baseline_correction():
    spectrum = Spectrum(np.array([0.1, 0.5]), np.array([[4.0, 1.0], [1.0, 2.0]]))
    reference, window = np.r_[np.full(10, 0.1), np.zeros(30)], slice(15, 35)
    filters = np.random.default_rng(0).normal(1, 1, (3, 20))
    corrected = (np.eye(40) - reference)[window]
    cosines = idct(np.eye(40), norm="ortho")
    for power, found in zip(
        spectrum.of_cosines(40), spectrum.of_sums(filters, window, reference), strict=True
    ):
        covariance = corrected @ cosines.T @ np.diag(power) @ cosines @ corrected.T
        np.testing.assert_allclose(found, np.diag(filters @ covariance @ filters.T))


def test_the_smooth_model_finds_the_background_and_a_noisy_channel():
    forward, rng = head(32)[1], np.random.default_rng(0)
    gain = forward["sol"]["data"]
    modes = prepare(gain / gain.std(), forward["source_rr"]).modes
    own = np.r_[400.0, np.ones(31)]
    truth = np.diag(50 * modes.loudness) + modes.channels * own @ modes.channels.T
    samples = np.linalg.cholesky(truth) @ rng.normal(size=(32, 4000))
    whitener = fit_smooth_model(modes, samples, np.ones(4000))
    np.testing.assert_allclose(np.linalg.eigvalsh(whitener @ truth @ whitener.T), 1, atol=0.35)


@pytest.mark.parametrize("split", [False, True])
def test_the_modes_are_white_and_the_leading_ones_hold_the_fields(split):
    forward, rng = head("meg")[1], np.random.default_rng(0)
    gain = forward["sol"]["data"]
    modes = prepare(gain / gain.std(), forward["source_rr"]).modes
    root = np.hstack([np.diag(np.sqrt(modes.loudness)), rng.normal(0, 0.05, (len(gain), 600))])
    covariance = root @ root.T
    noise = make_noise(np.linalg.inv(np.linalg.cholesky(covariance)), modes, split)
    white = noise.whitener @ covariance @ noise.whitener.T
    np.testing.assert_allclose(white, np.eye(len(gain)), atol=1e-4)
    power = (noise.whitener @ modes.rotation @ gain) ** 2
    assert noise.n_leading < 0.7 * len(gain)
    assert power[noise.n_leading :].sum() < 3 * TRAILING_SHARE * power.sum()


@pytest.mark.parametrize("n_samples", [20, 400])
def test_the_samples_count_only_if_they_differ_from_the_model(n_samples):
    samples = np.random.default_rng(0).normal(size=(60, n_samples))
    agreeing = shrink_towards(np.eye(60), samples, n_samples).whitener
    np.testing.assert_allclose(agreeing, np.eye(60), atol=0.03)
    samples[0] *= 8
    whitener = shrink_towards(np.eye(60), samples, n_samples).whitener
    variances = 1 / (whitener**2).sum(axis=0)
    assert variances[0] > 4 * np.median(variances)


@pytest.mark.parametrize("kind", ["meg", 32])
def test_meg_in_a_sphere_is_recognised_from_the_gain(kind):
    """Both heads are spheres, but electrodes see a radial dipole."""
    evoked, forward, cov = record(kind, {})
    operator = unwrap(make_smc_operator(evoked.info, forward, cov))
    assert is_sphere(operator.sources.modes) == (kind == "meg")
