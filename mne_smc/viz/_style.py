"""The colours and the figure handling that all pictures share."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

#: Distinct for colour-blind readers, and from the red and yellow of the maps.
_COLORS = (
    *("#0072b2", "#009e73", "#cc79a7", "#56b4e9", "#6a3d9a"),
    *("#8c6d31", "#17becf", "#000000", "#99b300", "#e69f00"),
)
#: Dark red through yellow, which shows on grey cortex and on white paper.
HEAT = ListedColormap(plt.get_cmap("hot")(np.linspace(0.2, 0.75, 256)))


def dipole_color(index: int) -> str:
    """Return the colour of ``result.dipoles[index]``."""
    return _COLORS[index % len(_COLORS)]


def add_dipole_legend(figure: Figure, n_dipoles: int) -> None:
    """Name the dipoles' colours below a figure."""
    handles = [
        Line2D([], [], ls="", marker="o", color=dipole_color(k), label=f"Dipole {k + 1}")
        for k in range(n_dipoles)
    ]
    title = None if n_dipoles else "No dipole found"
    figure.legend(handles=handles, title=title, loc="outside lower center", ncols=5, frameon=False)


def make_axes(
    n_rows: int, n_columns: int, size: tuple[float, float], axes: Any = None, **options: Any
) -> tuple[Figure, Any]:
    """Return a figure of `size` inches and its axes in rows, or else the caller's own `axes`."""
    if axes is not None:
        given, needed = np.ravel(np.array(axes, object)), n_rows * n_columns
        if not all(isinstance(ax, Axes) for ax in given):
            raise TypeError(f"axes must be Matplotlib axes, or a list of them, got {axes!r}.")
        if len(given) != needed:
            raise ValueError(
                f"This picture needs {needed} axes ({n_rows} by {n_columns}), got {len(given)}."
            )
        return given[0].figure.figure, given.reshape(n_rows, n_columns)
    figure, axes = plt.subplots(
        n_rows, n_columns, figsize=size, layout="constrained", squeeze=False, **options
    )
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def check_level(level: float) -> None:
    """Refuse a credible level that is no probability."""
    if not 0 < level <= 1:
        raise ValueError(f"level must be above 0 and at most 1 (0.95, say), got {level!r}.")


def as_plain(text: str) -> str:
    """Keep Matplotlib from reading the user's text as a formula."""
    return text.replace("$", r"\$")


def finish(figure: Figure, show: bool) -> Figure:
    """Show a figure if that is wanted and possible, and return it."""
    if show and type(figure.canvas).__name__ not in ("FigureCanvasAgg", "FigureCanvasPdf"):
        plt.show()
    return figure
