"""Clusters, the density and the pictures of many fits."""

from dataclasses import replace

import mne
import nibabel
import numpy as np
import pytest
from crafted import crafted
from simulation import PAPER, TARGETS, simulate

from mne_smc import SMCResult, SMCResults, viz
from mne_smc._results.result import fit_of
from mne_smc._results.sets.mixture import find_foci

HEAD = ["head_x_mm", "head_y_mm", "head_z_mm"]


def scatter(rng, n):
    """Draw positions anywhere in a ball of the brain's size."""
    directions = rng.normal(size=(n, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return 0.065 * directions * rng.random((n, 1)) ** (1 / 3)


def isotropic(stds):
    return np.square(stds)[:, None, None] * np.eye(3)


@pytest.mark.parametrize("n", [10, 100, 500])
def test_scattered_positions_make_no_focus(n):
    rng = np.random.default_rng(n)
    foci = find_foci(scatter(rng, n), isotropic(rng.uniform(0.001, 0.008, n)))
    assert all(len(members) < 3 for _, members in foci)  # A pair can meet by chance.


@pytest.mark.parametrize("gap", [0.02, 0.07])
def test_foci_among_scatter(gap):
    rng = np.random.default_rng(0)
    centres = np.array([[-gap / 2, 0, 0], [gap / 2, 0, 0]])
    truth = np.vstack([np.repeat(centres, [60, 12], axis=0), scatter(rng, 40)])
    positions = truth + 0.003 * rng.normal(size=truth.shape)
    foci = find_foci(positions, isotropic(np.full(112, 0.003)))
    np.testing.assert_allclose([centre for centre, _ in foci], centres, atol=0.003)
    for (_, members), own in zip(foci, (range(60), range(60, 72)), strict=True):
        assert len(set(members) ^ set(own)) <= 3


def test_an_elongated_focus_is_one():
    positions = np.random.default_rng(0).normal(size=(400, 3)) * [0.008, 0.002, 0.002]
    ((centre, members),) = find_foci(positions, isotropic(np.full(400, 0.001)))
    assert np.linalg.norm(centre) < 0.0015
    assert len(members) > 390


def test_each_position_counts_by_its_own_uncertainty():
    positions = np.repeat([[0, 0, 0], [0.012, 0, 0]], 10, axis=0)
    ((centre, members),) = find_foci(positions, isotropic(np.repeat([0.001, 0.012], 10)))
    assert len(members) == 20
    np.testing.assert_allclose(
        centre, [0.012 * 2 / 147, 0, 0], atol=1e-5
    )  # Variances of 2 and 145.


@pytest.fixture(scope="module")
def spikes(volume):
    """Six spikes on the right, nine on the left, and one of each kind that is left out."""
    rng = np.random.default_rng(0)
    cases = [simulate(*volume, [target]) for target in TARGETS[::-1]]
    right, left = (case.check(**PAPER, verbose="error") for case in cases)
    results = [
        crafted(
            result,
            positions=case.truth + 0.002 * rng.normal(size=3),
            position_cov=isotropic([0.002]),
        )
        for case, result, n in zip(cases, (right, left), (6, 9), strict=True)
        for _ in range(n)
    ]
    wide = np.full_like(left.location_probability, 1 / left.location_probability.size)
    results += [
        simulate(*volume, [(0.02, -0.04, 0.08)]).check(**PAPER, verbose="error"),
        crafted(left, None, {"explained_variance": 0.1}),
        crafted(left, location_probability=wide),
        crafted(left, moments=100 * left.moments),
        simulate(*volume, sizes=(60e-9, 15e-9)).check(**PAPER, verbose="error"),
        cases[0].fit(n_dipoles=0, verbose="error"),
        None,
    ]
    labels = [{"mark": f"<{k}>"} for k in range(len(results))]
    return SMCResults(results, {21: "It broke"}, labels), cases[::-1]


def test_clusters(spikes):
    results, cases = spikes
    clusters, members = results.get_clusters(return_members=True)
    assert list(clusters["n_spikes"]) == [10, 6]
    np.testing.assert_allclose(clusters[HEAD], [1e3 * case.truth[0] for case in cases], atol=2)
    own = members.loc[members["cluster"] == 2, HEAD].to_numpy() - clusters[HEAD].to_numpy()[1]
    assert clusters["spread_mm"][1] == pytest.approx(np.sqrt((own**2).sum(axis=1).mean()))
    truth = [case.moments[0, :, 30] / 60e-9 for case in cases]
    np.testing.assert_allclose(clusters[["ori_x", "ori_y", "ori_z"]], truth, atol=0.05)
    np.testing.assert_allclose(clusters["peak_amplitude_nAm"], 60, rtol=0.05)
    assert list(clusters["label"].str.extract("(lh|rh)")[0]) == ["lh", "rh"]
    assert list(clusters["region"].str.split().str[0]) == ["left", "right"]
    assert list(members["cluster"]) == [2] * 6 + [1] * 9 + [0, 0, 0, 0, 1, 0, 0, 0]
    reasons = ["scattered", "explained variance", "region radius", "moment", "", "weak"]
    reasons += ["no dipole", "failed"]
    assert [why.split(":")[0] for why in members["left_out"][15:]] == reasons
    assert members["mark"].iloc[-1] == "<21>"


def test_limits(spikes):
    results = spikes[0]
    assert list(results.get_clusters(min_explained_variance=0)["n_spikes"]) == [11, 6]
    assert list(results.get_clusters(min_spikes=7)["n_spikes"]) == [10]
    assert results.get_clusters(min_moment=1e-7).empty
    assert list(results[20:].get_clusters()) == list(results.get_clusters())
    with pytest.raises(ValueError, match="max_region_radius must be in m"):
        results.get_clusters(max_region_radius=30)
    with pytest.raises(ValueError, match="hold no fit"):
        results[21:].get_clusters()
    with pytest.raises(ValueError, match="different heads"):
        SMCResults([results[0], crafted(results[0], {"subject": "other"})]).get_clusters()
    with pytest.raises(TypeError, match="must be an SMCResult"):
        SMCResults([results[0].stc])


def test_a_group_with_other_head_frames_and_points(spikes, fitted_cortex):
    first = spikes[0][0]
    layout, found = fit_of(first).layout, fit_of(first).found
    shift = np.array([0, 0.03, 0])
    moved = {name: getattr(layout, name)[5:] for name in ("parts", "vertices")}
    moved["positions"] = layout.positions[5:] + shift
    moved["head_to_mri"] = layout.head_to_mri @ mne.transforms.translation(*-shift)
    estimates = {"positions": found.positions + shift, "sources": found.sources - 5}
    other = crafted(
        first, moved, **estimates, location_probability=found.location_probability[:, 5:]
    )
    group = SMCResults([first, other, other, spikes[0][20]])
    np.testing.assert_allclose(group.get_clusters()[HEAD], 1e3 * found.positions)
    np.testing.assert_allclose(group.get_density().data, 0.75 * first.stc.data)
    np.testing.assert_array_equal(group.get_density().vertices, first.stc.vertices)
    with pytest.raises(ValueError, match="different source spaces"):
        SMCResults([first, fitted_cortex[1]]).get_density()


def test_a_set_on_the_mri(spikes, mri_subject, tmp_path):
    results = SMCResults([crafted(result, {"subject": "someone"}) for result in spikes[0][:15]])
    clusters = results.get_clusters(subjects_dir=mri_subject)
    assert list(clusters["label"]) == ["Left-Cerebral-Cortex", "Right-Cerebral-Cortex"]
    trans, head = spikes[1][0].forward["mri_head_t"], clusters[HEAD].to_numpy() / 1e3
    expected = mne.head_to_mri(head[:1], "someone", trans, mri_subject, kind="ras")[0]
    for kind in ("map", "dipoles"):
        image = results.to_nifti(kind=kind, subjects_dir=mri_subject)
        voxel = np.unravel_index(image.get_fdata().argmax(), image.shape)
        assert np.linalg.norm(nibabel.affines.apply_affine(image.affine, voxel) - expected) < 4.5

    figure = viz.plot_clusters(results, subjects_dir=mri_subject)
    assert [bool(ax.images) for ax in figure.axes] == [False] * 3 + [True] * 6
    mri = results.to_data_frame()[["mri_x_mm", "mri_y_mm"]]
    np.testing.assert_allclose(figure.axes[3].collections[0].get_offsets(), mri[6:])
    # This MRI is brightest at the origin of the MRI frame.
    image = figure.axes[3].images[0]
    row, column = np.unravel_index(image.get_array().argmax(), image.get_array().shape)
    np.testing.assert_allclose(np.array(image.get_extent())[::2] + [column, row], 0, atol=3)
    assert len(viz.plot_clusters(results).axes) == 3


def test_a_set_in_a_report(spikes):
    page = "".join(viz.add_to_report(mne.Report(), spikes[0], min_spikes=7).html)
    assert page.count('<img class="figure-img') == 2
    for text in ("scattered (7)", "failed: It broke", "&lt;21&gt;", "not a medical device"):
        assert text in page
    assert "at least 7 fits" in page
    page = "".join(viz.add_to_report(mne.Report(), spikes[0][20:]).html)
    assert "No cluster" in page
    assert "Check that the window is on the spikes" in page


def test_a_centre_is_known_better_than_its_dipoles_but_no_better_than_the_head(spikes):
    rng, fit = np.random.default_rng(0), fit_of(spikes[0][0])
    for error in (0.0, 0.007):
        result = SMCResult(fit._replace(posterior=replace(fit.posterior, position_error=error)))
        covariance = isotropic([np.hypot(0.004, error)])
        positions = fit.found.positions + 0.004 * rng.normal(size=(25, 1, 3))
        results = SMCResults(
            crafted(result, positions=x, position_cov=covariance) for x in positions
        )
        (radius,) = results.get_clusters()["region_radius_mm"]
        assert radius == pytest.approx(2.795 * np.hypot(4 / 5, 1e3 * error), rel=0.25)


def test_the_density_on_the_mri(spikes):
    results = spikes[0]
    figure = viz.plot_mri(results[:15])
    assert [len(ax.collections[-1].get_offsets()) for ax in figure.axes] == [15] * 3
    image = figure.axes[0].images[-1]
    row, column = np.unravel_index(image.get_array().argmax(), image.get_array().shape)
    left, _, _, top = image.get_extent()
    largest = results[6].to_data_frame()[["mri_x_mm", "mri_y_mm"]].iloc[0]
    np.testing.assert_allclose([left + column, top - row], largest, atol=7)
