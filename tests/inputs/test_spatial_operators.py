"""Data that were Maxwell filtered, cleaned or referenced otherwise than the gain."""

from inspect import signature

import mne
import numpy as np
import pytest
from simulation import PAPER, simulate

from mne_smc import make_smc_operator
from mne_smc._inputs.operator import unwrap

ORIGIN = (0, 0.01, 0.045)


def check_amplitudes(case, result, rtol=0.1):
    case.check(result, within=4e-3)
    peaks = [
        np.linalg.norm(moments, axis=1).max(axis=1) for moments in (result.moments, case.moments)
    ]
    np.testing.assert_allclose(*peaks, rtol=rtol)


def replace_data(case, data, info=None):
    case.evoked = mne.EvokedArray(data, info or case.evoked.info, case.evoked.tmin, nave=25)


@pytest.fixture(scope="module")
def filter_matrix(volume):
    """MNE's Maxwell filter as a matrix, and the info that it leaves."""
    identity = mne.io.RawArray(np.eye(306), volume[0], verbose="error")
    filtered = mne.preprocessing.maxwell_filter(identity, origin=ORIGIN, verbose="error")
    return filtered.get_data(), filtered.info


@pytest.fixture
def back_of_helmet(case, filter_matrix):
    matrix, info = filter_matrix
    replace_data(case, matrix @ case.evoked.data, info)
    case.cov["data"] = matrix @ case.cov.data @ matrix.T
    case.evoked.pick([ch["ch_name"] for ch in info["chs"] if ch["loc"][1] < 0.02])
    return case


@pytest.mark.parametrize("cov", ["filtered", "unfiltered"])
def test_the_gain_follows_the_filter_to_a_subset(back_of_helmet, filter_matrix, volume, cov):
    case = back_of_helmet
    case.cov = case.cov if cov == "filtered" else simulate(*volume).cov
    result = case.fit(**PAPER)
    check_amplitudes(case, result)
    gain = case.forward["sol"]["data"].reshape(306, -1, 3)[:, result.source_indices]
    expected = filter_matrix[0] @ np.tensordot(gain, result.moments, 2)
    expected = expected[mne.pick_channels(volume[0].ch_names, case.evoked.ch_names)]
    np.testing.assert_allclose(result.fitted.data, expected, atol=1e-4 * expected.max())


def test_a_filter_that_cannot_be_rebuilt_is_named(back_of_helmet):
    back_of_helmet.forward.pick_channels(back_of_helmet.evoked.ch_names)
    with pytest.warns(RuntimeWarning, match="Maxwell filtered to rank 7. over 306"):
        check_amplitudes(back_of_helmet, back_of_helmet.fit(**PAPER), rtol=0.2)


def test_all_filtered_gradiometers_need_only_their_covariance(case, filter_matrix):
    replace_data(case, filter_matrix[0] @ case.evoked.data, filter_matrix[1])
    case.forward.pick_channels(case.evoked.pick("grad").ch_names)
    with pytest.warns(RuntimeWarning, match="rank 7. but the noise covariance was not"):
        make_smc_operator(case.evoked.info, case.forward, case.cov)
    case.cov["data"] = filter_matrix[0] @ case.cov.data @ filter_matrix[0].T
    check_amplitudes(case, case.fit(**PAPER))


def test_sensor_noise_is_that_of_the_filtered_sensors(case, filter_matrix):
    matrix, info = filter_matrix
    record = unwrap(make_smc_operator(info, case.forward, case.cov))
    whitening, rows = record.whitening, [info.ch_names.index(name) for name in record.names]
    through = whitening.whitener @ matrix[np.ix_(rows, rows)] * whitening.scale
    np.testing.assert_allclose(whitening.sensor_noise, through @ through.T, atol=1e-4)
    assert whitening.nfree == 0


@pytest.mark.parametrize(("origin", "n_times"), [((0, 0, 0.04), 76), (ORIGIN, 126)])
def test_average_movements_is_recognised(volume, origin, n_times):
    case = simulate(*volume, n_times=n_times, targets=[(-0.05, 0, 0.07)])
    info = case.evoked.info
    epochs = mne.EpochsArray(case.evoked.data[None], info, tmin=case.evoked.tmin)
    still = np.array([[0, 0, 0, 0, *info["dev_head_t"]["trans"][:3, 3], 1, 0, 0]])
    case.evoked = mne.epochs.average_movements(epochs, still, origin=origin)
    case.evoked.nave = 25
    result = case.fit(**PAPER)
    check_amplitudes(case, result)
    assert result.rank == 80
    if origin != ORIGIN:
        case.forward, case.cov = make_smc_operator(info, case.forward, case.cov), None
        with pytest.warns(RuntimeWarning, match="rank 80, which the operator does not know"):
            case.fit(n_dipoles=1, **PAPER)


@pytest.fixture
def eeg(both):
    case = simulate(*both, noise=0.3)
    case.cov.pick_channels(case.evoked.pick("eeg").ch_names)
    case.cov["data"] *= 0.3**2
    return case


def keep_components(case, n_components):
    """Return the projector on the leading components of the forward solution's EEG."""
    gain = case.forward["sol"]["data"][306:].astype(float)
    vectors = np.linalg.svd(gain - gain.mean(axis=0), full_matrices=False)[0][:, :n_components]
    return vectors @ vectors.T


