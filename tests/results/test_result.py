"""The result is made of MNE objects that MNE's own functions accept."""

import copy

import mne
import nibabel
import numpy as np
import pytest
from crafted import crafted
from simulation import PAPER, TARGETS, simulate


def test_dipoles(fitted, tmp_path):
    case, result = fitted
    dipoles, stc = result
    np.testing.assert_array_equal(stc.data, result.stc.data)
    np.testing.assert_array_equal(result.source_indices, case.points)
    for dipole, moments, truth in zip(dipoles, result.moments, case.moments, strict=True):
        np.testing.assert_array_equal(dipole.times, case.evoked.times[25:])
        np.testing.assert_allclose(dipole.amplitude * dipole.ori.T, moments, atol=1e-20)
        np.testing.assert_allclose(moments, truth, atol=8e-9)
        assert all((limits > 0).all() for limits in dipole.conf.values())
    for name in ("a.dip", "a.bdip"):
        dipoles[0].save(tmp_path / name)
        again = mne.read_dipole(tmp_path / name)
        np.testing.assert_allclose(again.pos, dipoles[0].pos, atol=1e-5)
        assert set(again.conf) == set(dipoles[0].conf)
    assert len(mne.viz.plot_dipole_amplitudes(dipoles, show=False).axes[0].lines) == 2


def test_the_credible_bands_cover_the_truth(fitted):
    case, result = fitted
    error = np.einsum("kat,kta->kt", result.moments - case.moments, [d.ori for d in result.dipoles])
    active = np.linalg.norm(case.moments, axis=1) > 1e-8
    assert 0.7 < np.sqrt(np.mean((error / result.amplitude_std)[active] ** 2)) < 1.3


def test_fields_and_goodness_of_fit(fitted):
    case, result = fitted
    measured = case.evoked.copy().crop(0)
    gain = case.forward["sol"]["data"].reshape(len(measured.data), -1, 3)[:, result.source_indices]
    np.testing.assert_allclose(result.fitted.data, np.tensordot(gain, result.moments), atol=1e-17)
    np.testing.assert_allclose(result.fitted.data + result.residual.data, measured.data, atol=1e-20)
    np.testing.assert_allclose(result.residual.times, measured.times, atol=1e-12)
    assert result.residual.nave == 25
    power = [(e.data**2).T @ (1 / np.diag(case.cov.data)) for e in (result.residual, measured)]
    total = sum(dipole.gof for dipole in result.dipoles)
    np.testing.assert_allclose(total, 100 * (1 - power[0] / power[1]), atol=1e-4)


def test_estimates_when_the_right_hemisphere_comes_first(cortex, tmp_path):
    case = simulate(*cortex, TARGETS[::-1])
    result = case.check(**PAPER)
    assert case.points[0] == result.source_indices[0] >= 642
    assert isinstance(result.stc, mne.SourceEstimate)
    np.testing.assert_allclose(result.stc.data[:, 0], result.location_probability.sum(axis=0))
    np.testing.assert_allclose(result.location_probability.sum(axis=1), 1)
    courses, vectors = result.get_time_courses(), result.get_time_courses(vector=True)
    np.testing.assert_allclose(courses.data[case.points[0]], result.dipoles[0].amplitude)
    np.testing.assert_allclose(vectors.magnitude().data, courses.data)
    np.testing.assert_allclose(courses.times, result.times, atol=1e-12)
    np.testing.assert_array_equal(
        result.get_time_courses(std=True).data[case.points], result.amplitude_std
    )
    assert result.get_time_courses(std=True, vector=True).shape == vectors.shape
    result.stc.save(tmp_path / "map")
    np.testing.assert_allclose(mne.read_source_estimate(tmp_path / "map").data, result.stc.data)


