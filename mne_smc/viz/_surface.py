"""Maps on the inflated cortex: which views show them, and two ways to draw them."""

import os
import subprocess
import sys
from collections import defaultdict
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import mne
import nibabel
import numpy as np
from matplotlib.collections import TriMesh
from matplotlib.colors import Colormap, ListedColormap
from matplotlib.tri import Triangulation
from scipy.spatial import KDTree

from .._core.common import Array
from .._results.anatomy import HEMIS
from ._style import HEAT

#: Where the camera is and which way is up, for the left hemisphere.
_CAMERAS = {
    "lateral": ((-1, 0, 0), (0, 0, 1)),
    "medial": ((1, 0, 0), (0, 0, 1)),
    "dorsal": ((0, 0, 1), (1, 0, 0)),
    "ventral": ((0, 0, -1), (-1, 0, 0)),
    "caudal": ((0, -1, 0), (0, 0, 1)),
    "rostral": ((0, 1, 0), (0, 0, 1)),
}
_PROBE = """
from qtpy.QtWidgets import QApplication
application = QApplication([])
from pyvistaqt import BackgroundPlotter
import darkdetect, pyvista
plotter = BackgroundPlotter(show=False)
plotter.add_mesh(pyvista.Sphere())
assert plotter.screenshot().std() > 0
"""

Panel = tuple[int, str]  # a hemisphere's index and a view


class Hemisphere(NamedTuple):
    """An inflated surface, in mm."""

    points: Array
    faces: Array
    normals: Array
    sulcal: Array  # whether each vertex lies in a sulcus


class Overlay(NamedTuple):
    """A value for every vertex of both hemispheres, and dipoles as (hemisphere, vertex, colour)."""

    values: list[Array]
    limits: tuple[float, float]
    markers: list[tuple[int, int, str]]
    cmap: Colormap = HEAT
    marker_size: float = 1.0


def read_cortex(folder: Path) -> list[Hemisphere]:
    """Read a subject's inflated surfaces."""
    cortex = []
    for hemi in HEMIS:
        points, faces = nibabel.freesurfer.read_geometry(folder / "surf" / f"{hemi}.inflated")
        sides, normals = np.diff(points[faces], axis=1), np.zeros_like(points)
        np.add.at(normals, faces, np.cross(sides[:, 0], sides[:, 1])[:, None])
        normals /= np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-12)
        curv = folder / "surf" / f"{hemi}.curv"
        depth = nibabel.freesurfer.read_morph_data(curv) if curv.exists() else np.zeros(len(points))
        cortex.append(Hemisphere(points - points.mean(axis=0), faces, normals, depth > 0))
    return cortex


def spread(surface: Hemisphere, vertices: Array, mass: Array, width: float) -> Array:
    """Sum a Gaussian of height `mass` and standard deviation `width` (mm) at each vertex."""
    values, tree = np.zeros(len(surface.points)), KDTree(surface.points)
    for vertex, height in zip(vertices[mass > 0], mass[mass > 0], strict=True):
        near = tree.query_ball_point(surface.points[vertex], 3 * width)
        gaps = np.linalg.norm(surface.points[near] - surface.points[vertex], axis=1)
        values[near] += height * np.exp(-0.5 * (gaps / width) ** 2)
    return values


def interpolate(surface: Hemisphere, vertices: Array, values: Array) -> Array:
    """Fill in a map that is known at some vertices; it is zero far from them."""
    if not len(vertices):
        return np.zeros(len(surface.points))
    gaps, index = KDTree(surface.points[vertices]).query(surface.points, [1, 2, 3][: len(vertices)])
    weights = 1 / (gaps + 0.1) ** 2
    return (gaps[:, 0] < 15) * (weights * values[index]).sum(axis=1) / weights.sum(axis=1)


def _camera(panel: Panel) -> tuple[Array, Array]:
    side, view = panel
    mirror = np.array([-1 if side else 1, 1, 1])
    toward, up = _CAMERAS[view]
    return mirror * toward, mirror * up


def best_panels(cortex: list[Hemisphere], spots: list[tuple[int, int]]) -> list[Panel]:
    """Return few views that show the given (hemisphere, vertex) spots; lateral ones if they do."""
    panels = set()
    for side, vertex in spots:
        surface = cortex[side]
        outward = surface.points[vertex] / np.abs(surface.points).max(axis=0)
        outward = outward / np.linalg.norm(outward) + surface.normals[vertex]
        facing = {view: _camera((side, view))[0] @ outward for view in _CAMERAS}
        preferred = [view for view in ("lateral", "medial") if facing[view] > 0.6]
        panels.add((side, preferred[0] if preferred else max(facing, key=facing.__getitem__)))
    return sorted(panels) or [(0, "lateral"), (1, "lateral")]


def fill_panels(panels: list[Panel], count: int) -> list[Panel]:
    """Add the usual views, the lateral ones first, until there are `count`."""
    spare = [(side, view) for view in _CAMERAS for side in (0, 1) if (side, view) not in panels]
    return sorted(panels + spare[: max(count - len(panels), 0)])


