"""Bad input gets an error that names the cause and the cure."""

import mne
import numpy as np
import pytest

from mne_smc import apply_smc


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tmin": 50}, "milliseconds, pass tmin=0.05"),
        ({"tmax": 9.0}, "outside the data"),
        ({"tmin": np.nan}, "outside the data"),
        ({"tmin": 0.1, "tmax": 0.05}, "after tmax"),
        ({"tmin": "0"}, "time in seconds"),
        ({"noise_window": 0.0}, "noise_window must be None or"),
        ({"noise_window": (-40, 0)}, "milliseconds"),
        ({"noise_window": (0, -0.04)}, "ends before it starts"),
        ({"verbose": "loud"}, "verbose must be"),
        ({"moment_std": -1}, "moment_std must be 'auto' or a positive"),
        ({"moment_std": "big"}, "moment_std must be"),
        ({"noise_model": "white"}, "'auto' or 'fixed'"),
        ({"poisson_mean": 0}, "poisson_mean must be"),
        ({"max_dipoles": 0}, "max_dipoles must be at least 1"),
        ({"n_dipoles": 11}, "Raise max_dipoles"),
        ({"n_particles": 10.5}, "n_particles must be an integer"),
        ({"n_particles": 10**9}, "limit of 16 GiB. Lower n_particles"),
        ({"max_dipoles": 10**6}, "limit of 16 GiB. Lower max_dipoles"),
        ({"n_jobs": 0}, "n_jobs must be"),
        ({"rng": -1}, "rng must be"),
        ({"subgrid": "yes"}, "subgrid must be"),
        ({"rank": 70}, "like dict"),
        ({"rank": {"meg": 400}}, "exceeds the 306 good channels"),
        ({"rank": {"grad": 200}}, "Give both"),
        ({"ica": [0, 1]}, "ica must be"),
        ({"loose": 2}, "between 0"),
        ({"loose": 0.2}, "a volume lacks"),
        ({"location_prior": np.ones(3)}, "one value for each"),
        ({"location_prior": "V1"}, "an array, labels or a source estimate"),
        ({"location_prior": mne.Label([1], hemi="lh")}, "is a volume"),
    ],
)
def test_impossible_options(case, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        case.fit(**options)


@pytest.mark.parametrize(("value", "message"), [(0, "zero at every"), (-1, "not negative")])
def test_impossible_location_priors(case, value, message):
    with pytest.raises(ValueError, match=message):
        case.fit(location_prior=np.full(case.forward["nsource"], value))


def test_wrong_arguments(case):
    evoked, forward, cov = case.inputs
    for arguments, message in (
        ((forward, evoked, cov), "evoked must be an mne.Evoked, got Forward. The order"),
        ((evoked, cov, forward), "forward must be .* got Covariance"),
        (([evoked], forward, cov), "Pick one condition"),
        ((evoked, forward, "x-cov.fif"), "Read the file"),
    ):
        with pytest.raises(TypeError, match=message):
            apply_smc(*arguments)


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("where", ["data", "forward solution", "covariance"])
def test_a_broken_good_channel_is_named(case, where, value):
    arrays = case.evoked.data, case.forward["sol"]["data"], case.cov.data
    arrays[["data", "forward solution", "covariance"].index(where)][30, 30] = value
    with pytest.raises(ValueError, match=f"{where} hold.*{case.evoked.ch_names[30]}"):
        case.fit()


def test_no_channel_in_common(case):
    case.evoked.rename_channels(lambda name: name.lower())
    with pytest.raises(ValueError, match="no MEG or EEG channel in common"):
        case.fit()


def test_compensation_grades(case):
    for channel in case.evoked.info["chs"]:
        channel["coil_type"] += 3 << 16
    with pytest.raises(ValueError, match=r"apply_gradient_compensation\(0\)"):
        case.fit()


@pytest.mark.parametrize("start", [0, 25])
def test_all_zero_data(case, start):
    case.evoked.data[:, start:] = 0
    with pytest.raises(ValueError, match="all zero"):
        case.fit()


def test_no_baseline_and_no_covariance(case):
    with pytest.raises(ValueError, match="Pass a noise_cov"):
        apply_smc(case.evoked.crop(0), case.forward, noise_model="fixed")


@pytest.mark.parametrize("factor", [1e15, 1e-6])
def test_wrong_units_warn(case, factor):
    case.evoked.data *= factor
    with pytest.warns(RuntimeWarning, match="SI units") as caught:
        case.check()
    assert "whitened data" in str(caught[0].message)


@pytest.mark.filterwarnings("ignore:The answer is not steady")
@pytest.mark.parametrize("factor", [0.01, 100])
def test_wrong_units_of_one_sensor_type_warn(case, factor):
    case.evoked.data[mne.pick_types(case.evoked.info, meg="grad")] *= factor
    with pytest.warns(RuntimeWarning, match="SI units|explain only") as caught:
        case.fit(n_dipoles=1)
    assert "SI units" in str(caught[0].message)


def test_implausible_moments_warn(case):
    with pytest.warns(RuntimeWarning, match="pass 20e-9"):
        case.fit(moment_std=20, n_dipoles=0)
    case.evoked.data *= 1e15
    with pytest.warns(RuntimeWarning, match="fitted moment reaches"):
        apply_smc(case.evoked, case.forward, n_particles=100, rng=0)


def test_a_covariance_from_too_few_samples_warns(case):
    case.cov = mne.Covariance(np.cov(case.evoked.data[:, :25]), case.evoked.ch_names, [], [], 24)
    with pytest.warns(RuntimeWarning, match="only 25 samples"):
        case.fit(n_dipoles=1, tmin=0.06, tmax=0.06)
