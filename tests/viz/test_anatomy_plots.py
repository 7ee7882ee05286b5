"""Pictures on an MRI, in a glass brain and on the cortex put each dipole where MNE would."""

import mne
import nibabel
import numpy as np
import pytest
from matplotlib.collections import PathCollection
from mne.transforms import apply_trans
from simulation import TARGETS, discrete_forward, simulate

from mne_smc import SMCResult, viz
from mne_smc._results.result import fit_of
from mne_smc.viz._overlays import posterior_overlay
from mne_smc.viz._surface import read_cortex


def of_subject(result, subject):
    fit = fit_of(result)
    return SMCResult(fit._replace(layout=fit.layout._replace(subject=subject)))


def marked(figure):
    """Return the markers' coordinates, and the axes that hold them, as nilearn drew them."""
    found = [
        (ax, np.array(item.get_offsets()[0]))
        for ax in figure.axes
        for item in ax.collections
        if isinstance(item, PathCollection) and len(item.get_offsets())
    ]
    return [ax for ax, _ in found], np.array([place for _, place in found])


def assert_projections(places, points):
    expected = points[:, [[1, 2], [0, 2], [0, 1]]].reshape(-1, 2)
    assert len(places) == len(expected)
    assert np.linalg.norm(expected[:, None] - places, axis=2).min(axis=1).max() < 0.01


def value_at(ax, place):
    image = ax.images[-1]
    values, (left, right, bottom, top) = image.get_array(), image.get_extent()
    row = (place[1] - top) / (bottom - top) * len(values)
    column = (place[0] - left) / (right - left) * values.shape[1]
    return values[int(row), int(column)]


@pytest.mark.parametrize("space", ["fitted", "fitted_cortex"])
def test_slices_are_in_scanner_coordinates(request, space, mri_subject):
    case, result = request.getfixturevalue(space)
    figure = viz.plot_mri(of_subject(result, "someone"), subjects_dir=mri_subject)
    heads, trans = [dipole.pos[0] for dipole in result.dipoles], case.forward["mri_head_t"]
    scanner = mne.head_to_mri(np.array(heads), "someone", trans, mri_subject, kind="ras")
    axes, places = marked(figure)
    assert_projections(places, scanner)
    assert all(value_at(ax, place) > 0.3 for ax, place in zip(axes, places, strict=True))


def test_the_glass_brain_is_in_mni(fitted, mri_subject):
    case, result = fitted
    figure = viz.plot_mri(of_subject(result, "someone"), subjects_dir=mri_subject, mode="glass")
    heads = np.array([dipole.pos[0] for dipole in result.dipoles])
    mni = mne.head_to_mni(heads, "someone", case.forward["mri_head_t"], mri_subject)
    assert_projections(marked(figure)[1], mni)


def test_a_volume_fit_on_the_template_needs_no_folder(fitted, subjects_dir):
    case, result = fitted
    titles = [ax.get_title() for ax in viz.plot_mri(result).axes[1::3]]
    assert titles[0].startswith("Dipole 1: left ")
    assert titles[1].startswith("Dipole 2: right ")
    figure = viz.plot_cortex(result, backend="matplotlib")
    assert [ax.get_title() for ax in figure.axes[:2]] == ["Left, lateral", "Right, lateral"]

    folder = subjects_dir / "fsaverage5"
    overlay = posterior_overlay(fit_of(result), folder, read_cortex(folder))
    truth = 1e3 * apply_trans(np.linalg.inv(case.forward["mri_head_t"]["trans"]), case.truth)
    for (side, vertex, _), hemi, place in zip(overlay.markers, ("lh", "rh"), truth, strict=True):
        white = nibabel.freesurfer.read_geometry(folder / f"surf/{hemi}.white")[0]
        assert np.linalg.norm(white[vertex] - place) < 8
        assert np.linalg.norm(white[overlay.values[side].argmax()] - place) < 12


def test_a_deep_dipole_is_not_put_on_the_cortex(volume):
    stem = (0.0, -0.035, -0.04)  # With no transform, this is its place in the template too.
    case = simulate(volume[0], discrete_forward(volume[0], [stem]), [stem], sizes=[1e-6])
    result = of_subject(case.fit(n_dipoles=1, max_dipoles=1, noise_model="fixed"), "fsaverage")
    assert "Too deep to show: 1" in viz.plot_cortex(result, backend="matplotlib").get_suptitle()


def test_comparison_takes_a_diagonal_covariance_from_a_file(fitted, tmp_path):
    case, result = fitted
    mne.make_ad_hoc_cov(case.evoked.info).save(tmp_path / "a-cov.fif")
    cov = mne.read_cov(tmp_path / "a-cov.fif")
    order = cov.data.dtype
    figure, peaks = viz.plot_comparison(result, case.evoked, case.forward, cov)
    assert cov.data.dtype == order
    assert peaks["to_nearest_dipole_mm"].iloc[-1] < 13
    assert len(marked(figure)[1]) == 3 * len(TARGETS)
