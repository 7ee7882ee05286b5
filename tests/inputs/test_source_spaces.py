"""Every kind of source space, and prior knowledge of the sources."""

import mne
import numpy as np
import pytest
from simulation import PAPER, TARGETS, discrete_forward, simulate

from mne_smc import datasets
from mne_smc._results.result import fit_of


def label_around(forward, point, radius=0.025):
    part = forward["src"][0]
    near = np.linalg.norm(part["rr"] - forward["source_rr"][point], axis=1) < radius
    return mne.Label(np.flatnonzero(near), hemi="lh", subject="fsaverage5")


def test_surface_oriented_gain(cortex):
    case = simulate(*cortex)
    expected = case.check(**PAPER)
    case.forward = mne.convert_forward_solution(case.forward, surf_ori=True)
    np.testing.assert_allclose(case.check(**PAPER).moments, expected.moments, atol=1e-12)


def test_a_sphere_has_no_radial_moment(fitted):
    for dipole in fitted[1].dipoles:
        radial = dipole.pos[0] - (0, 0.01, 0.045)
        along = dipole.amplitude * (dipole.ori @ radial) / np.linalg.norm(radial)
        assert np.abs(along).max() < 1e-4 * dipole.amplitude.max()


@pytest.mark.parametrize("options", [{}, PAPER])
def test_a_point_with_no_gain(case, options):
    case.forward["sol"]["data"][:, :3] = 0
    result = case.check(**options)
    assert all(
        np.isfinite(found.moments).all()
        for found in fit_of(result).posterior.configurations.values()
    )


@pytest.mark.parametrize("n_active", [0, 1, 2])
@pytest.mark.parametrize("options", [{}, PAPER])
def test_two_points_with_fixed_orientation(volume, n_active, options):
    case = simulate(
        volume[0], discrete_forward(volume[0], TARGETS), TARGETS[:n_active], normal=True
    )
    case.forward = mne.convert_forward_solution(case.forward, force_fixed=True)
    result = case.fit(**options)
    np.testing.assert_array_equal(result.source_indices, range(n_active))
    np.testing.assert_allclose(result.moments, case.moments, atol=8e-9)


@pytest.mark.parametrize("options", [{}, PAPER])
def test_a_coarse_grid(options):
    case = simulate(*datasets.make_template_forward(spacing=25.0))
    case.check(within=0, **options)
    with pytest.raises(ValueError, match="at most 16 mm apart"):
        case.fit(subgrid=True)


def test_a_forward_restricted_to_a_label(cortex):
    case = simulate(*cortex, TARGETS[:1])
    label = label_around(case.forward, case.points[0])
    case.forward = mne.forward.restrict_forward_to_label(case.forward, label)
    stc = case.check().stc
    assert len(stc.rh_vertno) == 0
    assert stc.get_peak()[0] == cortex[1]["src"][0]["vertno"][case.points[0]]


def test_a_mixed_source_space(cortex, subjects_dir):
    surface = mne.setup_source_space(
        "fsaverage5", "ico2", subjects_dir=subjects_dir, add_dist=False
    )
    deep = mne.setup_volume_source_space(pos=10.0, sphere=(0.02, -0.07, -0.01, 0.02), mindist=0)
    deep[0]["subject_his_id"] = "fsaverage5"
    sphere = mne.make_sphere_model((0, 0.01, 0.045), None)
    forward = mne.make_forward_solution(cortex[0], "fsaverage", surface + deep, sphere)
    case = simulate(cortex[0], forward, (TARGETS[0], forward["source_rr"][-8]))
    result = case.check(loose=0.9, coreg_std=0)
    assert isinstance(result.stc, mne.MixedSourceEstimate)
    assert isinstance(result.get_time_courses(vector=True), mne.MixedVectorSourceEstimate)
    assert set(result.to_data_frame()["hemi"].fillna("none")) == {"lh", "none"}
    assert result.to_nifti().get_fdata().sum() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("options", [{}, PAPER])
def test_a_single_sample(volume, options):
    result = simulate(*volume, TARGETS[:1]).check(within=4e-3, tmin=0.06, tmax=0.06, **options)
    assert result.get_time_courses().shape[1] == len(result.residual.times) == 1


@pytest.mark.parametrize("kind", ["array", "label", "labels", "estimate"])
def test_a_location_prior_rules_points_out(cortex, kind):
    case = simulate(*cortex, TARGETS[:1], (10e-9,))
    label = label_around(case.forward, case.points[0] + 1, 0.02)
    vertices = [part["vertno"] for part in case.forward["src"]]
    allowed = np.r_[np.isin(vertices[0], label.vertices), np.zeros(len(vertices[1]), bool)]
    stc = mne.SourceEstimate(np.ones((allowed.sum(), 2)), [vertices[0][allowed[:642]], []], 0, 1)
    prior = {"array": allowed, "label": label, "labels": [label, label], "estimate": stc}[kind]
    result = case.fit(location_prior=prior, n_dipoles=1)
    np.testing.assert_array_equal(result.options["location_prior"], allowed)
    assert result.location_probability[0, allowed].sum() == pytest.approx(1)


@pytest.mark.parametrize("loose", [0, 0.2])
def test_the_loose_prior_is_the_papers_moment_covariance(cortex, loose):
    case = simulate(*cortex, TARGETS[:1], normal=True)
    result = case.check(loose=loose, **PAPER)
    turned, point = mne.convert_forward_solution(case.forward, surf_ori=True), case.points[0]
    unit = np.sqrt(np.diag(case.cov.data))[:, None] / 5
    gain = turned["sol"]["data"][:, 3 * point : 3 * point + 3] / unit
    prior = 20e-9**2 * np.diag([loose, loose, 1])
    local = (
        prior
        @ gain.T
        @ np.linalg.solve(gain @ prior @ gain.T + np.eye(306), case.evoked.data[:, 25:] / unit)
    )
    expected = turned["source_nn"][3 * point : 3 * point + 3].T @ local
    np.testing.assert_allclose(result.moments[0], expected, atol=2e-11)


@pytest.mark.parametrize("n_dipoles", [0, 1, 3])
def test_a_known_number_of_dipoles(case, n_dipoles):
    result = case.fit(n_dipoles=n_dipoles)
    assert len(result.dipoles) == n_dipoles
    assert result.n_dipoles_probability[n_dipoles] == 1


@pytest.mark.filterwarnings("ignore:The number of dipoles piles up")
@pytest.mark.parametrize("limit", ["n_dipoles", "max_dipoles"])
@pytest.mark.parametrize("stronger", [0, 1])
def test_too_few_dipoles_go_to_the_strongest_source(volume, limit, stronger):
    case = simulate(*volume, sizes=np.roll([70e-9, 30e-9], stronger))
    for seed in range(3):
        result = case.fit(rng=seed, **{limit: 1})
        np.testing.assert_allclose(result.dipoles[0].pos[0], case.truth[stronger], atol=0.003)
        assert result.to_data_frame()["probability"][0] > 0.95


def test_too_few_dipoles_for_a_loud_response_are_warned_of(volume):
    case = simulate(*volume, (*TARGETS, (0.0, -0.045, 0.07)), sizes=[60e-9] * 3)
    with pytest.warns(RuntimeWarning, match="the dipoles explain only"):
        case.fit(n_dipoles=1)
