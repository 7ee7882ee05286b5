"""The defaults cope with what real recordings do, and fade out where these do not."""

import mne
import numpy as np
import pytest
from simulation import PAPER, TARGETS, discrete_forward, simulate

from mne_smc import datasets


def test_clean_data_call_for_nothing(fitted):
    case, result = fitted
    case.check(result, within=0)
    assert result.noise_scale == pytest.approx(1, abs=0.03)
    assert result.n_effective_samples == pytest.approx(len(result.times), rel=0.05)
    assert result.background < 0.01
    assert result.gain_error == 0
    # MEG sees two of a moment's three components.
    power = (case.moments**2).sum(axis=1)
    active = power > 0.2**2 * power.max(axis=1, keepdims=True)
    true_std = np.sqrt(np.average(power, axis=1, weights=active) / 2)
    np.testing.assert_allclose(result.moment_std, true_std, rtol=0.1)


@pytest.mark.parametrize("seed", range(4))
def test_no_dipole_in_correlated_noise(volume, seed):
    result = simulate(*volume, targets=(), lowpass=30, seed=seed).fit()
    assert result.n_dipoles == 0
    assert 8 < result.n_effective_samples < 15  # 150 ms of a band 34 Hz wide


@pytest.mark.parametrize("change", ["filter", "resample", "decimate", "crop"])
@pytest.mark.filterwarnings("ignore:(filter_length|The measurement information)")
def test_time_processing_keeps_the_answer(volume, change):
    case = simulate(*volume, lowpass=40, n_times=200)
    arguments = {"filter": (None, 30), "resample": (1500,), "decimate": (4,), "crop": (0.02, 0.13)}
    getattr(case.evoked, change)(*arguments[change])
    case.check(tmin=0.02, tmax=0.13)


@pytest.mark.parametrize("factor", [0.01, 100])
def test_covariance_of_the_wrong_scale(case, factor):
    case.cov["data"] *= factor
    assert case.check().noise_scale == pytest.approx(factor**-0.5, rel=0.05)


@pytest.mark.parametrize("n_dipoles", [0, 2])
def test_background_that_the_covariance_misses(volume, n_dipoles):
    case = simulate(*volume, TARGETS[:n_dipoles])
    gain, rng = case.forward["sol"]["data"], np.random.default_rng(0)
    case.evoked.data += gain @ rng.normal(0, 3e-10, (gain.shape[1], 101))
    result = case.check(within=4e-3) if n_dipoles else case.fit()
    assert result.n_dipoles == n_dipoles
    assert result.background > 0.1


def test_sources_ten_times_apart(volume):
    result = simulate(*volume, sizes=(150e-9, 15e-9)).check(within=3e-3)
    assert result.moment_std[0] / result.moment_std[1] == pytest.approx(10, rel=0.25)


def test_gain_errors_do_not_split_a_strong_source(volume):
    case = simulate(*volume, TARGETS[:1], (600e-9,))
    case.evoked.data *= np.random.default_rng(0).normal(1, 0.03, (306, 1))
    assert case.check().gain_error == pytest.approx(0.03, rel=0.35)


def test_noise_is_not_taken_for_gain_errors(volume):
    result = simulate(*volume, TARGETS[:1], (6e-9,)).check(within=8e-3)
    assert result.gain_error == 0


def test_an_exact_sphere_costs_no_accuracy():
    """As in a phantom: the error is inferred to be almost none, and pulls no source inwards."""
    info, grid = datasets.make_template_forward(spacing=8.0)
    for seed, target in enumerate([(-0.041, 0.003, 0.072), (0.012, 0.033, 0.071)]):
        case = simulate(info, discrete_forward(info, [target]), [target], (200e-9,), seed=seed)
        case.forward = grid
        assert case.check(within=5e-4).gain_error == 0


def test_a_strong_source_between_grid_points():
    info, grid = datasets.make_template_forward(spacing=6.0)
    rng = np.random.default_rng(0)
    for target in TARGETS + rng.uniform(-0.003, 0.003, (2, 3)):
        case = simulate(info, discrete_forward(info, [target]), [target], (300e-9,))
        case.forward = grid
        result = case.check(within=5e-4)
        nearest = np.linalg.norm(grid["source_rr"] - target, axis=1).argmin()
        assert nearest in result.get_credible_regions(0.99)[0]
    with pytest.warns(RuntimeWarning, match="piles up at max_dipoles=2.*Raise max_dipoles"):
        on_grid = case.fit(subgrid=False, max_dipoles=2, **PAPER)
    np.testing.assert_array_equal(
        on_grid.dipoles[0].pos[0], grid["source_rr"][on_grid.source_indices[0]]
    )


@pytest.mark.parametrize("picks", ["eeg", ["meg", "eeg"]])
def test_eeg(both, picks):
    case = simulate(*both, lowpass=60, noise=0.3)
    case.evoked.pick(picks)
    case.check(within=4e-3)


@pytest.mark.parametrize("orientation", ["free", "loose", "fixed"])
def test_cortex(cortex, orientation):
    case = simulate(*cortex, lowpass=60, normal=True)
    if orientation == "fixed":
        case.forward = mne.convert_forward_solution(case.forward, force_fixed=True)
    result = case.check(loose=0.2 if orientation == "loose" else 1)
    if orientation == "fixed":
        order = [list(result.source_indices).index(point) for point in case.points]
        assert (
            np.abs(result.moments[order] - case.moments).max()
            < 5 * result.amplitude_std.max() + 3e-9
        )


@pytest.mark.parametrize("seed", range(4))
def test_data_without_noise(volume, seed):
    """The sphere's silent direction must not take up the rounding errors."""
    result = simulate(*volume, noise=0).check(within=1e-4, rng=seed)
    peaks = [dipole.amplitude.max() for dipole in result.dipoles]
    np.testing.assert_allclose(peaks, [60e-9, 40e-9], rtol=0.02)


@pytest.mark.parametrize("options", [{"moment_std": 20e-9}, {"noise_model": "fixed"}, PAPER])
def test_each_half_of_the_model_can_be_fixed(case, options):
    result = case.check(**options)
    assert ("noise_model" in options) == (result.noise_scale == 1)
    assert ("moment_std" in options) == np.allclose(result.moment_std, 20e-9, atol=0)


def test_too_few_particles_warn(case):
    with pytest.warns(RuntimeWarning, match="degenerated.*Raise n_particles"):
        case.fit(n_particles=8)