def test_regions_and_other_counts(volume):
    result = simulate(*volume, TARGETS[:1], (6e-9,)).fit(n_particles=1000, poisson_mean=2)
    row = result.location_probability[0]
    for level in (0.5, 0.95, 1):
        region = result.get_credible_regions(level)[0]
        assert row[region[:-1]].sum() < level <= row[region].sum() + 1e-9
    other = result.with_n_dipoles(result.n_dipoles + 1)
    assert len(other.dipoles) == other.stc.data.sum().round() == result.n_dipoles + 1
    assert result.get_intensity().data.sum() == pytest.approx(
        result.n_dipoles_probability @ np.arange(11)
    )
    with pytest.raises(ValueError, match="Fit again with n_dipoles=10"):
        result.with_n_dipoles(10)
    with pytest.raises(ValueError, match="at most 1"):
        result.get_credible_regions(95)


def test_no_dipole(volume):
    case = simulate(*volume, targets=())
    result = case.fit()
    assert result.dipoles == result.get_credible_regions() == []
    assert result.location_probability.shape == (0, case.forward["nsource"])
    assert isinstance(result.stc, mne.VolSourceEstimate)
    assert not result.stc.data.any()
    assert not result.get_time_courses(std=True).data.any()
    np.testing.assert_array_equal(result.residual.data, case.evoked.data[:, 25:])
    assert result.to_data_frame().empty
    assert "0 dipoles" in repr(result)


@pytest.mark.parametrize(
    ("shift", "window", "expected"),
    [
        (0, {}, (0, 0.15)),
        (0, {"tmin": 0, "tmax": 0.1009}, (0, 0.1)),
        (0, {"tmax": -0.01}, (-0.05, -0.01)),
        (1, {}, (0.95, 1.15)),
        (1, {"tmin": 1}, (1, 1.15)),
        (-1, {}, (-1.05, -0.85)),
    ],
)
def test_window(case, shift, window, expected):
    case.evoked.shift_time(shift)
    np.testing.assert_allclose(case.fit(**window).times[[0, -1]], expected, atol=1e-9)


def test_inputs_are_not_modified(cortex):
    case = simulate(*cortex)
    before = copy.deepcopy(case.inputs)
    result = case.fit(loose=0.5)
    result.residual.data[:] = result.times[:] = 0
    assert (
        mne.utils.object_diff([dict(x) for x in before[1:]], [dict(x) for x in case.inputs[1:]])
        == ""
    )
    assert mne.utils.object_diff(before[0].info, case.evoked.info) == ""
    np.testing.assert_array_equal(before[0].data, case.evoked.data)
    np.testing.assert_array_equal(before[0].times, case.evoked.times)


def test_cropping_a_dipole_leaves_the_table_alone(case):
    result = case.fit()
    table = result.to_data_frame()
    result.dipoles[0].crop(0, 0.01)
    assert result.to_data_frame().equals(table)


def test_verbose(case, capsys):
    with mne.utils.catch_logging() as log:
        case.fit(verbose=False)
        assert log.getvalue(close=False) == capsys.readouterr().err == ""
        case.fit(verbose=True)
        assert "Dipoles found: 2" in log.getvalue(close=False)
    assert "100%" in capsys.readouterr().err


def test_table_on_the_cortex(fitted_cortex, subjects_dir):
    case, result = fitted_cortex
    (subjects_dir / "fsaverage5/label").mkdir(exist_ok=True)
    halves = [
        mne.Label(np.arange(10242), hemi=h, name=f"all-{h}", subject="fsaverage5")
        for h in ("lh", "rh")
    ]
    mne.write_labels_to_annot(halves, "fsaverage5", "halves", subjects_dir=subjects_dir)
    table = result.to_data_frame(subjects_dir=subjects_dir, parc="halves")
    assert list(table["hemi"]) == ["lh", "rh"]
    assert list(table["label"]) == ["all-lh", "all-rh"]
    for row in table.itertuples():
        white = mne.read_surface(subjects_dir / f"fsaverage5/surf/{row.hemi}.white")[0]
        np.testing.assert_allclose(
            [row.mni_x_mm, row.mni_y_mm, row.mni_z_mm], white[row.vertex], atol=0.01
        )
    np.testing.assert_allclose(table["peak_time_s"], [0.06, 0.09], atol=0.005)
    np.testing.assert_allclose(table["peak_amplitude_nAm"], [60, 40], rtol=0.1)
    with pytest.raises(FileNotFoundError, match="no atlas"):
        result.to_data_frame(subjects_dir=subjects_dir, parc="missing")
    with pytest.raises(FileNotFoundError, match="no subject 'other'"):
        crafted(result, {"subject": None}).to_data_frame(subjects_dir=subjects_dir, subject="other")
    with pytest.raises(ValueError, match="source space is that of 'fsaverage5'"):
        result.to_data_frame(subjects_dir=subjects_dir, subject="other")


