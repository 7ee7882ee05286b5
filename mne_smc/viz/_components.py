"""Each ICA component's map beside its dipoles."""

import mne
import numpy as np
from matplotlib.figure import Figure

from .._inputs.channels import check_type
from .._results.result import fit_of
from .._results.results import SMCResults
from ._curves import draw_map
from ._style import finish, make_axes
from ._volume import draw_dipoles

#: The head-frame axes of the views from above and from the right.
_PLANES = (0, 1), (1, 2)


def plot_components(results: SMCResults, *, level: float = 0.95, show: bool = True) -> Figure:
    """Plot each component's map beside its dipoles, seen from above and from the right.

    The grey shape is the outline of the source space. With several sensor types, the map is that
    of the first.

    Parameters
    ----------
    results : SMCResults
        The outcome of :func:`mne_smc.apply_smc_ica`, or a slice of it.
    level : float
        The probability of the credible regions.
    show : bool
        Whether to show the figure.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure, with three components in a row.
    """
    check_type("results", results, SMCResults, "the SMCResults of apply_smc_ica")
    fits = [fit_of(result) for result in results if result is not None]
    if not fits or any(fit.data.shape[1] != 1 for fit in fits):
        raise ValueError("These are no fits to components. Pass the outcome of apply_smc_ica.")
    n_columns = min(len(fits), 3)
    n_rows = -(-len(fits) // n_columns)
    figure, axes = make_axes(n_rows, 3 * n_columns, (4.4 * n_columns, 1.75 * n_rows))
    for ax in axes.flat:
        ax.set_axis_off()
    for fit, (disc, *views) in zip(fits, axes.reshape(-1, 3), strict=False):
        types = np.array(fit.info.get_channel_types())
        picks = np.flatnonzero(types == types[0])
        values = fit.data[picks, 0]
        draw_map(disc, values, mne.pick_info(fit.info, picks), np.abs(values).max())
        disc.set_title(fit.record.comment, fontsize=10)
        for ax, plane in zip(views, _PLANES, strict=True):
            draw_dipoles(ax, fit, plane, level)
        views[0].set_title(f"residual {1 - fit.assessment.explained_variance:.0%}", fontsize=10)
    return finish(figure, show)
