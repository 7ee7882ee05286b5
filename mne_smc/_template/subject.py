"""The template's cortex and MRI, from nilearn's files, in the form of a FreeSurfer subject."""

import shutil
from pathlib import Path

import nibabel
import numpy as np

from .._utils.files import replacing
from .cache import cached_folder

#: The template's name, and that of the coarser copy of its cortex that nilearn carries.
SUBJECT, CORTEX = "fsaverage", "fsaverage5"
#: From fsaverage's space (MNI305) to that of nilearn's images (MNI152), in mm, by FreeSurfer.
TO_MNI152 = np.array(
    [
        [0.9975, -0.0073, 0.0176, -0.0429],
        [0.0146, 1.0009, -0.0024, 1.5496],
        [-0.0130, -0.0093, 0.9971, 1.1840],
        [0.0, 0.0, 0.0, 1.0],
    ]
)
#: FreeSurfer's file for the way to MNI space, in which the template lies already.
_TALAIRACH = """MNI Transform File

Transform_Type = Linear;
Linear_Transform =
1 0 0 0
0 1 0 0
0 0 1 0;
"""


def write_surfaces(subject: Path) -> None:
    """Write the surfaces of fsaverage5 that a subject's folder lacks."""
    from nilearn.datasets import fetch_surf_fsaverage

    folder = subject / "surf"
    folder.mkdir(parents=True, exist_ok=True)
    carried = fetch_surf_fsaverage(CORTEX)
    for hemi, side in (("lh", "left"), ("rh", "right")):
        for name in ("white", "pial", "inflated", "sphere", "curv"):
            if (folder / f"{hemi}.{name}").exists():
                continue
            content = nibabel.load(carried[f"{name.replace('inflated', 'infl')}_{side}"]).agg_data()
            with replacing(folder / f"{hemi}.{name}", (name,), overwrite=True) as temporary:
                if name == "curv":
                    nibabel.freesurfer.write_morph_data(temporary, content)
                else:
                    nibabel.freesurfer.write_geometry(temporary, *content, create_stamp="mne-smc")


def _write_t1(folder: Path) -> None:
    """Put the MNI152 brain on FreeSurfer's axes, so that its surface RAS is fsaverage's."""
    from nilearn.datasets import MNI152_FILE_PATH
    from scipy.ndimage import affine_transform

    source, shape = nibabel.load(MNI152_FILE_PATH), (176, 192, 240)
    header = nibabel.freesurfer.mghformat.MGHHeader()
    header.set_data_shape(shape)
    affine = header.get_vox2ras_tkr()
    to_source = np.linalg.inv(source.affine) @ TO_MNI152 @ affine
    values = affine_transform(source.get_fdata(), to_source, output_shape=shape, order=1)
    image = nibabel.MGHImage((255 * values / values.max()).astype(np.uint8), affine)
    image.to_filename(folder / "T1.mgz")


def template_cortex() -> Path:
    """Return the folder of a subject that has the template's surfaces."""
    return cached_folder("cortex-1", lambda root: write_surfaces(root / CORTEX)) / CORTEX


def template_t1() -> Path:
    """Return an MRI in the template's space."""
    return cached_folder("mri-1", _write_t1) / "T1.mgz"


def write_mri(subject: Path) -> None:
    """Write the template's MRI and its transform to MNI space, if a subject's folder lacks them."""
    t1, talairach = subject / "mri/T1.mgz", subject / "mri/transforms/talairach.xfm"
    talairach.parent.mkdir(parents=True, exist_ok=True)
    if not t1.exists():
        with replacing(t1, (".mgz",), overwrite=True) as temporary:
            shutil.copyfile(template_t1(), temporary)
    if not talairach.exists():
        with replacing(talairach, (".xfm",), overwrite=True) as temporary:
            temporary.write_text(_TALAIRACH, encoding="ascii")
