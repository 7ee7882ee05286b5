"""The numbers in dipoles, tables and summaries, against values known by construction."""

import warnings
from pathlib import Path

import mne
import numpy as np
import pytest
from crafted import crafted
from scipy.stats import poisson
from simulation import PAPER, TARGETS, simulate

from mne_smc import SMCResult, apply_smc, make_smc_operator, read_smc
from mne_smc._results.centre import radial_axes
from mne_smc._results.result import fit_of

CENTRE = np.array([0, 0.01, 0.045])  # of the template's MEG sphere


def test_confidence_limits_and_their_axes(fitted):
    case, result = fitted
    radial = result.dipoles[0].pos[0] - CENTRE
    radial /= np.linalg.norm(radial)
    ori = np.cross(radial, [0, 1, 0])
    ori /= np.linalg.norm(ori)
    axes = np.array([radial, ori, np.cross(radial, ori)])
    moments = np.tile(1e-8 * ori[:, None], (2, 1, len(result.times)))
    position_cov = axes.T @ np.diag([5e-3, 1e-3, 2e-3]) ** 2 @ axes
    moment_cov = np.kron(np.eye(2), axes.T @ np.diag([50e-9, 1e-9, 2e-9]) ** 2 @ axes)
    estimates = {"position_cov": np.array([position_cov] * 2), "moment_cov": moment_cov}
    conf = crafted(result, moments=moments, **estimates).dipoles[0].conf
    expected = {"depth": 5e-3, "long": 1e-3, "trans": 2e-3, "qlong": 1e-9, "qtrans": 2e-9}
    for name, std in expected.items():
        np.testing.assert_allclose(conf[name], 1.96 * std, rtol=0.03, err_msg=name)
    np.testing.assert_allclose(conf["vol"], 4 / 3 * np.pi * 7.8147**1.5 * 1e-8, rtol=1e-3)


@pytest.mark.parametrize("outline", ["electrodes", "sources"])
def test_depth_is_from_the_real_centre_with_no_silent_axis(fitted, outline):
    fit, centre = fit_of(fitted[1]), np.array([0.01, 0.02, 0.06])
    montage = mne.channels.make_standard_montage("biosemi32", head_size=0.09)
    shell = np.array(list(montage.get_positions()["ch_pos"].values()))
    info, layout = fit.info, fit.layout._replace(positions=0.8 * shell + centre)
    if outline == "electrodes":
        places = dict(zip(montage.ch_names, shell + centre, strict=True))
        info, layout = mne.create_info(montage.ch_names, 100.0, "eeg"), fit.layout
        info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
    found = radial_axes(info, layout, fit.found.positions, np.ones((2, 1, info["nchan"])))
    np.testing.assert_allclose(found, fit.found.positions - centre, atol=1e-6)


def test_goodness_of_fit(volume):
    case = simulate(*volume, TARGETS[:1])
    result = case.check(**PAPER)
    scale = np.sqrt(np.diag(case.cov.data) / 25)[:, None]
    left, total = (
        ((x / scale) ** 2).sum(axis=0) for x in (result.residual.data, case.evoked.data[:, 25:])
    )
    (dipole,), row = result.dipoles, result.to_data_frame().iloc[0]
    np.testing.assert_allclose(dipole.khi2, left, rtol=1e-3)
    np.testing.assert_allclose(dipole.nfree, result.rank - 3, atol=1)
    peak = dipole.amplitude.argmax()
    assert row["gof_percent"] == pytest.approx(100 * (1 - left / total)[peak], abs=0.01)
    assert result.explained_variance == pytest.approx(1 - left.sum() / total.sum(), abs=0.01)
    assert row["explained_variance"] == result.explained_variance
    assert f"explained variance: {100 * result.explained_variance:.0f}%" in repr(result)


