"""The posterior on the inflated cortex."""

from pathlib import Path
from typing import Any, Literal

import nibabel
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from mne.transforms import apply_trans
from scipy.spatial import KDTree

from .._core.common import Array
from .._inputs.layout import TEMPLATES, Layout
from .._results.anatomy import HEMIS, SubjectsDir, find_anatomy
from .._results.record import Fit
from .._results.result import SMCResult, fit_of
from . import _surface as surface
from ._style import HEAT, add_dipole_legend, dipole_color, finish, make_axes

Backend = Literal["auto", "pyvista", "matplotlib"]

#: The standard deviation (mm, on the inflated surface) of the bell drawn around each point.
SMOOTHING = 6.0
#: A point of a volume is drawn at the nearest vertex, if that is no further than this (mm).
REACH = 10.0
LABEL = "Dipoles expected nearby"


def find_cortex(fit: Fit, subject: str | None, subjects_dir: SubjectsDir) -> Path | None:
    """Return a subject's folder, if it has the surfaces on which to draw a result."""
    folder = find_anatomy(fit.layout, subject, subjects_dir).cortex
    if folder and (fit.layout.on_cortex.any() or (folder / "surf/lh.white").exists()):
        return folder
    return None


def project(layout: Layout, folder: Path, cortex: list[surface.Hemisphere]) -> tuple[Array, Array]:
    """Return each point's hemisphere and vertex; the hemisphere is -1 far from the cortex."""
    sides, vertices = np.where(layout.on_cortex, layout.parts, -1), layout.vertices.copy()
    n_vertices = np.array([len(half.points) for half in cortex])
    lacking = layout.on_cortex & (vertices >= n_vertices[sides])
    if lacking.any() and folder.name not in TEMPLATES:
        raise ValueError("The source space has vertices that the surfaces lack. Check subject.")
    # Points with no vertex here go to the nearest one, within their hemisphere if they have one.
    loose = lacking | ~layout.on_cortex
    points = 1e3 * apply_trans(layout.head_to_mri, layout.positions)
    own = sides.copy()
    best = np.where(loose, REACH, 0.0)  # The distance to beat; the other points stay put.
    sides[loose] = -1
    for side, hemi in enumerate(HEMIS):
        for path in (folder / "surf" / f"{hemi}.{name}" for name in ("white", "pial")):
            if loose.any() and path.exists():
                gaps, nearest = KDTree(nibabel.freesurfer.read_geometry(path)[0]).query(points)
                nearer = (gaps < best) & np.isin(own, (-1, side))
                sides[nearer], vertices[nearer], best[nearer] = side, nearest[nearer], gaps[nearer]
    return sides, vertices


def posterior_overlay(
    fit: Fit, folder: Path, cortex: list[surface.Hemisphere], smoothing: float = SMOOTHING
) -> surface.Overlay:
    """Smooth the posterior map, with limits at which even the vaguest dipole shows."""
    sides, vertices = project(fit.layout, folder, cortex)
    values, peaks = [np.zeros(len(half.points)) for half in cortex], []
    for row in fit.found.location_probability:
        maps = [
            surface.spread(cortex[side], vertices[sides == side], row[sides == side], smoothing)
            for side in (0, 1)
        ]
        values = [total + part for total, part in zip(values, maps, strict=True)]
        peaks.append(max(part.max() for part in maps))
    markers = [
        (int(sides[point]), int(vertices[point]), dipole_color(k))
        for k, point in enumerate(fit.found.sources)
        if sides[point] >= 0
    ]
    shown = np.array(peaks)[sides[fit.found.sources] >= 0]
    peaks = [peak for peak in shown if peak > 0.01] or [1.0]
    return surface.Overlay(values, (0.08 * min(peaks), min(max(peaks), 2 * min(peaks))), markers)


def draw_row(
    axes: Any,
    anatomy: tuple[Path, list[surface.Hemisphere]],
    overlay: surface.Overlay,
    panels: list[surface.Panel],
    with_brain: bool,
) -> None:
    """Draw one map in several views."""
    for ax, panel in zip(axes, panels, strict=True):
        if with_brain:
            surface.draw_with_brain(ax, anatomy[0], overlay, panel)
        else:
            surface.draw_with_matplotlib(ax, anatomy[1][panel[0]], overlay, panel)
        ax.set_axis_off()


def panel_name(panel: surface.Panel) -> str:
    """Name a view."""
    return f"{('Left', 'Right')[panel[0]]}, {panel[1]}"


def add_colorbar(axes: Any, limits: tuple[float, float], label: str, below: bool = False) -> None:
    """Put the maps' colour scale beside or below some axes."""
    scale, place = ScalarMappable(Normalize(*limits), HEAT), "bottom" if below else "right"
    axes[0].figure.colorbar(scale, ax=list(axes), label=label, location=place, shrink=0.7, pad=0.03)


def plot_cortex(
    result: SMCResult,
    *,
    subject: str | None = None,
    subjects_dir: SubjectsDir = None,
    smoothing: float = SMOOTHING,
    backend: Backend = "auto",
    interactive: bool = True,
    show: bool = True,
) -> Any:
    """Plot the posterior map and the dipoles on the inflated cortex.

    Only the hemispheres and the views that hold a dipole are shown. The points of a volume are
    drawn at the nearest vertex, and left out if that is over 10 mm away: see :func:`plot_mri` for
    deep dipoles. A fit on the template (fsaverage) needs no FreeSurfer folder.

    Parameters
    ----------
    result : SMCResult
        The fit, on any kind of source space.
    subject, subjects_dir
        As in :meth:`mne_smc.SMCResult.to_data_frame`.
    smoothing : float
        The width, in mm, of the bell that is drawn around each point's probability.
    backend : "auto" | "pyvista" | "matplotlib"
        ``"auto"`` draws with MNE's Brain, or with matplotlib if there is no display or OpenGL.
    interactive : bool
        Whether to return the Brain itself. Otherwise its views are put in a matplotlib figure.
    show : bool
        Whether to show the figure.

    Returns
    -------
    figure : mne.viz.Brain | matplotlib.figure.Figure
        A Brain if pyvista draws and ``interactive`` is True.
    """
    fit = fit_of(result)
    if not smoothing > 0:
        raise ValueError(f"smoothing must be a positive width in mm, got {smoothing!r}.")
    folder = find_cortex(fit, subject, subjects_dir)
    if folder is None:
        raise FileNotFoundError(
            "This picture needs the subject's surf/?h.inflated and ?h.white. Pass subjects_dir, "
            "or use plot_locations, which needs no MRI."
        )
    cortex, with_brain = surface.read_cortex(folder), surface.use_brain(backend)
    overlay = posterior_overlay(fit, folder, cortex, smoothing)
    panels = surface.best_panels(cortex, [marker[:2] for marker in overlay.markers])
    if with_brain and interactive:
        return surface.make_brain(folder, overlay, panels, colorbar=True, show=show)
    figure, (axes,) = make_axes(1, len(panels), (1.2 + 3.6 * len(panels), 3.4))
    draw_row(axes, (folder, cortex), overlay, panels, with_brain)
    for ax, panel in zip(axes, panels, strict=True):
        ax.set_title(panel_name(panel))
    add_colorbar(axes, overlay.limits, LABEL)
    add_dipole_legend(figure, fit.n_dipoles)
    if n_deep := fit.n_dipoles - len(overlay.markers):
        figure.suptitle(f"Too deep to show: {n_deep} of {fit.n_dipoles} dipoles", fontsize="medium")
    return finish(figure, show)
