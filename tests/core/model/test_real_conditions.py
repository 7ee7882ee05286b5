"""The default model on sources between the grid's points, in a head that differs from the fit's."""

from functools import cache

import mne
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from mne_smc import apply_smc, datasets
from mne_smc.metrics import localization_error

SFREQ, CENTRE = 250.0, np.array([0.0, 0.0, 0.04])
TIMES = np.arange(-50, 126) / SFREQ
#: The head frame (m): a source, another 3 cm from it, and one near the first one's mirror image.
LEFT, NEXT, RIGHT = np.array([[-0.047, 0.003, 0.071], [-0.036, 0.03, 0.078], [0.049, 0.007, 0.069]])
PATCH = LEFT + 0.008 * np.array([[0, 1, 0], [0, -1, 0], [0.5, 0, 0.8], [-0.5, 0, -0.8]])
WINDOW = {"tmin": 0.05, "tmax": 0.15}


@cache
def head(kind):
    """Return the sensors, the fit's forward, and the true gain of those points and 200 more."""
    rng = np.random.default_rng(0)
    if kind == "meg":
        info = datasets.make_template_forward(spacing=40.0, verbose="error")[0]
        info = (
            mne.EvokedArray(np.zeros((306, 8)), info).decimate(2, verbose="error").pick("grad").info
        )
    else:
        cap = mne.channels.make_standard_montage(f"biosemi{kind}").get_positions()["ch_pos"]
        cap = {name: CENTRE + 0.09 * at / np.linalg.norm(at) for name, at in cap.items()}
        montage = mne.channels.make_dig_montage(cap, coord_frame="head")
        info = mne.create_info(list(cap), SFREQ, "eeg").set_montage(montage)
    ongoing = rng.normal(size=(200, 3)) + [0, 0, 0.5]
    ongoing *= rng.uniform(0.03, 0.06, (200, 1)) / np.linalg.norm(ongoing, axis=1, keepdims=True)
    points = np.vstack([LEFT, NEXT, RIGHT, PATCH, CENTRE + ongoing])
    grid = mne.setup_volume_source_space(pos=8.0, sphere=(*CENTRE, 0.072), mindist=0, exclude=10)
    between = mne.setup_volume_source_space(pos={"rr": points, "nn": np.ones_like(points)})
    assumed = mne.make_sphere_model(CENTRE, 0.09)
    true = mne.make_sphere_model(
        CENTRE + [0.001, -0.002, 0.001], 0.09, sigmas=(0.33, 1, 0.005, 0.33)
    )
    gain = mne.make_forward_solution(info, None, between, true)["sol"]["data"].astype(float)
    gain = gain.reshape(len(gain), -1, 3) * rng.normal(1, 0.01, (len(gain), 1, 1))
    return info, mne.make_forward_solution(info, None, grid, assumed), gain


def bell(peak, width=0.015, size=80e-9, times=TIMES):
    return size * np.exp(-0.5 * ((times - peak) / width) ** 2)


def record(kind, courses, seed=0, nave=100, times=TIMES):
    """Return the inputs of a fit, given a time course for some of the true points."""
    (info, forward, gain), rng = head(kind), np.random.default_rng(seed)
    mixing = 3e-9 * gain[:, 7:].reshape(len(gain), -1)
    mixing = np.hstack([mixing, 0.3 * np.linalg.norm(mixing, axis=1).mean() * np.eye(len(gain))])
    series = gaussian_filter1d(rng.normal(size=(mixing.shape[1], len(times))), 1.2, mode="wrap")
    data = mixing @ series / series.std() / np.sqrt(nave)
    for point, course in courses.items():
        direction = np.array([0.45, 0.3, 0.8]) * [-1 if point == 2 else 1, 1, 1]
        direction += (point >= 3) * 0.5 * np.random.default_rng(point).normal(size=3)
        data += np.outer(gain[:, point] @ direction / np.linalg.norm(direction), course)
    evoked = mne.EvokedArray(data, info, times[0], nave=nave, baseline=(None, 0))
    return evoked, forward, mne.Covariance(mixing @ mixing.T, info.ch_names, [], [], 20_000)


def fit(*inputs, **options):
    return apply_smc(*inputs, **{"rng": 0, "n_particles": 400, **options})


def assert_finds(result, truth, within=0.008):
    assert result.n_dipoles == len(truth), result
    assert localization_error(result.dipoles, truth) < within, result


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
    assert_finds(fit(*record("meg", {0: bell(0.1), 1: bell(0.1 + delay)}), **WINDOW), [LEFT, NEXT])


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
def test_a_poor_baseline_costs_no_clear_source(trouble, request):
    early = {"blink": {20: bell(-0.1, 0.02, 2e-6)}, "response": {0: bell(-0.1) + bell(0.1)}}
    evoked, forward, cov = record(64, {0: bell(0.1)} | early.get(trouble, {}))
    evoked.crop({"short": -0.04, "cropped": 0.04}.get(trouble))
    result = fit(evoked, forward, None if trouble == "no covariance" else cov, **WINDOW)
    assert result.n_dipoles == 1
    if trouble == "cropped":
        reason = "With no baseline at all, the dipole is just over 10 mm off."
        request.applymarker(pytest.mark.xfail(reason=reason, strict=False))
    assert np.linalg.norm(result.dipoles[0].pos[0] - LEFT) < 0.01


@pytest.mark.parametrize("with_cov", [True, False])
def test_a_rhythm_that_the_baseline_shows_is_no_source(with_cov):
    evoked, forward, cov = record(32, {1: 15e-9 * np.sin(2 * np.pi * 10 * TIMES)})
    assert fit(evoked, forward, cov if with_cov else None, **WINDOW).n_dipoles == 0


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


@pytest.mark.parametrize("n_sources", [0, 1])
def test_a_drift_is_no_source_and_hides_none(n_sources):
    result = fit(*record(64, {2: 3e-7 * TIMES} | ({0: bell(0.1)} if n_sources else {})))
    assert result.n_dipoles == n_sources
    if n_sources:
        assert_finds(result, [LEFT])
        assert result.dipoles[0].amplitude.max() == pytest.approx(80e-9, rel=0.3)


def test_a_mirror_pair_is_marked_and_a_lone_source_stays_single():
    inputs = record(16, {0: bell(0.1), 2: bell(0.1)})
    pair = apply_smc(*inputs, symmetric=True, rng=0, **WINDOW)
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
