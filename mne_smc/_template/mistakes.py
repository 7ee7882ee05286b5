"""Tell positions in the wrong unit, or with their axes mixed up."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree

from .._core.common import Array
from .._inputs.sphere import fit_sphere
from .alignment import Landmarks, find_inliers

#: The width (m) of the points on a head, from part of a newborn's to all of a large adult's.
WIDTHS = 0.05, 0.32
UNITS = {"metres": 1.0, "centimetres": 1e-2, "millimetres": 1e-3}
#: No head is as wide as it is long, and a cap drawn on a sphere is hardly wider.
WIDEST = 1.1
#: A cap can be denser at the back, but its middle is within this angle of the top of the head.
MOST_TILTED = np.radians(60)
_DIRECTIONS = (("right", "left"), ("front", "back"), ("top", "bottom"))


def _width(points: Array) -> float:
    """Return the longest side of the box around most points, so that a stray one is no matter."""
    points = points[find_inliers(points)]
    return float(np.ptp(np.quantile(points, [0.03, 0.97], axis=0), axis=0).max())


def guess_unit(points: Array) -> str | None:
    """Return the unit in which some points have the size of a head."""
    width = _width(points)
    return next((unit for unit, m in UNITS.items() if WIDTHS[0] < m * width < WIDTHS[1]), None)


def check_unit(points: Array, what: str) -> None:
    """Refuse points that are not the size of a head in metres."""
    unit, width = guess_unit(points), _width(points)
    if unit == "metres":
        return
    if not width:
        raise ValueError(f"The {what} all have the same position. Set a montage, or remove it.")
    cure = "Scale them to metres"
    if unit:
        cure = f"They seem to be in {unit}: divide them by {1 / UNITS[unit]:.0f}"
    elif 1 < width < 2.5:
        cure = "They seem to be on a unit sphere: multiply them by 0.095"
    raise ValueError(
        f"The {what} span {width:.3g} m, where a head has about 0.2 m, so their unit is wrong. "
        f"{cure}, and set the montage again."
    )


def _refuse_axes(finding: str, otherwise: str) -> None:
    raise ValueError(
        f"The electrodes' axes are swapped or flipped: {finding}. MNE's x points to the right, y "
        f"to the front and z to the top. Reorder the coordinates, or {otherwise}."
    )


def find_axes(named: Landmarks) -> tuple[str, ...]:
    """Return where x, y and z have to point for electrodes to reach their standard places."""
    measured, template = (points - points.mean(axis=0) for points in named)
    left, _, right = np.linalg.svd(template.T @ measured)
    best = left @ right
    _, targets = linear_sum_assignment(-np.abs(best.T))
    return tuple(_DIRECTIONS[to][int(best[to, axis] < 0)] for axis, to in enumerate(targets))


def check_axes_by_name(named: Landmarks) -> None:
    """Refuse electrodes that reach their standard places only if their axes are exchanged."""
    x, y, z = find_axes(named)
    if (x, y, z) != ("right", "front", "top"):
        finding = f"x seems to point to the {x}, y to the {y} and z to the {z}"
        _refuse_axes(finding, "call set_montage(None) to go by their names")


def _lopsidedness(points: Array, axis: int) -> float:
    """Return how far (m) centred points are from their own mirror image along an axis."""
    mirrored = points * np.where(np.arange(3) == axis, -1, 1)
    return float(KDTree(points).query(mirrored)[0].mean())


def check_axes_by_shape(points: Array) -> None:
    """Refuse electrodes unless they cover the top of a head that lies along y.

    Shape cannot tell left from right, nor reliably the front from the back.
    """
    cure = "give the montage its three fiducials"
    middle = (points - fit_sphere(points)[0]).mean(axis=0)
    if middle[2] < np.cos(MOST_TILTED) * np.linalg.norm(middle):
        axis = np.abs(middle).argmax()
        sign = "-" if middle[axis] < 0 else "+"
        _refuse_axes(f"the top of the head seems to be towards {sign}{'xyz'[axis]}", cure)
    centred = points - points.mean(axis=0)
    width, length, _ = np.ptp(centred, axis=0)
    sideways = _lopsidedness(centred, 0) > 2 * _lopsidedness(centred, 1) + 1e-3
    if width > WIDEST * length or sideways:
        _refuse_axes("x seems to run from the back to the front, and y from ear to ear", cure)
