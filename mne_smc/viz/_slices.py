"""Slices of an MRI with maps and dipoles on them. Their axes are in mm."""

from typing import Any

import nibabel
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from mne.transforms import apply_trans
from scipy.ndimage import map_coordinates

from .._core.common import Array
from .._results.anatomy import Anatomy
from ._density import Density

#: The axes of the axial, the coronal and the sagittal plane.
PLANES = (0, 1), (0, 2), (1, 2)
#: The letters at the low and the high end of each axis.
SIDES = ("LR", "PA", "IS")
#: The probabilities that the contours hold, with their line styles.
CONTOURS = {0.5: "solid", 0.95: "dashed"}
#: A slice shows at least this box of the MRI frame, and this margin around the source points (mm).
BRAIN, MARGIN = ((-75, -105, -65), (75, 75, 85)), 8.0
#: The length (mm) of the line that gives an orientation.
ARROW = 22.0
SCALE_LABEL = "Probability / its peak"


class Slicer:
    """Cuts a head's MRI, through any place, in the scanner's frame or else in the MRI frame."""

    def __init__(self, anatomy: Anatomy, in_scanner: bool = True) -> None:
        t1 = nibabel.load(anatomy.t1)
        from_voxels = t1.affine if in_scanner else t1.header.get_vox2ras_tkr()
        self._values, self._to_voxels = np.asarray(t1.dataobj), np.linalg.inv(from_voxels)
        some = self._values[::4, ::4, ::4]
        self._white = np.percentile(some[some > 0], 99.5) if some.any() else 1
        self._frame = "MNI " * anatomy.is_template
        #: From the MRI frame in mm, and from the head frame in m.
        self.from_mri = from_voxels @ np.linalg.inv(t1.header.get_vox2ras_tkr())
        self.from_head = self.from_mri @ np.diag([1e3, 1e3, 1e3, 1]) @ anatomy.layout.head_to_mri
        points = apply_trans(self.from_head, anatomy.layout.positions)
        points = np.vstack([points, apply_trans(self.from_mri, np.array(BRAIN))])
        self._middle = (points.min(axis=0) + points.max(axis=0)) / 2
        self._half = np.ptp(points, axis=0).max() / 2 + MARGIN

    def draw(self, ax: Any, centre: Array, plane: tuple[int, int]) -> Array:
        """Show the slice through a place, and return the positions of its pixels."""
        steps = np.arange(-self._half, self._half)
        points = np.tile(centre, (len(steps), len(steps), 1))
        points[..., plane] = self._middle[list(plane)] + np.stack(np.meshgrid(steps, steps), -1)
        voxels = apply_trans(self._to_voxels, points.reshape(-1, 3))
        values = map_coordinates(self._values, voxels.T, np.float32, order=1)
        extent = _extent(points, plane)
        style = {"origin": "lower", "extent": extent, "vmin": 0, "vmax": self._white}
        ax.imshow(values.reshape(len(steps), -1), "gray", **style)
        ax.set(xlim=extent[:2], ylim=extent[2:], xticks=[], yticks=[])
        across = 3 - sum(plane)
        for x, y, text, side in (
            (0.02, 0.95, SIDES[plane[0]][0], "left"),
            (0.98, 0.95, SIDES[plane[0]][1], "right"),
            (0.02, 0.04, f"{self._frame}{'xyz'[across]} = {centre[across]:z.0f}", "left"),
        ):
            ax.text(x, y, text, color="white", size=9, ha=side, va="center", transform=ax.transAxes)
        return points


def _extent(points: Array, plane: tuple[int, int]) -> tuple[float, ...]:
    first, last = points[0, 0, list(plane)] - 0.5, points[-1, -1, list(plane)] + 0.5
    return first[0], last[0], first[1], last[1]


def draw_density(
    ax: Any, density: Density, points: Array, plane: tuple[int, int], threshold: float, cmap: Any
) -> None:
    """Lay a map over the slice that has these pixels, thinly enough for the anatomy to show."""
    values = density.sample(points)
    opacity = (0.25 + 0.4 * values.clip(0, 1)) * (values > threshold)
    style = {"origin": "upper", "extent": _extent(points, plane), "vmin": 0, "vmax": 1}
    ax.imshow(values[::-1], cmap, alpha=opacity[::-1], **style)
    for probability, line in CONTOURS.items():
        if values.min() < (level := density.find_level(probability)) < values.max():
            grid = np.moveaxis(points[..., plane], -1, 0)
            ax.contour(*grid, values, [level], colors="white", linewidths=1, linestyles=line)


def draw_marker(
    ax: Any, place: Array, direction: Array, plane: tuple[int, int], color: str
) -> None:
    """Mark a dipole, with a line along its orientation."""
    ends = np.array([place, place + ARROW * direction / np.linalg.norm(direction)])[:, plane]
    edge = [withStroke(linewidth=3.6, foreground="white")]
    ax.plot(*ends.T, color=color, lw=2, solid_capstyle="round", path_effects=edge, zorder=4)
    ax.scatter(*ends[0], s=45, color=color, edgecolors="white", lw=1.2, zorder=5)


def add_scale(ax: Any, cmap: Any, label: str = SCALE_LABEL) -> None:
    """Put a colour bar beside a slice."""
    scale = ScalarMappable(cmap=cmap)
    scale.set_clim(0, 1)
    ax.figure.colorbar(scale, cax=ax.inset_axes((1.03, 0.1, 0.04, 0.8)), label=label)


def name_contours(ax: Any) -> None:
    """Say on a slice what the contours hold."""
    lines = [Line2D([], [], c="w", lw=1, ls=x, label=f"{p:.0%}") for p, x in CONTOURS.items()]
    style = {"frameon": False, "labelcolor": "white", "fontsize": 8, "borderaxespad": 0}
    ax.legend(handles=lines, loc="lower right", **style)
