"""Small heads that need no download, and the switch for tests that need recordings."""

import os

import matplotlib
import matplotlib.pyplot as plt
import mne
import nibabel
import numpy as np
import pytest
from simulation import simulate

from mne_smc import apply_smc, datasets

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def _quiet():
    with mne.use_log_level("warning"):
        yield
    plt.close("all")


@pytest.fixture(scope="session")
def recordings():
    if not os.environ.get("MNE_SMC_DATA"):
        pytest.skip("needs the recordings: set MNE_SMC_DATA to their folder")


@pytest.fixture(scope="session")
def subjects_dir(tmp_path_factory):
    return datasets.make_template_subject(tmp_path_factory.mktemp("subjects"))


@pytest.fixture(scope="session")
def volume():
    """MEG with a 12 mm grid."""
    return datasets.make_template_forward(spacing=12.0, verbose="error")


@pytest.fixture(scope="session")
def cortex(subjects_dir):
    """MEG with 1,284 points on the cortex."""
    return datasets.make_template_forward(subjects_dir, spacing="ico3", verbose="error")


@pytest.fixture(scope="session")
def both(volume):
    """MEG and 64 EEG channels with a 12 mm grid, in a layered sphere."""
    montage = mne.channels.make_standard_montage("biosemi64")
    eeg = mne.create_info(montage.ch_names, 500.0, "eeg").set_montage(montage)
    with mne.use_log_level("error"):
        parts = [mne.EvokedArray(np.zeros((i["nchan"], 1)), i) for i in (volume[0], eeg)]
        info = parts[0].add_channels(parts[1:], force_update_info=True).info
        sphere = mne.make_sphere_model((0, 0.0, 0.04), 0.095)
        src = mne.setup_volume_source_space(pos=12.0, sphere=(0, 0, 0.045, 0.07), mindist=0)
        return info, mne.make_forward_solution(info, None, src, sphere)


@pytest.fixture
def case(volume):
    """Two clear dipoles, in inputs that a test may change."""
    return simulate(*volume)


@pytest.fixture(scope="session")
def fitted(volume):
    """A case and its result, not to be changed."""
    case = simulate(*volume)
    return case, apply_smc(*case.inputs, rng=0, verbose="error")


@pytest.fixture(scope="session")
def fitted_cortex(cortex):
    case = simulate(*cortex)
    return case, apply_smc(*case.inputs, rng=0, n_particles=300, verbose="error")


@pytest.fixture(scope="session")
def mri_subject(tmp_path_factory):
    """A folder with a subject whose MRI is off centre, and whose atlas has a left and a right."""
    root = tmp_path_factory.mktemp("mri")
    folder = root / "someone/mri"
    (folder / "transforms").mkdir(parents=True)
    affine = np.array([[-4, 0, 0, 133], [0, 0, 4, -140], [0, -4, 0, 120], [0, 0, 0, 1.0]])
    radius = np.linalg.norm(np.indices((64, 64, 64)) - 32, axis=0)
    atlas = np.where(np.indices((64, 64, 64))[0] < 32, 42, 3)
    for name, image in (("T1", (120 - 4 * radius).clip(0)), ("aseg", atlas)):
        nibabel.MGHImage(image.astype(np.uint8), affine).to_filename(folder / f"{name}.mgz")
    rows = "1.1 0 0 -2\n0 1.0 0.1 5\n0 -0.1 0.9 3;\n"
    header = "MNI Transform File\n\nTransform_Type = Linear;\nLinear_Transform =\n"
    (folder / "transforms/talairach.xfm").write_text(header + rows)
    return root
