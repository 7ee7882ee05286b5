"""Name a dipole's region, no more finely than its map allows."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from typing import TypeAlias

import numpy as np

from .._core.common import Array
from .._template.regions import Place, place_of
from .anatomy import Anatomy
from .eyes import find_eye_dipoles
from .record import Fit

EYES, NOT_LOCALISED = "eyes", "not localised"
#: A region is named if it holds this share of a map.
NAMING_SHARE = 0.5
#: A point of a volume this near (m) to the midplane is in neither hemisphere, and a point this
#: near to it belongs to the midline.
FISSURE, MIDLINE = 0.002, 0.01

#: The share of a map at each place.
Shares: TypeAlias = dict[Place, float]


@cache
def _name_point(label: str | None, side: str | None, near_midline: bool) -> Place:
    place = place_of(label) or Place(hemisphere=f"{side} hemisphere")
    if side is None and place.part != "brainstem":
        place = Place(either_lobe=place.either_lobe)
    return place._replace(midline="midline" if near_midline else None)


def find_places(anatomy: Anatomy, points: Array) -> list[Place]:
    """Return the names of some source points. Where no atlas has one, the side is still known."""
    layout, to_mni = anatomy.layout, anatomy.to_mni
    from_head = np.eye(4) if to_mni is None else to_mni @ layout.head_to_mri
    x = layout.positions[points] @ from_head[0, :3] + from_head[0, 3]
    sides = np.where(np.abs(x) < FISSURE, 2, x > 0)
    sides = np.where(layout.on_cortex[points], layout.parts[points], sides)
    labels, names = anatomy.grey_matter_labels(points), np.array(["left", "right", None])[sides]
    return list(map(_name_point, labels, names, (np.abs(x) < MIDLINE).tolist()))


def share_out(fit: Fit, anatomy: Anatomy) -> list[Shares]:
    """Return each dipole's map, summed by place. That of the eyes says nothing of the brain."""
    maps = fit.found.location_probability
    points = np.flatnonzero(maps.any(axis=0))
    numbers: dict[Place, int] = {}
    places = find_places(anatomy, points) if len(points) else []
    index = [numbers.setdefault(place, len(numbers)) for place in places]
    return [
        {Place(EYES): 1.0} if is_eyes else dict(zip(numbers, np.bincount(index, row), strict=True))
        for row, is_eyes in zip(maps[:, points], find_eye_dipoles(fit), strict=True)
    ]


def name_region(maps: Sequence[Shares]) -> str:
    """Return the finest name that has half of a map, or of the mean of several."""
    for level in range(len(Place._fields)):
        totals: dict[str, float] = defaultdict(float)
        for shares in maps:
            for place, share in shares.items():
                if name := place[level]:
                    totals[name] += share / len(maps)
        if max(totals.values(), default=0) >= NAMING_SHARE:
            return max(totals, key=totals.__getitem__)
    return NOT_LOCALISED
