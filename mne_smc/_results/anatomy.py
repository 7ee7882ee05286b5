"""Look dipoles up in a FreeSurfer subject, or in the template that needs none."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import lru_cache
from os import PathLike
from pathlib import Path

import mne
import nibabel
import numpy as np
from mne.transforms import apply_trans
from scipy.spatial import KDTree

from .._core.common import Array
from .._inputs.layout import TEMPLATES, Layout
from .._template import atlas
from .._template.regions import place_of
from .._template.subject import template_cortex, template_t1
from .matching import HEMIS, is_same_head

SubjectsDir = str | PathLike[str] | None

#: A file and the time of its last change, so that what was read from it can be kept till then.
_Version = tuple[Path, int]


def _version(path: Path) -> _Version:
    return path, path.stat().st_mtime_ns


@lru_cache(maxsize=8)
def _read_annotation(file: _Version, hemi: str) -> Array:
    indices, _, names = nibabel.freesurfer.read_annot(file[0])
    return np.array([*(f"{name.decode()}-{hemi}" for name in names), None], object)[indices]


@lru_cache(maxsize=2)
def _read_segmentation(file: _Version) -> tuple[Array, Array, dict[int, str]]:
    image = nibabel.load(file[0])
    names = {number: name for name, number in mne.read_freesurfer_lut()[0].items()}
    return np.asarray(image.dataobj), np.linalg.inv(image.header.get_vox2ras_tkr()), names


@lru_cache(maxsize=2)
def _read_grey_matter(file: _Version) -> tuple[KDTree, Array]:
    """Return points (MRI frame, mm) that fill the grey matter, and their names followed by None."""
    values, to_voxels, lookup = _read_segmentation(file)
    step = max(int(2 * np.abs(to_voxels[:3, :3]).max() + 0.01), 1)  # Every 2 mm is fine enough.
    values = values[::step, ::step, ::step]
    grey = np.isin(values, [number for number, name in lookup.items() if place_of(name)])
    names = [lookup[number] for number in values[grey].astype(int).tolist()]
    points = apply_trans(np.linalg.inv(to_voxels), step * np.argwhere(grey))
    return KDTree(points), np.array([*names, None], object)


@lru_cache(maxsize=32)
def _read_talairach(file: _Version) -> Array:
    folder = file[0].parents[2]
    return mne.read_talxfm(folder.name, folder.parent, verbose="error")["trans"]


@dataclass(frozen=True, eq=False)
class Anatomy:
    """What is known of the head behind a source space. Files are read when first needed."""

    layout: Layout
    folder: Path | None  # the user's FreeSurfer subject
    is_template: bool  # if so, the carried files stand in for any that `folder` lacks
    parc: str | None

    @property
    def to_mni(self) -> Array | None:
        """The transform (m) from the MRI frame to MNI, if it is known."""
        if self.is_template:
            return np.eye(4)
        path = self._find("mri/transforms/talairach.xfm")
        if path is None or self._find("mri/orig.mgz", "mri/T1.mgz") is None:
            return None
        return _read_talairach(_version(path)).copy()

    @property
    def t1(self) -> Path | None:
        """An MRI in FreeSurfer's format, whose surface RAS is the MRI frame."""
        return self._find("mri/T1.mgz") or (template_t1() if self.is_template else None)

    @property
    def cortex(self) -> Path | None:
        """The folder of a subject that has this head's inflated surfaces."""
        if self._find("surf/lh.inflated"):
            return self.folder
        return template_cortex() if self.is_template else None

    def label(self, point_index: int, head_position: Array) -> str | None:
        """Name the place of a dipole, which can lie beside its source point in a volume."""
        return self._names(np.array([point_index]), np.array([head_position]))[0]

    def point_labels(self, points: Array) -> Array:
        """Return the labels of some source points, with None for those that have none."""
        return self._names(points, self.layout.positions[points])

    def grey_matter_labels(self, points: Array) -> Array:
        """Return the labels of the default atlas. White matter takes that of the nearest grey."""
        path = self._find("mri/aparc+aseg.mgz", "mri/aseg.mgz")
        names, in_volume = (
            replace(self, parc=None).point_labels(points),
            ~self.layout.on_cortex[points],
        )
        if path is not None and in_volume.any():
            tree, grey = _read_grey_matter(_version(path))
            positions = apply_trans(
                self.layout.head_to_mri, self.layout.positions[points[in_volume]]
            )
            _, nearest = tree.query(
                1e3 * positions, distance_upper_bound=atlas.FARTHEST_GREY_MATTER
            )
            names[in_volume] = grey[nearest]
        return names

    def label_probabilities(self, probability_row: Array) -> dict[str, float]:
        """Sum a dipole's map by label, the likeliest first. Points with no label are left out."""
        points = np.flatnonzero(probability_row)
        totals: dict[str, float] = defaultdict(float)
        for name, probability in zip(
            self.point_labels(points), probability_row[points], strict=True
        ):
            if name is not None:
                totals[name] += float(probability)
        return dict(sorted(totals.items(), key=lambda item: -item[1]))

    def _find(self, *names: str) -> Path | None:
        paths = [self.folder / name for name in names] if self.folder else []
        return next((path for path in paths if path.exists()), None)

    def _find_atlas(self, *names: str) -> Path | None:
        path = self._find(*names)
        carried = self.is_template and self.parc in ("aparc", "aparc+aseg")
        if path is None and self.parc is not None and not carried:
            if self.folder:
                raise FileNotFoundError(f"There is no atlas {self.folder / names[0]}. Check parc.")
            raise FileNotFoundError(f"The atlas {self.parc!r} needs a subject. Pass subjects_dir.")
        return path

    def _names(self, points: Array, head_positions: Array) -> Array:
        layout, names = self.layout, np.full(len(points), None)
        positions = apply_trans(layout.head_to_mri, head_positions)
        on_cortex = layout.on_cortex[points]
        for side, hemi in enumerate(HEMIS):
            if (here := on_cortex & (layout.parts[points] == side)).any():
                vertices = layout.vertices[points[here]]
                names[here] = self._cortex_names(hemi, vertices, positions[here])
        if not on_cortex.all():
            names[~on_cortex] = self._volume_names(positions[~on_cortex])
        return names

    def _cortex_names(self, hemi: str, vertices: Array, positions: Array) -> Array:
        if path := self._find_atlas(f"label/{hemi}.{self.parc or 'aparc'}.annot"):
            names = _read_annotation(_version(path), hemi)
            if vertices.max() >= len(names):
                raise ValueError(f"The source space has vertices that {path} lacks. Check subject.")
            return names[vertices]
        if self.is_template:
            return atlas.cortex_names(hemi, vertices, positions)
        return np.full(len(vertices), None)

    def _volume_names(self, positions: Array) -> Array:
        stems = [f"{self.parc}+aseg", self.parc] if self.parc else ["aparc+aseg", "aseg"]
        path = self._find_atlas(*(f"mri/{stem}.mgz" for stem in stems))
        names = np.full(len(positions), None)
        if path is None:
            return atlas.volume_names(positions) if self.is_template else names
        values, to_voxels, lookup = _read_segmentation(_version(path))
        voxels = apply_trans(to_voxels, 1e3 * positions).round().astype(int)
        inside = ((voxels >= 0) & (voxels < values.shape[:3])).all(axis=1)
        numbers = values[tuple(voxels[inside].T)].astype(int).tolist()
        names[inside] = [lookup.get(number, str(number)) for number in numbers]
        return names


