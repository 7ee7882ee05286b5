"""The posterior on the inflated cortex."""

from pathlib import Path
from typing import Any, Literal

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from .._results.anatomy import SubjectsDir, find_subject
from .._results.record import Fit
from .._results.result import SMCResult, fit_of
from . import _surface as surface
from ._style import HEAT, add_dipole_legend, dipole_color, finish, make_axes

Backend = Literal["auto", "pyvista", "matplotlib"]

#: The standard deviation (mm, on the inflated surface) of the bell drawn around each point.
SMOOTHING = 6.0
LABEL = "Dipoles expected nearby"


def find_cortex(fit: Fit, subject: str | None, subjects_dir: SubjectsDir) -> Path | None:
    """Return the subject's folder, if the result is on a cortex whose surfaces are there."""
    folder = find_subject(fit.layout, subject, subjects_dir)
    usable = folder and fit.layout.on_cortex.any() and (folder / "surf/lh.inflated").exists()
    return folder if usable else None


def posterior_overlay(
    fit: Fit, cortex: list[surface.Hemisphere], smoothing: float = SMOOTHING
) -> surface.Overlay:
    """Smooth the posterior map, with limits at which even the vaguest dipole shows."""
    layout = fit.layout
    vertices = layout.split(layout.vertices)
    if any(vertices[side].max(initial=0) >= len(cortex[side].points) for side in (0, 1)):
        raise ValueError("The source space has vertices that the surfaces lack. Check subject.")
    values, peaks = [np.zeros(len(half.points)) for half in cortex], []
    for row in fit.found.location_probability:
        masses = layout.split(row)
        maps = [surface.spread(cortex[s], vertices[s], masses[s], smoothing) for s in (0, 1)]
        values = [total + part for total, part in zip(values, maps, strict=True)]
        peaks.append(max(part.max() for part in maps))
    markers = [
        (int(layout.parts[point]), int(layout.vertices[point]), dipole_color(k))
        for k, point in enumerate(fit.found.sources)
        if layout.on_cortex[point]
    ]
    peaks = [peak for peak in peaks if peak > 0.01] or [1.0]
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

    Only the hemispheres and the views that hold a dipole are shown.

    Parameters
    ----------
    result : SMCResult
        A fit on a surface or mixed source space.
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
    if not fit.layout.on_cortex.any():
        raise ValueError("This result is not on a cortex. Use plot_locations or plot_mri.")
    if not smoothing > 0:
        raise ValueError(f"smoothing must be a positive width in mm, got {smoothing!r}.")
    folder = find_cortex(fit, subject, subjects_dir)
    if folder is None:
        raise FileNotFoundError(
            "This picture needs the subject's surf/?h.inflated. Pass subjects_dir, or use "
            "plot_locations, which needs no MRI."
        )
    cortex, with_brain = surface.read_cortex(folder), surface.use_brain(backend)
    overlay = posterior_overlay(fit, cortex, smoothing)
    panels = surface.best_panels(cortex, [marker[:2] for marker in overlay.markers])
    if with_brain and interactive:
        return surface.make_brain(folder, overlay, panels, colorbar=True, show=show)
    figure, (axes,) = make_axes(1, len(panels), (1.2 + 3.6 * len(panels), 3.4))
    draw_row(axes, (folder, cortex), overlay, panels, with_brain)
    for ax, panel in zip(axes, panels, strict=True):
        ax.set_title(panel_name(panel))
    add_colorbar(axes, overlay.limits, LABEL)
    add_dipole_legend(figure, fit.n_dipoles)
    return finish(figure, show)