def test_the_monte_carlo_error_is_that_of_the_probabilities(case):
    # Dipoles this faint cannot be seen, so the count's posterior is exactly its Poisson prior.
    options = {"noise_model": "fixed", "moment_std": 1e-14, "poisson_mean": 1.5, "tmax": 0.004}
    operator = make_smc_operator(case.evoked.info, case.forward, case.cov)
    results = [
        apply_smc(case.evoked, operator, n_particles=200, rng=k, **options) for k in range(12)
    ]
    errors = [result.n_dipoles_probability[1] - poisson.pmf(1, 1.5) for result in results]
    stated = [result.monte_carlo_error for result in results]
    # The standard error of this ratio's log is about 0.25.
    assert 1 / 2.5 < np.linalg.norm(errors) / np.linalg.norm(stated) < 2.5
    for text in (repr(results[np.argmax(stated)]), results[np.argmax(stated)]._repr_html_()):
        assert f"Monte Carlo error of these probabilities: {max(stated):.2f}" in text


def test_table_and_summary(fitted):
    case, result = fitted
    points = case.forward["source_rr"]
    maps = np.zeros_like(result.location_probability)
    maps[[0, 1], case.points] = 0.9, 1
    distance = np.linalg.norm(points - case.truth[0], axis=1)
    maps[0, np.abs(distance - 0.024).argmin()], maps[0, distance.argmax()] = 0.07, 0.03
    assessment = {"spans": np.array([[15, 44], [31, 60]]), "partners": np.array([1, 0])}
    result = crafted(result, None, assessment, location_probability=maps, positions=case.truth)
    table = result.to_data_frame()
    assert list(table["region_points"]) == [2, 1]
    np.testing.assert_allclose(table["region_radius_mm"], [24, 0], atol=1e-3)
    times = table[["onset_time_s", "peak_time_s", "offset_time_s"]]
    np.testing.assert_allclose(times.iloc[:, [0, 2]], [[0.03, 0.088], [0.062, 0.12]])
    np.testing.assert_allclose(times.iloc[:, 1], [0.06, 0.09], atol=0.005)
    assert list(table["mirror_of"]) == [2, 1]
    mri = 1e3 * mne.transforms.apply_trans(
        mne.transforms.invert_transform(case.forward["mri_head_t"]), case.truth
    )
    for frame, expected in (("head", 1e3 * case.truth), ("mri", mri), ("mni", mri)):
        np.testing.assert_allclose(table[[f"{frame}_{x}_mm" for x in "xyz"]], expected, atol=1e-3)
    chances = table["label_probabilities"][0]
    assert 0.9 <= chances[table["label"][0]] <= sum(chances.values()) <= 1 + 1e-9

    heading, first = (" ".join(line.split()) for line in repr(result).splitlines()[1:3])
    assert heading.endswith("onset, peak, offset (ms) mirror of")
    assert "left supramarginal 1.00 {:.0f} {:.0f} {:.0f} 24 ".format(*mri[0]) in first
    assert first.endswith(f"30 {1e3 * times.iloc[0, 1]:.0f} 88 2")
    elsewhere = repr(crafted(fitted[1], {"subject": "patient"}))
    assert not any(word in elsewhere for word in ("MNI", "label", "mirror"))


def test_orientations_and_their_sign(fitted):
    case, result = fitted
    peaks = case.moments[[0, 1], :, [30, 45]]
    truth = peaks / np.linalg.norm(peaks, axis=1, keepdims=True)
    np.testing.assert_allclose(result.orientations, truth, atol=0.1)
    wave = 1e-9 * np.interp(np.arange(76), [0, 20, 40, 60, 75], [0, 20, -50, 30, 0])
    whole = {"spans": np.array([[0, 75]] * 2)}
    result = crafted(result, None, whole, moments=truth[..., None] * wave)
    table = result.to_data_frame()
    np.testing.assert_allclose(table[["ori_x", "ori_y", "ori_z"]], -truth, atol=1e-9)
    np.testing.assert_allclose(table[["course_min_nAm", "course_max_nAm"]], [[-30, 50]] * 2)
    np.testing.assert_allclose(result.dipoles[0].amplitude, np.abs(wave), atol=1e-20)


