"""Tell whether a subject's folder under another name holds the head of a source space."""

from pathlib import Path

import mne
import nibabel
import numpy as np
from mne.transforms import apply_trans

from .._core.common import Array
from .._inputs.layout import TEMPLATES, Layout

HEMIS = ("lh", "rh")
#: Source points lie this near (m) to one of their own surfaces, even halfway through the cortex.
SAME_CORTEX = 0.002
#: The transforms of one MRI agree to this (m) throughout the brain.
SAME_MRI = 0.001


def _lies_on_cortex(layout: Layout, points: Array, folder: Path) -> bool | None:
    """Hold the points against the vertices of the same numbers; None with no surface to try."""
    verdicts = []
    for side, hemi in enumerate(HEMIS):
        here, gaps = layout.on_cortex & (layout.parts == side), []
        for path in (folder / "surf" / f"{hemi}.{name}" for name in ("white", "pial")):
            if here.any() and path.exists():
                surface = 1e-3 * nibabel.freesurfer.read_geometry(path)[0]
                if layout.vertices[here].max() >= len(surface):
                    return False
                offsets = surface[layout.vertices[here]] - points[here]
                gaps.append(np.median(np.linalg.norm(offsets, axis=1)))
        if gaps:
            verdicts.append(min(gaps) < SAME_CORTEX)
    return all(verdicts) if verdicts else None


def _agree(first: Array, second: Array, points: Array) -> bool:
    return bool(np.abs(apply_trans(first, points) - apply_trans(second, points)).max() < SAME_MRI)


def _suits_mri(layout: Layout, points: Array, folder: Path) -> bool:
    t1 = nibabel.load(folder / "mri/T1.mgz")
    to_voxels = np.linalg.inv(t1.header.get_vox2ras_tkr())
    if layout.subject in TEMPLATES and (folder / "mri/transforms/talairach.xfm").exists():
        to_mni = mne.read_talxfm(folder.name, folder.parent, verbose="error")["trans"]
        return _agree(to_mni, np.eye(4), points)
    if layout.subject in TEMPLATES or not np.array_equal(layout.mri_to_scanner, np.eye(4)):
        to_scanner = t1.affine @ to_voxels
        to_scanner[:3, 3] /= 1e3
        return _agree(to_scanner, layout.mri_to_scanner, points)
    # A grid that was made with no MRI can only be required to lie in the head.
    voxels = apply_trans(to_voxels, 1e3 * points).round().astype(int)
    voxels = voxels[((voxels >= 0) & (voxels < t1.shape[:3])).all(axis=1)]
    return bool(np.count_nonzero(np.asarray(t1.dataobj)[tuple(voxels.T)]) > 0.8 * len(points))


def is_same_head(layout: Layout, folder: Path) -> bool:
    """Tell whether nothing in a folder speaks against its being the source space's subject."""
    points = apply_trans(layout.head_to_mri, layout.positions)
    if (verdict := _lies_on_cortex(layout, points, folder)) is not None:
        return verdict
    if folder.name in TEMPLATES:  # Any grid fits into it, and it is nobody's own head.
        return False
    return not (folder / "mri/T1.mgz").exists() or _suits_mri(layout, points, folder)
