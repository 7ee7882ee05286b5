"""What the core is told of the noise, and the warnings about a fit's inputs."""

import mne
import numpy as np
import pytest
from simulation import NOISE, PAPER, simulate

import mne_smc
from mne_smc._inputs.operator import unwrap

QUICK = {"n_particles": 50, "n_dipoles": 2, "rng": 0, **PAPER}


def whitening_of(case):
    return unwrap(mne_smc.make_smc_operator(case.evoked.info, case.forward, case.cov)).whitening


def test_scale_sensor_noise_and_nfree(case):
    whitening = whitening_of(case)
    kinds = case.evoked.get_channel_types(sorted(case.evoked.ch_names))
    np.testing.assert_allclose(whitening.scale, [NOISE[kind] for kind in kinds])
    np.testing.assert_allclose(whitening.sensor_noise, np.eye(306), atol=1e-9)
    assert whitening.nfree == 0
    case.cov.data[0, 1] = case.cov.data[1, 0] = 0.5 * case.cov.data[0, 0]
    whitening = whitening_of(case)
    values = np.linalg.eigvalsh(whitening.sensor_noise)
    np.testing.assert_allclose(values[[0, 1, -1]], [1 / 1.5, 1, 1 / 0.5])
    assert whitening.nfree == 10_000


@pytest.mark.parametrize("flat", [False, True])
def test_no_covariance_and_no_baseline(case, flat):
    case.cov = None
    if flat:
        case.evoked.data[:, :25] = 0
    else:
        case.evoked.crop(0)
    case.check(within=5e-3)
    with pytest.raises(ValueError, match="Pass a noise_cov"):
        case.fit(**PAPER)


def test_the_noise_window_selects_the_samples_of_the_covariance(case):
    variance = 25 * case.evoked.data[:, 5:21].var(axis=1, ddof=1)
    types = np.array(case.evoked.get_channel_types())
    largest = np.array([variance[types == kind].max() for kind in types])
    case.cov = mne.Covariance(largest, case.evoked.ch_names, [], [], 15)
    expected = case.fit(**QUICK)
    case.cov = None
    result = case.fit(noise_window=(-0.04, -0.01), **QUICK)
    np.testing.assert_allclose(result.moment_cov, expected.moment_cov, rtol=1e-4, atol=1e-26)
    assert result.options["noise_window"] == [-0.04, -0.01]
    assert expected.options["noise_window"] is None


def test_a_short_shrunk_covariance_keeps_the_datas_directions(case, volume):
    noise = simulate(*volume, targets=(), seed=1).evoked.data[:, :40]
    epochs = mne.EpochsArray(5 * noise[None], volume[0], baseline=(None, None))
    case.cov = mne.compute_covariance(epochs, method="shrunk", verbose="error")
    scale = np.sqrt(np.diag(case.cov.data))
    assert np.linalg.matrix_rank(case.cov.data / np.outer(scale, scale)) < 80
    assert whitening_of(case).whitener.shape == (306, 306)
    assert case.check(**PAPER).rank == 306


def test_a_filtered_baseline_gets_a_floor(case, volume):
    noise = np.random.default_rng(1).normal(size=(306, 2000))
    noise = mne.filter.filter_data(noise, 500.0, None, 10, method="iir")[:, 800:1200]
    noise *= np.sqrt(np.diag(case.cov.data))[:, None] / noise.std()
    case.cov = mne.Covariance(np.cov(noise), case.cov.ch_names, [], [], 399)
    assert case.check(**PAPER).rank == 306


def test_what_the_data_lack_too_stays_out(case, volume):
    scale = np.sqrt(np.diag(case.cov.data))[:, None]
    lost = np.linalg.qr(np.random.default_rng(0).normal(size=(306, 3)))[0]
    cleaning = scale * (np.eye(306) - lost @ lost.T) / scale.T
    noise = 5 * simulate(*volume, targets=(), n_times=1500, seed=1).evoked.data
    case.cov = mne.Covariance(np.cov(cleaning @ noise), case.cov.ch_names, [], [], 1499)
    case.evoked.data = cleaning @ case.evoked.data
    assert case.check(**PAPER).rank == 303


def move_head(case):
    move = mne.transforms.translation(0, 0.003, 0.004) @ mne.transforms.rotation(z=np.radians(4))
    to_head = move @ case.evoked.info["dev_head_t"]["trans"]
    case.evoked.info["dev_head_t"] = mne.Transform("meg", "head", to_head)


@pytest.mark.parametrize("call", ["single", "operator", "windows", "epochs"])
def test_a_warning_comes_once_and_stays_with_each_result(case, call, tmp_path):
    operator = mne_smc.make_smc_operator(case.evoked.info, case.forward, case.cov)
    move_head(case)
    epochs = mne.EpochsArray([5 * case.evoked.data] * 2, case.evoked.info, tmin=-0.05)
    calls = {
        "single": lambda: [case.fit(**QUICK)],
        "operator": lambda: [mne_smc.apply_smc(case.evoked, operator, **QUICK)],
        "windows": lambda: mne_smc.apply_smc_windows(*case.inputs, windows=[(0, 0.1)] * 2, **QUICK),
        "epochs": lambda: mne_smc.apply_smc_epochs(epochs, operator, **QUICK),
    }
    with pytest.warns(RuntimeWarning, match="head position.* 5.0 mm and 4.0°") as caught:
        results = calls[call]()
    assert len(caught) == 1
    results[-1].save(tmp_path / "moved-smc.h5")
    for result in (*results, mne_smc.read_smc(tmp_path / "moved-smc.h5")):
        assert list(result.warnings) == [str(caught[0].message)]


def test_sensor_positions(both):
    case = simulate(*both)
    for channel in case.evoked.info["chs"]:
        channel["loc"][:] = channel["loc"].astype(np.float32)
    channels = case.evoked.info["chs"]
    channels[-1]["loc"][:3], channels[-2]["loc"][:3] = np.nan, 0
    assert not case.fit(**QUICK).warnings
    channels[-3]["loc"][0] += 0.02
    with pytest.warns(RuntimeWarning, match=f"positions.*{channels[-3]['ch_name']} .* 20.0 mm"):
        case.fit(**QUICK)


@pytest.mark.parametrize("start", [-0.05, 0])
def test_offsets_are_named(case, start):
    sizes = np.sqrt(np.diag(case.cov.data)) * np.random.default_rng(0).normal(size=306)
    case.evoked.crop(start).data += sizes[:, None]
    with pytest.warns(RuntimeWarning, match="offsets.*baseline"):
        case.fit(**QUICK)


@pytest.mark.parametrize("kind", ["response before zero", "late baseline", "sustained"])
def test_what_is_no_offset(case, kind):
    if kind == "response before zero":
        case.evoked.shift_time(-0.12)
    elif kind == "late baseline":
        case.evoked.data -= case.evoked.data[:, 50:60].mean(axis=1, keepdims=True)
    else:
        case.evoked.crop(0).data += case.evoked.data[:, [30]] * 3
    assert not case.fit(**QUICK).warnings


@pytest.mark.parametrize("factor", [1e3, 1e-3, 1e-6])
def test_units_that_the_covariance_shares_are_named(both, factor):
    case = simulate(*both)
    case.evoked.pick("eeg").data *= factor
    case.cov["data"] *= factor**2
    with pytest.warns(RuntimeWarning, match="SI units"):
        result = case.fit(n_dipoles=2, n_particles=50)
    assert "SI units" in result.warnings[0]
