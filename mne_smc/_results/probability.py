"""The probability of a source in a region that the user names, outlines or measures out."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from difflib import get_close_matches
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import mne
import numpy as np
from mne.transforms import apply_trans
from scipy.spatial import KDTree

from .._core.common import Array
from .._core.estimates.posterior import Posterior
from .._core.estimates.presence import DIPOLE_RADIUS, chance_at_points, chance_in_sphere
from .._inputs.layout import TEMPLATES, Layout
from .._template.regions import SYNONYMS, split_label
from .anatomy import HEMIS, Anatomy
from .eyes import find_eye_dipoles
from .record import Fit
from .regions import find_places

Where: TypeAlias = str | mne.Label | mne.BiHemiLabel | Sequence[Any] | Array

#: A label of the cortex holds the points of a volume that lie this near (m) to its vertices.
LABEL_THICKNESS = 0.006
#: No coordinate or radius of a head is larger (m), so a larger one is in another unit.
LARGEST_LENGTH = 0.5
#: The share of an eye dipole's map that is taken to be the eyes'.
EYE_LEVEL = 0.999


class _Sphere(NamedTuple):
    centre: Array  # head frame, m
    radius: float


def _read_sphere(values: Any, anatomy: Anatomy, coord_frame: str) -> _Sphere:
    numbers = np.array(values, float)
    if len(numbers) not in (3, 4) or not np.isfinite(numbers).all() or (numbers[3:] <= 0).any():
        raise ValueError(f"A sphere is (x, y, z, radius), with a positive radius, got {values!r}.")
    if np.abs(numbers).max() > LARGEST_LENGTH:
        raise ValueError(f"A sphere is in m, got {values!r}. Divide millimetres by 1000.")
    from_head = np.eye(4) if coord_frame == "head" else anatomy.layout.head_to_mri
    if coord_frame == "mni":
        if (to_mni := anatomy.to_mni) is None:
            raise ValueError(
                "MNI coordinates need the template, or the subject's Talairach transform. Pass "
                "subjects_dir, or give the sphere in the head or the MRI frame."
            )
        from_head = to_mni @ from_head
    radius = numbers[3] if len(numbers) == 4 else DIPOLE_RADIUS
    scale = np.cbrt(np.abs(np.linalg.det(from_head)))
    return _Sphere(apply_trans(np.linalg.inv(from_head), numbers[:3]), float(radius / scale))


def _points_of_label(label: mne.Label, layout: Layout) -> Array:
    subjects = {label.subject, layout.subject} - {None}
    if len(subjects) > 1 and not subjects <= set(TEMPLATES):
        raise ValueError(
            f"The label is of subject {label.subject!r}, and the source space of "
            f"{layout.subject!r}. Morph it with label.morph."
        )
    inside = layout.on_cortex & (layout.parts == HEMIS.index(label.hemi))
    inside &= np.isin(layout.vertices, label.vertices)
    if not layout.on_cortex.any():
        if not label.pos.any():
            raise ValueError(
                "A volume needs the positions of a label's vertices, and label.pos is empty. Read "
                "the label with mne.read_label or mne.read_labels_from_annot."
            )
        distances, _ = KDTree(label.pos).query(apply_trans(layout.head_to_mri, layout.positions))
        inside = distances <= LABEL_THICKNESS
    if not inside.any():
        raise ValueError(f"The label {label.name!r} holds no source point. Pass a larger one.")
    return inside


def _points_of_name(name: str, anatomy: Anatomy) -> Array:
    points = np.arange(len(anatomy.layout.positions))
    labels, places = anatomy.point_labels(points), find_places(anatomy, points)
    known = set(filter(None, {*labels, *(each for place in set(places) for each in place)}))
    side, key = split_label(name)
    keys = {key or "hemisphere" * bool(side), *SYNONYMS.get(key, ())}
    meant = {x for x in known if split_label(x)[1] in keys and side in (None, split_label(x)[0])}
    if meant:
        pairs = zip(labels, places, strict=True)
        return np.array([not meant.isdisjoint((label, *place)) for label, place in pairs])
    cure = "Pass an atlas label, or a name as in the table's column 'region'."
    if not any(labels):
        cure = "No atlas was found for this head. Pass subjects_dir, an mne.Label or a sphere."
    elif close := get_close_matches(name, sorted(known), cutoff=0.7):
        cure = f"Did you mean {' or '.join(map(repr, close))}?"
    raise ValueError(f"No source point lies in a region named {name!r}. {cure}")


def _read_where(where: Any, anatomy: Anatomy, coord_frame: str) -> Iterator[_Sphere | Array]:
    """Yield the spheres, and the masks of source points, that make up a region."""
    if isinstance(where, np.ndarray):
        where = where.tolist()
    if isinstance(where, str):
        yield _points_of_name(where, anatomy)
    elif isinstance(where, mne.Label):
        yield _points_of_label(where, anatomy.layout)
    elif isinstance(where, mne.BiHemiLabel):
        yield from _read_where([where.lh, where.rh], anatomy, coord_frame)
    elif not isinstance(where, list | tuple | set):
        raise TypeError(
            "where must be a region's name, an mne.Label, a sphere (x, y, z, radius) in m, or a "
            f"list of those, got {where!r}."
        )
    elif not where:
        raise ValueError("where is empty. Pass at least one region.")
    elif all(isinstance(item, Real) for item in where):
        yield _read_sphere(where, anatomy, coord_frame)
    elif len(where) == 2 and [np.shape(np.array(x, object)) for x in where] == [(3,), ()]:
        centre, other = where  # A centre and its radius, or a sphere and another region.
        parts = [[*centre, other]] if isinstance(other, Real) else where
        for item in parts:
            yield from _read_where(item, anatomy, coord_frame)
    else:
        for item in where:
            yield from _read_where(item, anatomy, coord_frame)


def _without_eyes(fit: Fit) -> Posterior:
    """Return the posterior without the particles' dipoles that stand in for the eyes."""
    eyes, particles = find_eye_dipoles(fit), fit.posterior.particles
    if not eyes.any():
        return fit.posterior
    maps, regions = fit.found.location_probability, fit.find_regions(EYE_LEVEL)
    points = np.concatenate([regions[k] for k in np.flatnonzero(eyes)])
    points = points[eyes[maps[:, points].argmax(axis=0)]]
    sources = np.where(np.isin(particles.sources, points), -1, particles.sources)
    return replace(fit.posterior, particles=particles._replace(sources=sources))


def find_probability(fit: Fit, where: Where, anatomy: Anatomy, coord_frame: str) -> float:
    """Return the probability of `SMCResult.get_probability`."""
    if coord_frame not in ("head", "mri", "mni"):
        raise ValueError(f"coord_frame must be 'head', 'mri' or 'mni', got {coord_frame!r}.")
    parts = list(_read_where(where, anatomy, coord_frame))
    posterior, positions = _without_eyes(fit), fit.layout.positions
    chances = [chance_in_sphere(posterior, *part) for part in parts if isinstance(part, _Sphere)]
    if len(parts) == len(chances) == 1:
        return chances[0]
    masks = [
        np.linalg.norm(positions - x.centre, axis=1) <= x.radius if isinstance(x, _Sphere) else x
        for x in parts
    ]
    # A small sphere can fall between the source points.
    return max([chance_at_points(posterior, positions, np.any(masks, axis=0)), *chances])
