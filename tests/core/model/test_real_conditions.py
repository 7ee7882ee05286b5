"""The default model on what real recordings bring."""

import mne
import numpy as np
import pytest
from simulation import SEED
from wrong_head import LEFT, NEXT, RIGHT, SFREQ, TIMES, WINDOW, assert_finds, bell, fit, record

from mne_smc import apply_smc


@pytest.mark.parametrize("kind", ["meg", 64, 16])
def test_one_strong_source_stays_one_and_lies_in_its_region(kind):
    inputs = record(kind, {0: bell(0.1)}, nave=1000)
    result = fit(*inputs, **WINDOW)
    assert_finds(result, [LEFT])
    nearest = np.linalg.norm(inputs[1]["source_rr"] - LEFT, axis=1).argmin()
    assert nearest in result.get_credible_regions()[0]
    assert result.explained_variance > 0.95


def test_a_patch_is_one_source():
    result = fit(*record("meg", {k: bell(0.1, size=25e-9) for k in range(3, 7)}), **WINDOW)
    assert_finds(result, [LEFT], 0.01)


@pytest.mark.parametrize("delay", [0.0, 0.02])
def test_sources_three_centimetres_apart_stay_two(delay):
    inputs = record("meg", {0: bell(0.1), 1: bell(0.1 + delay)})
    # With no delay, two are only about twice as likely as one, so it takes more particles.
    assert_finds(fit(*inputs, n_particles=3000, **WINDOW), [LEFT, NEXT])


def test_the_position_error_widens_maps_and_limits():
    inputs = record("meg", {0: bell(0.1)})
    sharp, wide = (fit(*inputs, coreg_std=std, **WINDOW) for std in (0, 0.008))
    limits = [result.dipoles[0].conf["depth"][12] / 1.96 for result in (sharp, wide)]
    assert limits[1] ** 2 - limits[0] ** 2 == pytest.approx(0.008**2, rel=0.01)
    along = inputs[1]["source_rr"][:, 1] - wide.dipoles[0].pos[0, 1]
    assert np.sqrt(wide.location_probability[0] @ along**2) == pytest.approx(0.0085, rel=0.15)
    with pytest.raises(ValueError, match="For 3 mm, pass 0.003"):
        fit(*inputs, coreg_std=3)


@pytest.mark.parametrize("trouble", ["no covariance", "blink", "response", "short", "cropped"])
def test_a_poor_baseline_costs_no_clear_source(trouble):
    early = {"blink": {20: bell(-0.1, 0.02, 2e-6)}, "response": {0: bell(-0.1) + bell(0.1)}}
    evoked, forward, cov = record(64, {0: bell(0.1)} | early.get(trouble, {}))
    evoked.crop({"short": -0.04, "cropped": 0.04}.get(trouble))
    result = fit(evoked, forward, None if trouble == "no covariance" else cov, **WINDOW)
    assert result.n_dipoles == 1
    assert np.linalg.norm(result.dipoles[0].pos[0] - LEFT) < 0.01


@pytest.mark.parametrize("with_cov", [True, False])
def test_a_rhythm_that_the_baseline_shows_is_no_source(with_cov):
    evoked, forward, cov = record(32, {1: 15e-9 * np.sin(2 * np.pi * 10 * TIMES)})
    assert fit(evoked, forward, cov if with_cov else None, **WINDOW).n_dipoles == 0


def test_a_rhythm_beside_a_response_is_no_source():
    """Its dipole has more noise than the model's average, and just as much in the baseline."""
    inputs = record(32, {0: bell(0.1), 2: 15e-9 * np.sin(2 * np.pi * 10 * TIMES)})
    assert_finds(fit(*inputs, **WINDOW), [LEFT], 0.01)


@pytest.mark.parametrize("duration", [0.5, 5.0])
def test_a_brief_weak_source_is_found_and_timed_in_a_long_window(duration):
    times = np.arange(-50, duration * SFREQ + 1) / SFREQ
    courses = {0: bell(0.04, 0.006, 25e-9, times), 2: bell(0.25, 0.04, 80e-9, times)}
    result = fit(*record("meg", courses, times=times))
    assert_finds(result, [LEFT, RIGHT])
    table = result.to_data_frame()
    # A bell passes a fifth of its peak 1.8 widths from it.
    np.testing.assert_allclose(table["onset_time_s"], [0.178, 0.029], atol=0.012)
    np.testing.assert_allclose(table["offset_time_s"], [0.322, 0.051], atol=0.012)
    np.testing.assert_allclose(table["peak_amplitude_nAm"], [80, 25], rtol=0.25)


def test_a_drift_is_warned_of_and_hides_no_source():
    with pytest.warns(RuntimeWarning, match="The data drift.*High-pass"):
        result = fit(*record(64, {2: 3e-7 * TIMES, 0: bell(0.1)}))
    brief = min(result.dipoles, key=lambda dipole: np.linalg.norm(dipole.pos[0] - LEFT))
    assert np.linalg.norm(brief.pos[0] - LEFT) < 0.008
    assert brief.amplitude.max() == pytest.approx(80e-9, rel=0.3)