def test_table_of_a_volume_with_an_mri(fitted, mri_subject):
    case, result = fitted
    table = crafted(result, {"subject": "someone"}).to_data_frame(subjects_dir=mri_subject)
    found = np.array([dipole.pos[0] for dipole in result.dipoles])
    expected = mne.head_to_mni(found, "someone", case.forward["mri_head_t"], mri_subject)
    np.testing.assert_allclose(table[["mni_x_mm", "mni_y_mm", "mni_z_mm"]], expected, atol=1e-3)
    assert list(table["label"]) == ["Left-Cerebral-Cortex", "Right-Cerebral-Cortex"]


def test_nifti_agrees_with_mne(volume, mri_subject, tmp_path):
    src = mne.setup_volume_source_space(
        "someone",
        12.0,
        "T1.mgz",
        (0, -0.02, 0.012, 0.07),
        subjects_dir=mri_subject,
        add_interpolator=False,
    )
    sphere = mne.make_sphere_model((0, 0.01, 0.045), None)
    forward = mne.make_forward_solution(volume[0], "fsaverage", src, sphere)
    result = simulate(volume[0], forward, TARGETS[:1]).check()
    result.to_nifti(tmp_path / "map.nii.gz")
    peaks = []
    for image in (nibabel.load(tmp_path / "map.nii.gz"), result.stc.as_volume(forward["src"])):
        voxel = np.unravel_index(image.get_fdata().argmax(), image.shape)[:3]
        peaks.append(nibabel.affines.apply_affine(image.affine, voxel))
    np.testing.assert_allclose(*peaks, atol=0.01)
    qform, code = nibabel.load(tmp_path / "map.nii.gz").get_qform(coded=True)
    assert code == 1
    np.testing.assert_allclose(qform, result.to_nifti().affine, atol=1e-3)


@pytest.mark.parametrize("space", ["fitted", "fitted_cortex"])
def test_nifti_on_the_grid_of_the_t1(request, space, mri_subject):
    case, result = request.getfixturevalue(space)
    maps = np.zeros_like(result.location_probability)
    maps[[0, 1], case.points] = 1
    result = crafted(result, {"subject": "someone"}, location_probability=maps)
    t1 = nibabel.load(mri_subject / "someone/mri/T1.mgz")
    found = np.array([dipole.pos[0] for dipole in result.dipoles])
    for kind, places in (("map", case.truth), ("dipoles", found)):
        image = result.to_nifti(kind=kind, subjects_dir=mri_subject)
        assert image.shape == t1.shape
        np.testing.assert_allclose(image.affine, t1.affine)
        trans = case.forward["mri_head_t"]
        expected = mne.head_to_mri(places, "someone", trans, mri_subject, kind="ras")
        values = image.get_fdata()
        world = nibabel.affines.apply_affine(image.affine, np.argwhere(values))
        for k, side in enumerate((world[:, 0] < 0, world[:, 0] > 0)):
            centre = np.average(world[side], 0, values[values > 0][side])
            np.testing.assert_allclose(centre, expected[k], atol=1.5)  # The voxels are 4 mm.
            assert kind == "map" or set(values[values > 0][side]) == {k + 1}
    with pytest.raises(FileNotFoundError, match="T1.mgz"):
        result.to_nifti(kind="dipoles")


def test_a_surface_has_no_lattice(fitted_cortex):
    with pytest.raises(ValueError, match="Only a volume.*mri_resolution"):
        fitted_cortex[1].to_nifti()
