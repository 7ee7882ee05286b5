"""Look dipoles up in a FreeSurfer subject."""

from os import PathLike
from pathlib import Path

import mne
import nibabel
import numpy as np
from mne.transforms import apply_trans

from .._core.common import Array
from .._inputs.layout import Layout

SubjectsDir = str | PathLike[str] | None
HEMIS = ("lh", "rh")


def find_subject(layout: Layout, subject: str | None, subjects_dir: SubjectsDir) -> Path | None:
    """Return the subject's folder, or None if the user named none and none is to be found."""
    name, root = subject or layout.subject, subjects_dir or mne.get_config("SUBJECTS_DIR")
    if name and root and (folder := Path(root).expanduser() / name).is_dir():
        return folder
    if subject is None and subjects_dir is None:
        return None
    if not name:
        raise ValueError("The source space names no subject. Pass subject.")
    if not root:
        raise ValueError(f"The folder of subject {name!r} is unknown. Pass subjects_dir.")
    raise FileNotFoundError(f"There is no subject {name!r} in {root}. Check subjects_dir.")


def mri_to_mni(layout: Layout, folder: Path | None) -> Array | None:
    """Return the transform (m) from the MRI frame to MNI, if it is known."""
    name = folder.name if folder else layout.subject
    if name in ("fsaverage", *(f"fsaverage{grade}" for grade in range(3, 8))):
        return np.eye(4)
    if folder is None or not (folder / "mri/transforms/talairach.xfm").exists():
        return None
    return mne.read_talxfm(folder.name, folder.parent, verbose="error")["trans"]


def _atlas(candidates: list[Path], required: bool) -> Path | None:
    found = [path for path in candidates if path.exists()]
    if required and not found:
        raise FileNotFoundError(f"There is no atlas {candidates[0]}. Check parc.")
    return found[0] if found else None


def cortex_label(folder: Path, hemi: str, vertex: int, parc: str | None) -> str | None:
    """Return the name of the annotation's label at a vertex."""
    path = _atlas([folder / "label" / f"{hemi}.{parc or 'aparc'}.annot"], parc is not None)
    if path is None:
        return None
    indices, _, names = nibabel.freesurfer.read_annot(path)
    return f"{names[indices[vertex]].decode()}-{hemi}" if indices[vertex] >= 0 else None


def volume_label(folder: Path, position: Array, parc: str | None) -> str | None:
    """Return the name of the segmentation's structure at a position (MRI frame, m)."""
    stems = [f"{parc}+aseg", parc] if parc else ["aparc+aseg", "aseg"]
    path = _atlas([folder / "mri" / f"{stem}.mgz" for stem in stems], parc is not None)
    if path is None:
        return None
    image = nibabel.load(path)
    to_voxels = np.linalg.inv(image.header.get_vox2ras_tkr())
    voxel = apply_trans(to_voxels, 1e3 * position).round().astype(int)
    if (voxel < 0).any() or (voxel >= image.shape[:3]).any():
        return None
    value = int(image.dataobj[tuple(voxel)])
    names = {number: name for name, number in mne.read_freesurfer_lut()[0].items()}
    return names.get(value, str(value))