@pytest.mark.parametrize("kind", ["meg", 64])
@pytest.mark.parametrize("rise", [0.05, 0.5])
def test_a_response_that_lasts_to_the_end_keeps_its_size(kind, rise):
    evoked, forward, _ = record(kind, {0: 60e-9 * np.clip(TIMES / rise, 0, 1)})
    result = fit(evoked, forward)
    assert np.linalg.norm(result.dipoles[0].pos[0] - LEFT) < 0.01
    assert result.dipoles[0].amplitude[-5:].mean() == pytest.approx(60e-9, rel=0.2)


@pytest.mark.parametrize("seed", range(3))
def test_a_lasting_response_no_larger_than_a_rhythm_is_heard(seed):
    courses = {0: np.clip((TIMES - 0.1) / 0.1, 0, 1), 2: np.sin(2 * np.pi * 10 * TIMES)}
    evoked, forward, _ = record(32, {k: 25e-9 * course for k, course in courses.items()}, seed)
    assert_finds(fit(evoked, forward, tmin=0), [LEFT])


def test_a_covariance_of_the_own_baseline_does_not_shrink_the_noise():
    evoked, forward, true = record(64, {0: bell(0.1, size=300e-9)})
    shrunk = evoked.nave * np.cov(evoked.data[:, :50]) * (0.9 + 0.1 * np.eye(64))
    own = mne.Covariance(shrunk, evoked.ch_names, [], [], 49)
    misfits = [fit(evoked, forward, cov, **WINDOW).dipoles[0].khi2.mean() for cov in (own, true)]
    assert misfits[0] == pytest.approx(misfits[1], rel=0.1)


def test_a_spike_that_rises_before_zero_is_heard():
    evoked, forward, _ = record(32, {0: bell(0.0, 0.02, 1e-6)}, nave=1)
    assert_finds(fit(evoked, forward, tmin=-0.02, tmax=0.02), [LEFT], 0.012)


def test_offsets_are_subtracted_in_the_open():
    evoked, forward, cov = record(64, {0: bell(0.1)})
    evoked.data += 1e-5 * np.random.default_rng(0).normal(size=(64, 1))
    with pytest.warns(RuntimeWarning, match="constant offsets"):
        result = fit(evoked, forward, cov, **WINDOW)
    assert_finds(result, [LEFT])
    assert result.dipoles[0].amplitude.max() == pytest.approx(80e-9, rel=0.2)
    assert any("mean exceeds the noise, so it was subtracted" in note for note in result.warnings)


@pytest.mark.filterwarnings("ignore:.*Look for bad channels")
def test_a_noisy_channel_that_is_not_marked_hides_nothing():
    evoked, forward, _ = record(64, {0: bell(0.1)})
    evoked.data[10] += 2e-5 * np.random.default_rng(0).normal(size=len(TIMES))
    assert_finds(fit(evoked, forward, **WINDOW), [LEFT], 0.01)


def test_too_few_imposed_dipoles_are_warned_of():
    inputs = record("meg", {0: bell(0.07), 2: bell(0.1), 30: bell(0.13)})
    with pytest.warns(RuntimeWarning, match="the dipoles explain only"):
        fit(*inputs, n_dipoles=1, **WINDOW)


def test_a_mirror_pair_is_marked_and_a_lone_source_stays_single():
    inputs = record(16, {0: bell(0.1), 2: bell(0.1)})
    pair = apply_smc(*inputs, symmetric=True, rng=SEED, **WINDOW)
    assert_finds(pair, [LEFT, RIGHT], 0.01)
    assert list(pair.to_data_frame()["mirror_of"]) == [2, 1]
    assert_finds(fit(*record(16, {0: bell(0.1)}), symmetric=True, **WINDOW), [LEFT], 0.01)


def test_an_artefact_that_no_dipole_explains_is_warned_of():
    evoked, forward, cov = record(64, {})
    pattern = np.random.default_rng(0).normal(size=64)
    evoked.data += np.outer(pattern, bell(0.1, size=20 * evoked.data.std()))
    with pytest.warns(RuntimeWarning, match="times the noise.*bad channels") as caught:
        result = fit(evoked, forward, cov, max_dipoles=20, n_particles=50, **WINDOW)
    assert result.explained_variance < 0.6
    assert str(caught[-1].message) in result.warnings


@pytest.mark.parametrize("kind", ["meg", 64])
def test_a_widespread_response_is_called_that(kind):
    signs = np.random.default_rng(1).choice([-1, 1], 200)
    inputs = record(kind, {7 + k: bell(0.1, size=8e-9 * sign) for k, sign in enumerate(signs)})
    with pytest.warns(RuntimeWarning, match="widespread"):
        fit(*inputs, n_particles=100, **WINDOW)
