"""Labels and MNI coordinates, on the template and in a FreeSurfer subject."""

import shutil

import mne
import nibabel
import numpy as np
import pooch
import pytest
from mne.transforms import apply_trans

from mne_smc._inputs.layout import make_layout
from mne_smc._results.anatomy import find_anatomy


@pytest.fixture(scope="module")
def layout(volume):
    return make_layout(volume[1])


@pytest.mark.parametrize(
    ("mni", "label"),
    [
        ((-45, -22, 8), "ctx-lh-transversetemporal"),
        ((50, -22, 52), "ctx-rh-postcentral"),
        ((-26, -20, -16), "Left-Hippocampus"),
        ((12, -18, 6), "Right-Thalamus-Proper"),
        ((0, -28, -32), "Brain-Stem"),
        ((30, -65, -35), "Right-Cerebellum-Cortex"),
        ((0, 60, -60), None),
    ],
)
def test_well_known_places(layout, mni, label):
    position = apply_trans(np.linalg.inv(layout.head_to_mri), np.array(mni) / 1e3)
    assert find_anatomy(layout).label(0, position) == label


def test_the_cortex_and_the_volume_agree(cortex):
    layout = make_layout(cortex[1])
    uniform = np.full(len(layout.vertices), 1 / len(layout.vertices))
    on_cortex = find_anatomy(layout).label_probabilities(uniform)
    in_volume = find_anatomy(layout._replace(kind="discrete")).label_probabilities(uniform)
    finer = layout._replace(subject="fsaverage", vertices=layout.vertices + 10_242)
    assert find_anatomy(finer).label_probabilities(uniform) == on_cortex
    assert list(on_cortex.values()) == sorted(on_cortex.values(), reverse=True)
    assert 0.85 < sum(on_cortex.values()) < 0.95  # The rest is the medial wall.
    for name in ("precentral", "lateraloccipital", "superiorfrontal"):
        assert on_cortex[f"{name}-rh"] == pytest.approx(in_volume[f"ctx-rh-{name}"], rel=0.2)


def test_probabilities_are_summed_in_a_subjects_own_atlas(layout, mri_subject):
    anatomy = find_anatomy(layout._replace(subject="someone"), subjects_dir=mri_subject)
    order = np.argsort(layout.positions[:, 0])
    row = np.zeros(len(order))
    row[order[[0, 1, -1]]] = 0.25, 0.35, 0.4
    expected = {"Left-Cerebral-Cortex": 0.6, "Right-Cerebral-Cortex": 0.4}
    assert anatomy.label_probabilities(row) == pytest.approx(expected)


def test_the_templates_mri_lies_under_its_cortex(layout):
    anatomy = find_anatomy(layout)
    t1 = nibabel.load(anatomy.t1)
    np.testing.assert_array_equal(t1.affine, t1.header.get_vox2ras_tkr())
    values, brightness = t1.get_fdata(), {}
    for name in ("white", "pial"):
        points = nibabel.freesurfer.read_geometry(anatomy.cortex / f"surf/lh.{name}")[0]
        voxels = apply_trans(np.linalg.inv(t1.affine), points).round().astype(int)
        brightness[name] = values[tuple(voxels.T)]
    assert (brightness["white"] > brightness["pial"]).mean() > 0.8


def test_another_subject_is_refused(layout, mri_subject):
    with pytest.raises(ValueError, match="source space is that of 'someone'"):
        find_anatomy(layout._replace(subject="someone"), "fsaverage")
    with pytest.raises(ValueError, match="source space is that of 'fsaverage5'"):
        find_anatomy(layout, "someone", mri_subject)
    with pytest.raises(FileNotFoundError, match="aparc.a2009s"):
        find_anatomy(layout, parc="aparc.a2009s").label(0, layout.positions[0])
    assert find_anatomy(layout._replace(subject="patient")).to_mni is None


def test_a_renamed_cortex_is_known_by_its_vertices(cortex, subjects_dir, tmp_path):
    layout = make_layout(cortex[1])
    for name in ("renamed", "other"):
        shutil.copytree(subjects_dir / "fsaverage5", tmp_path / name)
    for name in ("white", "pial"):
        points, triangles = nibabel.freesurfer.read_geometry(tmp_path / f"other/surf/rh.{name}")
        nibabel.freesurfer.write_geometry(
            tmp_path / f"other/surf/rh.{name}", 0.9 * points, triangles
        )
    for own in ("patient", "fsaverage5"):
        anatomy = find_anatomy(layout._replace(subject=own), "renamed", tmp_path)
        assert (anatomy.cortex, anatomy.is_template) == (tmp_path / "renamed", own != "patient")
        with pytest.raises(ValueError, match="'other' does not match"):
            find_anatomy(layout._replace(subject=own), "other", tmp_path)


def test_a_renamed_volume_is_known_by_its_mri(layout, mri_subject):
    to_scanner = mne.transforms.translation(0.005, -0.012, -0.008)
    own = layout._replace(subject="before", mri_to_scanner=to_scanner)
    bare = own._replace(mri_to_scanner=np.eye(4))
    for suitable in (own, bare):
        assert find_anatomy(suitable, "someone", mri_subject).to_mni[0, 0] == pytest.approx(1.1)
    elsewhere = mne.transforms.translation(0.1, 0, 0)
    for other in (
        own._replace(mri_to_scanner=mne.transforms.translation(0.005, 0, 0)),
        bare._replace(head_to_mri=elsewhere @ bare.head_to_mri),
    ):
        with pytest.raises(ValueError, match="'someone' does not match"):
            find_anatomy(other, "someone", mri_subject)


def test_the_cache_can_be_deleted_at_any_time(layout, tmp_path, monkeypatch):
    monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / name)
    for _ in range(2):
        anatomy = find_anatomy(layout)
        assert anatomy.t1.is_file()
        assert (anatomy.cortex / "surf/lh.inflated").is_file()
        shutil.rmtree(tmp_path / "mne-smc")


@pytest.mark.parametrize(
    ("subject", "error", "space"),
    [("fsaverage", 0.0045, "mni"), ("fsaverage5", 0.0045, "mni"), ("patient", 0.0025, "scanner")],
)
def test_every_fsaverage_is_the_template(case, subject, error, space):
    case.forward = case.forward.copy()
    case.forward["src"][0]["subject_his_id"] = subject
    automatic, explicit = (case.fit(coreg_std=std, n_particles=50) for std in ("auto", error))
    np.testing.assert_array_equal(automatic.location_probability, explicit.location_probability)
    assert automatic.to_nifti().header.get_value_label("sform_code") == space
