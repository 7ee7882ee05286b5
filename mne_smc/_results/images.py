"""Maps and dipoles as NIfTI images, on the source points' lattice or on the grid of the T1."""

from os import PathLike
from typing import NamedTuple

import nibabel
import numpy as np
from mne.transforms import apply_trans
from scipy.spatial import KDTree

from .._core.common import Array
from .._inputs.layout import TEMPLATES, Layout
from .._utils.files import check_target, replacing
from .anatomy import SubjectsDir, find_anatomy

NIFTI_SUFFIXES = (".nii", ".nii.gz")
#: The radius of a dipole's mark, and the farthest that a source point's value reaches, in mm.
MARK_RADIUS, LONGEST_REACH = 3.0, 12.0


class ImageContent(NamedTuple):
    """What an image can show."""

    layout: Layout
    values: Array  # one per source point
    dipoles: Array  # (n_dipoles, 3), MRI frame, m
    numbered: bool  # whether a dipole's mark holds its number, or adds one to a count


class VoxelOptions(NamedTuple):
    """The arguments of `to_nifti` that choose the voxels."""

    mri_resolution: bool | None
    subject: str | None
    subjects_dir: SubjectsDir


def _as_nifti(volume: Array, to_world: Array, *, in_mni: bool) -> nibabel.Nifti1Image:
    """Return an image with both of NIfTI's affines (mm), as some programs read only one."""
    image, space = nibabel.Nifti1Image(volume, to_world), "mni" if in_mni else "scanner"
    image.set_qform(to_world, space)
    image.set_sform(to_world, space)
    image.header.set_xyzt_units("mm")
    return image


def _on_lattice(layout: Layout, values: Array) -> nibabel.Nifti1Image:
    """Put the values of a volume's points on their lattice, in scanner or MNI coordinates."""
    lattice = layout.find_lattice()
    if lattice is None:
        raise ValueError(
            "Only a volume source space on a regular lattice makes an image of its own. For "
            "one on the grid of the T1, pass subjects_dir or mri_resolution=True to to_nifti."
        )
    voxels, affine = lattice
    volume = np.zeros(voxels.max(axis=0) + 2, np.float32)
    np.add.at(volume, tuple(voxels.T), values[~layout.on_cortex])
    to_world = np.diag([1e3, 1e3, 1e3, 1]) @ layout.mri_to_scanner @ affine
    return _as_nifti(volume, to_world, in_mni=layout.subject in TEMPLATES)


def _near(t1: nibabel.MGHImage, point: Array, radius: float) -> tuple[tuple[Array, ...], Array]:
    """Return the voxels within a radius of a point (MRI frame, mm), and their distances."""
    to_mri = t1.header.get_vox2ras_tkr()
    centre, reach = apply_trans(np.linalg.inv(to_mri), point), radius / _voxel_sizes(t1)
    low = np.ceil(centre - reach).astype(int).clip(0)
    high = np.minimum(np.floor(centre + reach).astype(int) + 1, t1.shape[:3])
    voxels = np.indices((high - low).clip(0)).reshape(3, -1).T + low
    distance = np.linalg.norm(apply_trans(to_mri, voxels) - point, axis=1)
    return tuple(voxels[distance < radius].T), distance[distance < radius]


def _voxel_sizes(t1: nibabel.MGHImage) -> Array:
    return np.array(t1.header.get_zooms()[:3], float)


def _draw_map(t1: nibabel.MGHImage, points: Array, values: Array) -> Array:
    """Let each point's value fall linearly to zero at the distance of its neighbours."""
    spacing = np.median(KDTree(points).query(points, k=[2])[0])
    reach = max(min(spacing, LONGEST_REACH), _voxel_sizes(t1).max())
    volume = np.zeros(t1.shape[:3], np.float32)
    for point, value in zip(points[values > 0], values[values > 0], strict=True):
        voxels, distance = _near(t1, point, reach)
        volume[voxels] = np.maximum(volume[voxels], value * (1 - distance / reach))
    return volume


def _draw_dipoles(t1: nibabel.MGHImage, points: Array, numbered: bool) -> Array:
    """Mark a ball around each dipole, with its number or by adding one."""
    volume = np.zeros(t1.shape[:3], np.int32)
    for k, point in reversed(list(enumerate(points))):
        voxels, _ = _near(t1, point, max(MARK_RADIUS, _voxel_sizes(t1).max()))
        volume[voxels] = k + 1 if numbered else volume[voxels] + 1
    return volume


def export_image(
    content: ImageContent,
    kind: str,
    options: VoxelOptions,
    fname: str | PathLike[str] | None,
    overwrite: bool,
) -> nibabel.Nifti1Image:
    """Make the image of `to_nifti`, and save it if it has a name."""
    if kind not in ("map", "dipoles"):
        raise ValueError(f"kind must be 'map' or 'dipoles', got {kind!r}.")
    if fname is not None:
        check_target(fname, NIFTI_SUFFIXES, overwrite)
    layout, values, dipoles, numbered = content
    mri_resolution, subject, subjects_dir = options
    if mri_resolution is None:
        mri_resolution = kind == "dipoles" or subject is not None or subjects_dir is not None
    if mri_resolution:
        anatomy = find_anatomy(layout, subject, subjects_dir)
        path = anatomy.t1
        if path is None:
            raise FileNotFoundError(
                "An image on the MRI's grid needs the subject's mri/T1.mgz. Pass subject and "
                "subjects_dir."
            )
        t1 = nibabel.load(path)
        if kind == "map":
            volume = _draw_map(t1, 1e3 * apply_trans(layout.head_to_mri, layout.positions), values)
        else:
            volume = _draw_dipoles(t1, 1e3 * dipoles, numbered)
        image = _as_nifti(volume, t1.affine, in_mni=anatomy.is_template)
    elif kind == "map":
        image = _on_lattice(layout, values)
    else:
        raise ValueError("Dipoles lie between the source points. Pass mri_resolution=True.")
    if fname is not None:
        with replacing(fname, NIFTI_SUFFIXES, overwrite) as temporary:
            image.to_filename(temporary)
    return image