def test_a_mirror_pair_has_mirrored_signs(fitted):
    directions = np.array([[0.6, 0.0, 0.8], [-0.6, 0.0, 0.8]])
    waves = 1e-9 * np.array([np.linspace(-40, 50, 76), np.linspace(-40, 30, 76)])
    for partners, sign in (([-1, -1], -1), ([1, 0], 1)):
        assessment = {"spans": np.array([[0, 75]] * 2), "partners": np.array(partners)}
        result = crafted(
            fitted[1], None, assessment, moments=directions[..., None] * waves[:, None]
        )
        np.testing.assert_allclose(result.orientations, directions * [[1], [sign]], atol=1e-9)


@pytest.mark.parametrize("offset", [0, 5])
def test_the_goodness_of_fit_is_that_of_all_dipoles_on_the_sensors(volume, offset):
    case = simulate(*volume)
    scale = np.sqrt(np.diag(case.cov.data) / 25)[:, None]
    clean = case.evoked.data[:, 25:] / scale
    case.evoked.data += offset * scale * np.random.default_rng(0).normal(size=scale.shape)
    with warnings.catch_warnings(action="ignore"):
        result = case.fit(n_particles=200)
    table = result.to_data_frame()
    gof = 1 - ((clean - result.fitted.data / scale) ** 2).sum(axis=0) / (clean**2).sum(axis=0)
    peaks = np.searchsorted(result.times, table["peak_time_s"])
    np.testing.assert_allclose(table["gof_percent"], 100 * gof[peaks], atol=3 if offset else 0.1)


def test_warnings_are_kept(case, tmp_path):
    with pytest.warns(RuntimeWarning) as issued:
        result = case.fit(max_dipoles=1, **PAPER)
    result.save(tmp_path / "a-smc.h5")
    assert read_smc(tmp_path / "a-smc.h5").warnings == [str(item.message) for item in issued]
    assert result.warnings[0] in repr(result)


def test_version_1_gets_a_rough_assessment():
    result = read_smc(Path(__file__).parents[1] / "data/version1-smc.h5")
    left, total = (
        (x**2).sum() for x in (result.residual.data, result.residual.data + result.fitted.data)
    )
    assert result.explained_variance == pytest.approx(1 - left / total, abs=0.05)
    assert result.dipoles[0].khi2 is None
    table = result.to_data_frame()
    np.testing.assert_allclose(table["onset_time_s"], [0.035, 0.065], atol=0.011)
    np.testing.assert_allclose(table["offset_time_s"], [0.085, 0.115], atol=0.011)


def spoil(item):
    """Overwrite every array that can be reached from an object."""
    if isinstance(item, np.ndarray):
        if item.flags.writeable and item.dtype.kind in "if":
            item[...] = 7
    elif isinstance(item, dict):
        spoil(list(item.values()))
    elif isinstance(item, list | tuple):
        for part in item:
            spoil(part)
    elif type(item).__module__.startswith("mne."):
        spoil(getattr(item, "__dict__", None))


@pytest.mark.parametrize("fixed", [False, True])
def test_nothing_handed_out_can_corrupt_the_result(cortex, fixed, tmp_path):
    case = simulate(*cortex, normal=True)
    if fixed:
        case.forward = mne.convert_forward_solution(case.forward, force_fixed=True)
    result = case.fit(n_particles=50, location_prior=np.ones(case.forward["nsource"]))
    result.save(tmp_path / "before-smc.h5")
    names = [name for name, value in vars(SMCResult).items() if isinstance(value, property)]
    spoil([getattr(result, name) for name in names])
    spoil([result.get_time_courses(), result.get_intensity(), result.get_credible_regions()])
    spoil(result.get_waveforms(case.evoked))
    with pytest.raises(AttributeError):
        result.moments *= 1e9
    before = read_smc(tmp_path / "before-smc.h5")
    assert repr(result) == repr(before)
    np.testing.assert_equal(dict(fit_of(result).fields), fit_of(before).fields)
    for name in ("layout", "data", "record", "found", "assessment", "whitener"):
        np.testing.assert_equal(getattr(fit_of(result), name), getattr(fit_of(before), name))
    np.testing.assert_equal((result.particles, result.history), (before.particles, before.history))
    np.testing.assert_array_equal(result.stc.data, before.stc.data)
    assert mne.utils.object_diff(result.fitted.info, before.fitted.info) == ""