@cache
def can_render() -> bool:
    """Tell whether MNE's Brain works. Qt and VTK abort where it does not, so a child tries it."""
    headless = sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ)
    if headless or not (find_spec("pyvistaqt") and find_spec("qtpy")):
        return False
    try:
        probe = subprocess.run([sys.executable, "-c", _PROBE], capture_output=True, timeout=60)
    except (OSError, subprocess.TimeoutExpired):
        return False
    return probe.returncode == 0


def use_brain(backend: str) -> bool:
    """Resolve the `backend` argument."""
    if backend not in ("auto", "pyvista", "matplotlib"):
        raise ValueError(f"backend must be 'auto', 'pyvista' or 'matplotlib', got {backend!r}.")
    if backend == "auto" and not can_render():
        mne.utils.logger.info("No 3D display is available; drawing with matplotlib.")
        return False
    return backend != "matplotlib"


def _add_overlay(brain: Any, overlay: Overlay, sides: list[int], colorbar: bool) -> None:
    low, high = overlay.limits
    colors = overlay.cmap(np.linspace(0, 1, 256))
    colors[:, 3] = np.linspace(0, 8, 256).clip(0, 1)
    for side in sides:
        brain.add_data(
            overlay.values[side],
            fmin=low,
            fmid=(low + high) / 2,
            fmax=high,
            colormap=ListedColormap(colors),
            hemi=HEMIS[side],
            colorbar=colorbar and side == sides[0],
            colorbar_kwargs={"n_labels": 3, "fmt": "%.2g"},
        )
    foci = defaultdict(list)
    for side, vertex, color in overlay.markers:
        if side in sides:
            foci[HEMIS[side], color].append(vertex)
    for (hemi, color), vertices in foci.items():
        size = 0.75 * overlay.marker_size
        brain.add_foci(vertices, True, hemi=hemi, color=color, scale_factor=size)


def make_brain(folder: Path, overlay: Overlay, panels: list[Panel], **options: Any) -> Any:
    """Open MNE's Brain with a map and its dipoles, with a row per view."""
    sides, views = sorted({side for side, _ in panels}), sorted({view for _, view in panels})
    colorbar = options.pop("colorbar", False)
    options.setdefault("size", (520 * len(sides), 400 * len(views)))
    brain = mne.viz.Brain(
        folder.name,
        hemi="split" if len(sides) == 2 else HEMIS[sides[0]],
        surf="inflated",
        subjects_dir=folder.parent,
        views=views,
        cortex=[(0.9,) * 3, (0.68,) * 3],
        background="white",
        **options,
    )
    _add_overlay(brain, overlay, sides, colorbar)
    return brain


def draw_with_brain(axes: Any, folder: Path, overlays: list[Overlay], panel: Panel) -> None:
    """Put screenshots of one view in matplotlib axes. Only the first overlay may have dipoles."""
    # A Brain is slow to open, so one serves for all. Its dipoles stay, so they come last.
    brain = make_brain(folder, overlays[-1], [panel], size=(900, 700), show=False)
    try:
        for index in reversed(range(len(overlays))):
            if index < len(overlays) - 1:  # New data take the place of the old.
                _add_overlay(brain, overlays[index], [panel[0]], colorbar=False)
            image = brain.screenshot()
            rows, columns = np.nonzero((image[..., :3] < 250).any(axis=2))
            axes[index].imshow(
                image[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]
            )
    finally:
        brain.close()


def draw_with_matplotlib(ax: Any, surface: Hemisphere, overlay: Overlay, panel: Panel) -> None:
    """Paint one view from back to front, which needs no OpenGL."""
    toward, up = _camera(panel)
    flat = surface.points @ np.transpose([np.cross(up, toward), up])
    facing = surface.normals @ toward
    low, high = overlay.limits
    level = ((overlay.values[panel[0]] - low) / (high - low)).clip(0, 1)
    opacity = (8 * level).clip(0, 1)[:, None]
    colors = (1 - opacity) * np.where(surface.sulcal, 0.62, 0.85)[:, None]
    colors = (colors + opacity * overlay.cmap(level)[:, :3]) * (0.55 + 0.45 * facing.clip(0))[
        :, None
    ]
    faces = surface.faces[facing[surface.faces].max(axis=1) > -0.1]
    faces = faces[np.argsort((surface.points @ toward)[faces].mean(axis=1))]
    mesh = Triangulation(flat[:, 0], flat[:, 1], faces)
    ax.add_collection(TriMesh(mesh, facecolors=colors, rasterized=True), autolim=False)
    for side, vertex, color in overlay.markers:
        if side == panel[0] and facing[vertex] > -0.05:
            ax.plot(*flat[vertex], "o", color=color, mec="white", ms=7 * overlay.marker_size)
    (left, bottom), (right, top) = flat.min(axis=0) - 2, flat.max(axis=0) + 2
    ax.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
