"""The template's source spaces in MNE's own tools."""

import mne
import nibabel
import numpy as np
import pytest
from mne.minimum_norm import apply_inverse, make_inverse_operator
from mne.transforms import apply_trans
from nilearn.image import resample_to_img

from mne_smc import SMCResults, apply_smc, datasets, make_standard_forward
from mne_smc._inputs.layout import make_layout
from mne_smc.viz._surface import can_render

NAMES = mne.channels.make_standard_montage("biosemi32").ch_names
HAND_AREA = (-40, -20, 50)  # MNI, mm


def in_mni(forward):
    return 1e3 * apply_trans(np.linalg.inv(forward["mri_head_t"]["trans"]), forward["source_rr"])


def fit_one_source(kind):
    """Return a small head's forward solution, the field of one of its points, and the fit."""
    montage = mne.channels.make_standard_montage("biosemi32", head_size=0.08)
    info = mne.create_info(NAMES, 250.0, "eeg").set_montage(montage)
    forward = make_standard_forward(info, kind=kind, spacing=12.0)
    point = np.linalg.norm(in_mni(forward) - HAND_AREA, axis=1).argmin()
    data = 3e-7 * forward["sol"]["data"][:, 3 * point + 2, None] * np.ones(3)
    evoked = mne.EvokedArray(data, info).set_eeg_reference(projection=True).apply_proj()
    cov = mne.make_ad_hoc_cov(info)
    options = {"noise_model": "fixed", "n_dipoles": 1, "n_particles": 200, "rng": 0}
    return forward, point, evoked, apply_smc(evoked, forward, cov, coreg_std=0.01, **options)


def test_the_cortex_suits_the_fit_sloreta_and_the_subject():
    forward, point, evoked, result = fit_one_source("surface")
    assert result.source_indices.tolist() == [point]
    inverse = make_inverse_operator(evoked.info, forward, mne.make_ad_hoc_cov(evoked.info))
    stc, residual = apply_inverse(evoked, inverse, 1e-6, "sLORETA", return_residual=True)
    assert np.linalg.norm(residual.data) < 0.01 * np.linalg.norm(evoked.data)
    peak, true = in_mni(forward)[[stc.data[:, 0].argmax(), point]]
    assert np.linalg.norm(peak - true) < 2 * 12.4  # Two steps of the source space.
    subjects_dir = datasets.make_template_subject()
    by_mne = [
        mne.vertex_to_mni(own, side, stc.subject, subjects_dir)
        for side, own in enumerate(result.stc.vertices)
    ]
    np.testing.assert_allclose(np.vstack(by_mne), in_mni(forward), atol=0.01)
    if can_render():
        brain = result.stc.plot(subjects_dir=subjects_dir, time_viewer=False, colorbar=False)
        red, _, blue = brain.screenshot().astype(int).T[:3]
        brain.close()
        assert (red > blue + 100).any()


def test_a_volume_is_an_image_in_mni_space(tmp_path):
    forward, point, _, result = fit_one_source("volume")
    forward.save(tmp_path / "a-fwd.fif")
    again = mne.read_forward_solution(tmp_path / "a-fwd.fif")
    assert (tmp_path / "a-fwd.fif").stat().st_size < 3e6
    for src in (forward["src"], again["src"]):
        image = result.stc.as_volume(src)
        peak = np.unravel_index(image.get_fdata().argmax(), image.shape)[:3]
        place = nibabel.affines.apply_affine(image.affine, peak)
        np.testing.assert_allclose(place, in_mni(forward)[point], atol=0.01)
    # Results of earlier releases have this kind, and can be pooled only with their like.
    assert make_layout(forward).kind == make_layout(again).kind == "discrete"
    figure = result.stc.plot(
        forward["src"], subjects_dir=datasets.make_template_subject(), show=False
    )
    assert f"x={place[0]:.0f}" in [text.get_text() for ax in figure.axes for text in ax.texts]


def test_a_density_on_the_voxels_of_the_mri():
    forward, point, _, result = fit_one_source("volume")
    results, subjects_dir = SMCResults([result, result]), datasets.make_template_subject()
    density, t1 = results.get_density(), nibabel.load(subjects_dir / "fsaverage/mri/T1.mgz")
    resampled = resample_to_img(density.as_volume(forward["src"]), t1, interpolation="linear")
    for image in (resampled, results.to_nifti(mri_resolution=True)):
        assert image.shape[:3] == tuple(t1.shape)
        peak = np.unravel_index(image.get_fdata().argmax(), image.shape)[:3]
        place = nibabel.affines.apply_affine(image.affine, peak)
        np.testing.assert_allclose(place, in_mni(forward)[point], atol=0.01)
    figure = density.plot(forward["src"], subjects_dir=subjects_dir, show=False)
    assert f"x={place[0]:.0f}" in [text.get_text() for ax in figure.axes for text in ax.texts]


def test_no_coarse_fsaverage_goes_in_the_users_folder(subjects_dir):
    assert [path.name for path in subjects_dir.iterdir()] == ["fsaverage5"]


def test_an_unknown_kind():
    with pytest.raises(ValueError, match="'volume' or 'surface'"):
        make_standard_forward(mne.create_info(NAMES, 250.0, "eeg"), kind="cortex")
