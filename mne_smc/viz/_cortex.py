"""The posterior on the inflated cortex."""

from pathlib import Path
from typing import Any, Literal

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, Normalize
from matplotlib.ticker import MaxNLocator

from .._inputs.layout import Layout
from .._results.anatomy import SubjectsDir, find_anatomy
from .._results.record import Fit
from . import _surface as surface
from ._fits import Drawable, SetMap, to_draw
from ._overlays import (
    SMOOTHING,
    THRESHOLD,
    busy_spots,
    density_overlay,
    high_peaks,
    posterior_overlay,
    share_too_deep,
)
from ._style import HEAT, add_dipole_legend, finish, make_axes

Backend = Literal["auto", "pyvista", "matplotlib"]

LABEL = "Dipoles expected nearby"


def check_look(threshold: float, cmap: Any) -> Colormap:
    """Refuse a threshold that is no share, and return the colour map."""
    if not 0 <= threshold < 1:
        raise ValueError(f"threshold is a share of the peak, from 0 to below 1, got {threshold!r}.")
    return HEAT if cmap is None else plt.get_cmap(cmap)


def find_cortex(layout: Layout, subject: str | None, subjects_dir: SubjectsDir) -> Path | None:
    """Return a subject's folder, if it has the surfaces on which to draw a result."""
    folder = find_anatomy(layout, subject, subjects_dir).cortex
    if folder and (layout.on_cortex.any() or (folder / "surf/lh.white").exists()):
        return folder
    return None


def draw_view(
    axes: Any,
    anatomy: tuple[Path, list[surface.Hemisphere]],
    overlays: list[surface.Overlay],
    panel: surface.Panel,
    with_brain: bool,
) -> None:
    """Draw several maps in one view."""
    if with_brain:
        surface.draw_with_brain(axes, anatomy[0], overlays, panel)
    for ax, overlay in zip(axes, overlays, strict=True):
        if not with_brain:
            surface.draw_with_matplotlib(ax, anatomy[1][panel[0]], overlay, panel)
        ax.set_axis_off()


def panel_name(panel: surface.Panel) -> str:
    """Name a view."""
    return f"{('Left', 'Right')[panel[0]]}, {panel[1]}"


def add_colorbar(
    axes: Any, limits: tuple[float, float], label: str, cmap: Colormap, below: bool = False
) -> None:
    """Put the maps' colour scale beside or below some axes."""
    scale, place = ScalarMappable(Normalize(*limits), cmap), "bottom" if below else "right"
    ticks = MaxNLocator(4, steps=[1, 2, 5, 10])  # More would run into each other below a brain.
    look = {"location": place, "ticks": ticks, "shrink": 0.7, "pad": 0.03}
    axes[0].figure.colorbar(scale, ax=list(axes), label=label, **look)


def _describe_depth(
    shown: Fit | SetMap, n_marked: int, folder: Path, cortex: list[surface.Hemisphere]
) -> str | None:
    """Say how much is too far from the cortex to be in the picture, if anything is."""
    if isinstance(shown, SetMap) and not shown.fits:
        percent = round(100 * share_too_deep(shown, folder, cortex))
        return f"Too deep to show: {percent}% of the density" if percent else None
    n_dipoles = sum(fit.n_dipoles for fit in ([shown] if isinstance(shown, Fit) else shown.fits))
    n_deep = n_dipoles - n_marked
    return f"Too deep to show: {n_deep} of {n_dipoles} dipoles" if n_deep else None


