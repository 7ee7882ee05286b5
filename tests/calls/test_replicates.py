"""The mean of epochs, runs or subjects, with the noise measured from how they differ."""

import mne
import numpy as np
import pytest
from wrong_head import LEFT, TIMES, WINDOW, assert_finds, bell, fit, head, record

from mne_smc._inputs.replicates import read_mean


def averages(count, size=80e-9, seed=0, slow=0.0):
    """Return averages of 20 trials; in each, one generator has a `slow` wave of a random size."""
    rng = np.random.default_rng(seed)
    courses = [
        {0: bell(0.1, size=size), 2: slow * rng.normal() * bell(0.12, 0.1, 1)} for _ in range(count)
    ]
    return [record(32, own, seed=100 * seed + k, nave=20)[0] for k, own in enumerate(courses)]


def as_epochs(evokeds):
    data = np.array([evoked.data for evoked in evokeds])
    return mne.EpochsArray(data, evokeds[0].info, tmin=evokeds[0].tmin)


@pytest.mark.parametrize("count", [5, 70])
def test_epochs_and_lists_give_the_same_fit_of_the_mean(count):
    evokeds = averages(count)
    epochs = as_epochs(evokeds)
    before = epochs.get_data()
    results = [fit(data, head(32)[1], **WINDOW) for data in (evokeds, epochs)]
    mean = epochs.average().crop(results[0].times[0], results[0].times[-1]).data
    for result, nave in zip(results, (20 * count, count), strict=True):
        assert_finds(result, [LEFT])
        assert result.dipoles[0].amplitude.max() == pytest.approx(80e-9, rel=0.2)
        measured = result.fitted.data + result.residual.data
        np.testing.assert_allclose(measured, mean - mean.mean(axis=0), atol=1e-12)
        assert result.residual.nave == nave
    np.testing.assert_array_equal(epochs.get_data(), before)


@pytest.mark.parametrize("count", [6, 45])
def test_the_draws_have_the_noise_of_the_mean(count):
    data = np.random.default_rng(0).normal(3, 2, (count, 32, len(TIMES)))
    epochs = mne.EpochsArray(data, head(32)[0])
    draws = read_mean(epochs, None, epochs.ch_names).deviations.reshape(min(count, 32) - 1, -1)
    covariance = draws @ draws.T / draws.shape[1] / (4 / count)
    np.testing.assert_allclose(covariance, np.eye(len(draws)), atol=5 * (2 / draws.shape[1]) ** 0.5)


@pytest.mark.parametrize("n_times", [1, 25])
def test_no_baseline_is_needed(n_times):
    start = 0.1 - (n_times // 2) / 250
    cropped = [evoked.crop(start, start + (n_times - 1) / 250) for evoked in averages(12)]
    assert_finds(fit(cropped, head(32)[1]), [LEFT], 0.01)


def test_a_slow_wave_that_differs_between_subjects_is_noise():
    """In the mean it is loud and dipolar, so only the replicates show what it is."""
    counts = [
        fit(averages(10, size=0, seed=seed, slow=3e-7), head(32)[1]).n_dipoles for seed in range(8)
    ]
    assert np.count_nonzero(counts) <= 1
    assert_finds(fit(averages(10, slow=3e-7), head(32)[1]), [LEFT], 0.01)


@pytest.mark.parametrize("artefact", [1e-3, np.nan])
@pytest.mark.parametrize("count", [5, 40])
def test_one_bad_trial_is_left_out_and_named(count, artefact):
    evokeds = averages(count)
    evokeds[3].data[:4, 60:90] += artefact
    with pytest.warns(RuntimeWarning, match="leaves out epoch 3") as caught:
        result = fit(as_epochs(evokeds), head(32)[1], **WINDOW)
    assert_finds(result, [LEFT])
    assert result.residual.nave == count - 1
    assert str(caught[0].message) in result.warnings


def test_five_spikes_of_unlike_sizes_are_heard():
    sizes = 1e-6 * np.array([0.4, 0.7, 1.0, 1.2, 1.9])
    spikes = [record(32, {0: bell(0.0, 0.02, sizes[k])}, seed=k, nave=1)[0] for k in range(5)]
    assert_finds(fit(as_epochs(spikes), head(32)[1], tmin=-0.02, tmax=0.02), [LEFT], 0.012)


def test_subjects_have_their_own_order_reference_and_bad_channels():
    evokeds = averages(6)
    evokeds[1].reorder_channels(evokeds[1].ch_names[::-1])
    evokeds[2].set_eeg_reference(["Cz"])
    evokeds[4].info["bads"], evokeds[4].data[0] = ["Fp1"], np.nan
    evokeds[5].drop_channels(["Oz"])
    result = fit(evokeds, head(32)[1], **WINDOW)
    assert_finds(result, [LEFT])
    assert set(evokeds[0].ch_names) - set(result.fitted.ch_names) == {"Fp1", "Oz"}
    assert evokeds[0].info["bads"] == []


def test_unsuitable_replicates():
    evokeds, forward = averages(5), head(32)[1]
    with pytest.raises(ValueError, match="takes 5 of them, got 4"):
        fit(evokeds[:4], forward)
    with pytest.raises(ValueError, match="takes 5 epochs, got 4.*epochs.average"):
        fit(as_epochs(evokeds[:4]), forward)
    with pytest.raises(TypeError, match="must be an mne.Evoked"):
        fit([*evokeds, "a-ave.fif"], forward)
    evokeds[2].shift_time(0.1)
    with pytest.raises(ValueError, match="Average 2 has .* same times"):
        fit(evokeds, forward)