@pytest.mark.parametrize("cov_too", [False, True])
def test_few_principal_components(eeg, cov_too):
    projector, mixing = keep_components(eeg, 20), np.random.default_rng(0).normal(size=(64, 64))
    eeg.cov["data"] = eeg.cov.data + eeg.cov.data @ mixing @ mixing.T / 64
    eeg.evoked.data = projector @ eeg.evoked.data
    if cov_too:
        eeg.cov["data"] = projector @ eeg.cov.data @ projector
    with pytest.warns(RuntimeWarning, match="rank 20"):
        result = eeg.fit(**PAPER)
    check_amplitudes(eeg, result)
    assert result.rank == 20
    np.testing.assert_allclose(projector @ result.fitted.data, result.fitted.data, atol=1e-11)


@pytest.mark.parametrize("cov", ["diagonal", None])
def test_the_reference_electrode_is_as_noisy_as_the_rest(eeg, cov):
    expected = eeg.fit(**PAPER)
    eeg.evoked.set_eeg_reference(["Cz"])
    variance = 2 * np.diag(eeg.cov.data) * (np.array(eeg.cov.ch_names) != "Cz")
    eeg.cov = cov and mne.Covariance(variance, eeg.cov.ch_names, [], [], 1000)
    check_amplitudes(eeg, result := eeg.fit(**PAPER))
    if cov:
        np.testing.assert_allclose(result.moments, expected.moments, atol=1e-13)


@pytest.mark.parametrize("kind", ["ecog", "seeg", "dbs"])
def test_implanted_electrodes_take_any_reference(eeg, kind):
    expected = eeg.fit(**PAPER)
    eeg.evoked.set_channel_types(dict.fromkeys(eeg.evoked.ch_names, kind))
    eeg.evoked.data -= eeg.evoked.data[5].copy()
    np.testing.assert_allclose(eeg.fit(**PAPER).moments, expected.moments, atol=1e-13)


@pytest.mark.parametrize("marked", [True, False])
def test_bipolar_channels_are_refused(eeg, marked):
    chain = ["Fp1", "F7", "T7", "P7", "O1"]
    eeg.evoked = mne.set_bipolar_reference(eeg.evoked.pick(chain), chain[:-1], chain[1:])
    if marked:  # They can bear the anodes' names, and so match the forward solution.
        eeg.evoked.rename_channels(lambda name: name.split("-")[0])
    else:
        replace_data(eeg, eeg.evoked.data, mne.create_info(eeg.evoked.ch_names, 500.0, "eeg"))
    with pytest.raises(ValueError, match="bipolar channels"):
        eeg.fit()


@pytest.fixture
def blinking(both):
    """A case, and its long recording with blinks."""
    case = simulate(*both, n_times=1500, noise=0.5)
    near = np.linalg.norm(case.forward["source_rr"] - (-0.04, 0.04, 0.06), axis=1).argmin()
    blinks = np.random.default_rng(0).laplace(size=1500) ** 3
    data = case.evoked.data + 2e-8 * np.outer(case.forward["sol"]["data"][:, 3 * near], blinks)
    return case, mne.io.RawArray(data, case.evoked.info)


def make_ica(n_components):
    seed = "rng" if "rng" in signature(mne.preprocessing.ICA).parameters else "random_state"
    return mne.preprocessing.ICA(n_components, **{seed: 0})


def clean(case, raw, picks, **how):
    """Clean a case with an ICA for each of `picks`, and return those."""
    with mne.use_log_level("error"):
        icas = [make_ica(3).fit(raw, picks=pick) for pick in picks]
        for ica in icas:
            ica.exclude = [0]
            ica.apply(raw, **how)
    data = raw.get_data()
    replace_data(case, data[:, :101] - data[:, 200:].mean(axis=1, keepdims=True))
    case.moments = case.moments[..., :76]
    return icas


@pytest.mark.parametrize(
    ("picks", "rank"), [([["meg", "eeg"]], 367), (["mag", "grad", "eeg"], 366)]
)
def test_icas_are_removed_in_each_kind_of_sensor(blinking, picks, rank):
    case, raw = blinking
    icas = clean(case, raw, picks)
    result = case.fit(ica=icas, **PAPER)
    check_amplitudes(case, result)
    assert (result.rank, result.options["ica"]) == (rank, [[0]] * len(picks))


def test_an_ica_tells_what_else_it_removed(blinking):
    case, raw = blinking
    (ica,) = clean(case, raw, ["meg"], n_pca_components=150)
    case.evoked.pick("meg")
    with pytest.warns(RuntimeWarning, match="kept 150 of 306 principal components"):
        result = case.fit(ica=ica, **PAPER)
    check_amplitudes(case, result)
    assert result.rank == 149
    ica.exclude = []
    with pytest.warns(RuntimeWarning, match="ica.exclude is empty"):
        make_smc_operator(case.evoked.info, case.forward, case.cov, ica=ica)


def test_the_covariances_projectors_act_on_the_data(case):
    pattern = case.forward["sol"]["data"][:, 3 * case.points[0] + 40].astype(float)
    case.evoked.data += 1e-6 * np.outer(pattern, np.random.default_rng(0).normal(size=101))
    data = {"data": pattern[None] / np.linalg.norm(pattern), "col_names": case.evoked.ch_names}
    case.cov["projs"] = [mne.Projection(data={**data, "nrow": 1, "ncol": 306, "row_names": None})]
    result = case.fit(**PAPER)
    check_amplitudes(case, result)
    assert result.rank == 305