def find_anatomy(
    layout: Layout,
    subject: str | None = None,
    subjects_dir: SubjectsDir = None,
    parc: str | None = None,
) -> Anatomy:
    """Return a source space's anatomy. It is an error to name a subject that cannot be found."""
    name, own = subject or layout.subject, layout.subject
    root = subjects_dir or mne.get_config("SUBJECTS_DIR")
    folder = Path(root).expanduser() / name if name and root else None
    folder = folder if folder and folder.is_dir() else None
    is_renamed = own and name != own and not (name in TEMPLATES and own in TEMPLATES)
    if is_renamed and not (folder and is_same_head(layout, folder)):
        finding = "does not match its points" if folder else "is not in subjects_dir"
        raise ValueError(
            f"subject is {subject!r}, but the source space is that of {own!r}, and the anatomy of "
            f"{subject!r} {finding}. Leave subject out, or pass the folder of that same head."
        )
    if folder:
        return Anatomy(layout, folder, name in TEMPLATES or own in TEMPLATES, parc)
    if name in TEMPLATES or (subject is None and subjects_dir is None):
        return Anatomy(layout, None, name in TEMPLATES, parc)
    if not name:
        raise ValueError("The source space names no subject. Pass subject.")
    if not root:
        raise ValueError(f"The folder of subject {name!r} is unknown. Pass subjects_dir.")
    raise FileNotFoundError(f"There is no subject {name!r} in {root}. Check subjects_dir.")