def plot_cortex(
    result: Drawable,
    *,
    subject: str | None = None,
    subjects_dir: SubjectsDir = None,
    smoothing: float = SMOOTHING,
    threshold: float = THRESHOLD,
    cmap: Any = None,
    axes: Any = None,
    backend: Backend = "auto",
    interactive: bool = True,
    show: bool = True,
) -> Any:
    """Plot the posterior map and the dipoles on the inflated cortex.

    Only the hemispheres and the views that hold a dipole are shown. The points of a volume are
    drawn at the nearest vertex, and left out if that is over 10 mm away: see :func:`plot_mri` for
    deep dipoles. A fit on the template (fsaverage) needs no FreeSurfer folder.

    For a set of results, the map is :meth:`mne_smc.SMCResults.get_density`, and the views are those
    of its hot spots. That density by itself gives the same map with no dipoles.

    Parameters
    ----------
    result : SMCResult | SMCResults | source estimate
        The fit, the fits or their density, on any kind of source space.
    subject, subjects_dir
        As in :meth:`mne_smc.SMCResult.to_data_frame`.
    smoothing : float
        The standard deviation, in mm, of the Gaussian that smooths the map.
    threshold : float
        The share of the peak, from 0 to 1, below which the map is not coloured. With several
        dipoles it is a share of the lowest of their peaks, so that each shows.
    cmap : str | matplotlib.colors.Colormap | None
        The colour map; by default from dark red to yellow.
    axes : matplotlib.axes.Axes | list of matplotlib.axes.Axes | None
        The axes to draw in, at least one for each view that holds a dipole. Any more get the
        lateral views, then the medial ones and so on.
    backend : "auto" | "pyvista" | "matplotlib"
        ``"auto"`` draws with MNE's Brain, or with matplotlib if there is no display or OpenGL.
    interactive : bool
        Whether to return the Brain itself. Otherwise its views are put in a matplotlib figure.
    show : bool
        Whether to show the figure.

    Returns
    -------
    figure : mne.viz.Brain | matplotlib.figure.Figure
        A Brain if pyvista draws, ``interactive`` is True and there are no ``axes``.
    """
    shown = to_draw(result)
    colors = check_look(threshold, cmap)
    if not smoothing > 0:
        raise ValueError(f"smoothing must be a positive width in mm, got {smoothing!r}.")
    folder = find_cortex(shown.layout, subject, subjects_dir)
    if folder is None:
        raise FileNotFoundError(
            "This picture needs the subject's surf/?h.inflated and ?h.white. Pass subjects_dir, "
            "or use plot_locations, which needs no MRI."
        )
    cortex, with_brain = surface.read_cortex(folder), surface.use_brain(backend)
    if isinstance(shown, SetMap):
        overlay = density_overlay(shown, folder, cortex, smoothing, threshold)
        spots = busy_spots(overlay) if shown.fits else high_peaks(overlay, cortex)
    else:
        overlay = posterior_overlay(shown, folder, cortex, smoothing, threshold)
        spots = [marker[:2] for marker in overlay.markers]
    overlay = overlay._replace(cmap=colors)
    panels = surface.best_panels(cortex, spots)
    if axes is not None:
        panels = surface.fill_panels(panels, np.size(axes))
    elif with_brain and interactive:
        return surface.make_brain(folder, overlay, panels, colorbar=True, show=show)
    figure, (row,) = make_axes(1, len(panels), (1.2 + 3.6 * len(panels), 3.4), axes)
    for ax, panel in zip(row, panels, strict=True):
        draw_view([ax], (folder, cortex), [overlay], panel, with_brain)
        ax.set_title(panel_name(panel))
    add_colorbar(
        row, overlay.limits, LABEL if isinstance(shown, Fit) else f"{LABEL}, per fit", colors
    )
    if axes is None and isinstance(shown, Fit):
        add_dipole_legend(figure, shown.n_dipoles)
    elif axes is None and isinstance(shown, SetMap) and not shown.values.any():
        add_dipole_legend(figure, 0)
    if note := _describe_depth(shown, len(overlay.markers), folder, cortex):
        if axes is None:
            figure.suptitle(note, fontsize="medium")
        else:
            row[0].text(0, 0, note, va="top", transform=row[0].transAxes)
    return finish(figure, show)
