"""Untidy channels, projectors, references and ranks give the sources of the clean input."""

import mne
import numpy as np
import pytest
from simulation import PAPER, simulate

from mne_smc import make_smc_operator


def assert_same(result, expected):
    np.testing.assert_array_equal(result.source_indices, expected.source_indices)
    np.testing.assert_allclose(result.moments, expected.moments, atol=2e-3 * expected.moments.max())


def make_proj(vector, names):
    data = {"data": vector[None] / np.linalg.norm(vector), "col_names": names}
    return mne.Projection(data={**data, "nrow": 1, "ncol": len(names), "row_names": None})


def apply_to_cov(cov, operator):
    cov["data"] = operator @ cov.data @ operator.T


@pytest.mark.parametrize("seed", range(3))
def test_permuting_channels_changes_nothing(case, seed):
    expected, rng = case.fit(), np.random.default_rng(seed)
    names = case.evoked.ch_names
    case.cov = mne.pick_channels_cov(case.cov, rng.permutation(names).tolist(), ordered=True)
    rows, sol = rng.permutation(len(names)), case.forward["sol"]
    sol.update(data=sol["data"][rows], row_names=[sol["row_names"][row] for row in rows])
    case.evoked.reorder_channels(rng.permutation(names).tolist())
    result = case.fit()
    np.testing.assert_equal(tuple(result.particles), tuple(expected.particles))
    assert result.residual.ch_names == case.evoked.ch_names
    np.testing.assert_allclose(
        result.residual.get_data(expected.residual.ch_names), expected.residual.data, atol=1e-20
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("options", [{}, PAPER])
def test_rescaling_everything_changes_nothing(case, seed, options):
    expected, rng = case.fit(**options), np.random.default_rng(seed)
    scale = 10 ** rng.uniform(-6, 6) * rng.uniform(0.5, 2, (306, 1))
    case.evoked.data *= scale
    case.forward["sol"]["data"] = case.forward["sol"]["data"] * scale
    case.cov["data"] *= scale * scale.T
    result = case.fit(**options)
    assert_same(result, expected)
    np.testing.assert_allclose(
        result.n_dipoles_probability, expected.n_dipoles_probability, atol=0.05
    )


@pytest.mark.parametrize("lacking", ["evoked", "forward", "cov"])
def test_extra_channels(both, lacking):
    case, meg = simulate(*both), both[0].ch_names[:306]
    extra = mne.create_info(["STI", "EOG", "REF"], 500.0, ["stim", "eog", "ref_meg"])
    junk = mne.EvokedArray(np.full((3, 101), np.nan), extra, case.evoked.tmin)
    case.evoked.add_channels([junk], force_update_info=True)
    getattr(case, lacking).pick_channels(meg) if lacking != "evoked" else case.evoked.pick(
        [*meg, "STI"]
    )
    assert case.check().fitted.ch_names == meg


@pytest.mark.parametrize("marked", ["evoked", "forward", "cov"])
def test_bad_channels_may_hold_nan(case, marked):
    name = case.evoked.ch_names[7]
    case.evoked.data[7] = case.forward["sol"]["data"][7] = np.nan
    case.cov.data[7] = case.cov.data[:, 7] = np.nan
    {"evoked": case.evoked.info, "forward": case.forward["info"], "cov": case.cov}[marked][
        "bads"
    ] = [name]
    assert name not in case.check().fitted.ch_names


@pytest.mark.parametrize("subset", [False, True])
def test_projectors_applied_or_not(case, subset):
    pattern = case.forward["sol"]["data"][:, 3 * case.points[0] + 40].astype(float)
    case.evoked.data += 1e-6 * np.outer(pattern, np.random.default_rng(0).normal(size=101))
    pending = case.evoked.add_proj([make_proj(pattern, case.evoked.ch_names)])
    results = []
    for evoked in (pending, pending.copy().apply_proj()):
        case.evoked = evoked.copy().pick(evoked.ch_names[:250]) if subset else evoked
        results.append(case.check(**PAPER))
    assert_same(*results)
    np.testing.assert_allclose(results[0].residual.data, results[1].residual.data, atol=1e-17)


@pytest.mark.parametrize("reference", ["projector", "average", "electrode", "forward"])
def test_eeg_references(both, reference):
    case = simulate(*both, noise=0.3)
    case.evoked.pick("eeg")
    case.cov.pick_channels(case.evoked.ch_names)
    expected = case.check(**PAPER)
    if reference == "electrode":
        case.evoked.set_eeg_reference(["Cz"])
        apply_to_cov(case.cov, np.eye(64) - np.eye(64)[case.evoked.ch_names.index("Cz")])
    elif reference == "forward":
        case.forward["sol"]["data"][306:] -= case.forward["sol"]["data"][310].copy()
    else:
        case.evoked.set_eeg_reference(projection=reference == "projector")
    assert_same(case.fit(**PAPER), expected)


def test_gain_errors_do_not_depend_on_the_reference(both):
    case = simulate(*both, noise=0.05)
    case.evoked.pick("eeg").data *= np.random.default_rng(0).normal(1, 0.05, (64, 1))
    expected = case.fit()
    case.evoked.set_eeg_reference(["C3"])
    assert case.fit().gain_error == pytest.approx(expected.gain_error) != 0


@pytest.mark.parametrize("with_cov", [False, True])
@pytest.mark.filterwarnings("ignore:The data has not been high-pass")
def test_the_patterns_of_a_real_ica_are_ignored(volume, with_cov):
    case, rng = simulate(*volume, n_times=3000), np.random.default_rng(0)
    near = np.linalg.norm(case.forward["source_rr"] - (-0.04, 0.04, 0.06), axis=1).argmin()
    blinks = 2e-8 * case.forward["sol"]["data"][:, [3 * near]] * rng.laplace(size=3000) ** 3
    raw = mne.io.RawArray(case.evoked.data + blinks, case.evoked.info)
    ica = mne.preprocessing.ICA(3, noise_cov=case.cov if with_cov else None, rng=0).fit(raw)
    ica.exclude = [0]
    cleaned = ica.apply(raw).get_data()
    cleaned -= cleaned[:, 200:].mean(axis=1, keepdims=True)
    case.evoked = mne.EvokedArray(cleaned[:, :101], raw.info, -0.05, nave=25)
    case.cov = mne.Covariance(25 * np.cov(cleaned[:, 200:]), raw.ch_names, [], [], 2799)
    assert case.check(ica=ica).options["ica"] == [0]


def test_moments_equal_those_from_mnes_whitener(both):
    case, rng = simulate(*both), np.random.default_rng(0)
    apply_to_cov(
        case.cov,
        np.diag(np.sqrt(np.diag(case.cov.data)))
        @ (np.eye(370) + 0.02 * rng.normal(size=(370, 370)))
        / np.sqrt(np.diag(case.cov.data)),
    )
    case.evoked.set_eeg_reference(projection=True)
    case.evoked.add_proj([make_proj(rng.normal(size=102), case.evoked.copy().pick("mag").ch_names)])
    result = case.check(**PAPER)
    whitener = 5 * mne.cov.compute_whitener(case.cov, case.evoked.info, pca=True)[0]
    gain = whitener @ case.forward["sol"]["data"].reshape(370, -1, 3)[
        :, result.source_indices
    ].reshape(370, 6)
    covariance = np.linalg.inv(gain.T @ gain + np.eye(6) / 20e-9**2)
    expected = covariance @ gain.T @ whitener @ case.evoked.data[:, 25:]
    assert result.rank == len(whitener) == 368
    np.testing.assert_allclose(result.moments.reshape(6, -1), expected, atol=1e-13)
    np.testing.assert_allclose(result.moment_cov, covariance, atol=1e-5 * covariance.max())


@pytest.fixture(scope="module")
def maxwell(volume):
    """A recording and its noise, after Maxwell filtering."""
    case = simulate(*volume, n_times=3000)
    raw = mne.io.RawArray(case.evoked.data, case.evoked.info, verbose="error")
    raw = mne.preprocessing.maxwell_filter(raw, origin=(0, 0.01, 0.045), verbose="error")
    case.evoked = mne.EvokedArray(raw.get_data(stop=101), raw.info, case.evoked.tmin, nave=25)
    return case, mne.Covariance(25 * np.cov(raw.get_data(start=200)), raw.ch_names, [], [], 2799)


@pytest.mark.parametrize("kind", ["empirical", "regularized", "diagonal", "unfiltered"])
@pytest.mark.parametrize("rank", [None, "info"])
def test_maxwell_filtering(maxwell, volume, kind, rank):
    case, cov = maxwell
    case.cov = cov.copy().as_diag() if kind == "diagonal" else cov
    if kind == "unfiltered":
        case.cov = simulate(*volume).cov
    if kind == "regularized":
        case.cov = mne.cov.regularize(cov, case.evoked.info, rank="full")
    result = case.check(within=4e-3, rank=rank)
    assert result.rank == mne.compute_rank(cov, "info", info=case.evoked.info)["meg"] < 81


@pytest.mark.parametrize("rank", ["full", {"meg": 200}])
@pytest.mark.parametrize("diagonal", [False, True])
def test_an_overestimated_rank_warns(maxwell, rank, diagonal):
    case, cov = maxwell
    case.cov = cov.copy().as_diag() if diagonal else cov
    with pytest.warns(RuntimeWarning, match="rank 7., which is used instead"):
        case.check(within=4e-3, rank=rank)


@pytest.mark.parametrize("cleaned_cov", [False, True])
@pytest.mark.parametrize("options", [{}, PAPER])
def test_components_removed_by_ica(volume, cleaned_cov, options):
    case = simulate(*volume, n_times=600)
    scale = np.sqrt(np.diag(case.cov.data))[:, None]
    # The removed components overlap the response, so that ignoring them would bias the fit.
    artifacts = case.forward["sol"]["data"][:, 3 * case.points + 39] / scale
    artifacts = np.linalg.qr(artifacts)[0]
    cleaning = scale * (np.eye(306) - artifacts @ artifacts.T) / scale.T
    case.evoked.data = cleaning @ case.evoked.data
    if cleaned_cov:
        apply_to_cov(case.cov, cleaning)
    assert case.check(tmax=0.15, **options).rank == (304 if cleaned_cov else 302)
    with pytest.warns(RuntimeWarning, match="rank 304"):
        case.fit(tmax=0.15, rank="full")


@pytest.mark.parametrize("kind", ["diagonal", "ad hoc", "regularized", "baseline"])
def test_kinds_of_covariance(case, kind):
    case.cov = {
        "diagonal": case.cov.copy().as_diag(),
        "ad hoc": mne.make_ad_hoc_cov(case.evoked.info),
        "regularized": mne.cov.regularize(case.cov, case.evoked.info),
        "baseline": None,
    }[kind]
    result = case.check()
    if kind == "baseline":  # The noisiest channel of a short baseline overstates the noise.
        assert 0.6 < result.noise_scale < 0.8


def test_a_contrast_with_fractional_nave(volume):
    case, other = simulate(*volume), simulate(*volume, targets=(), seed=1)
    case.evoked = mne.combine_evoked([case.evoked, other.evoked], [1, -1])
    assert case.evoked.nave == 12.5
    assert case.check().noise_scale == pytest.approx(1, abs=0.03)


def test_an_operator_refuses_data_that_it_does_not_suit(case):
    case.forward, case.cov = make_smc_operator(case.evoked.info, case.forward, case.cov), None
    clean = case.evoked.copy()
    case.evoked.info["bads"] = case.evoked.ch_names[:1]
    with pytest.raises(ValueError, match="lack or mark bad"):
        case.fit()
    case.evoked = clean.add_proj([make_proj(np.ones(306), clean.ch_names)])
    with pytest.raises(ValueError, match="projectors that the operator lacks"):
        case.fit()
    with pytest.raises(ValueError, match="already holds its loose"):
        case.fit(loose=0.2)
