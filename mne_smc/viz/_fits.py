"""The argument of the pictures that take a result, a set or a set's density."""

from typing import NamedTuple, TypeAlias

import mne

from .._core.common import Array
from .._inputs.channels import check_type
from .._inputs.layout import Layout
from .._results.record import Fit
from .._results.result import SMCResult, fit_of
from .._results.results import SMCResults, fits_of
from .._results.sets.density import unpack_density
from .._results.sets.frame import finished, make_density

Drawable: TypeAlias = (
    "SMCResult | SMCResults | mne.SourceEstimate | mne.VolSourceEstimate | mne.MixedSourceEstimate"
)


class SetMap(NamedTuple):
    """The density of a set, and the fits whose dipoles are marked on it."""

    layout: Layout
    values: Array  # one per source point
    fits: list[Fit]  # none if only the density was given


def to_draw(result: Drawable) -> Fit | SetMap:
    """Return the fit of a result, or the map of a set or of its density."""
    if isinstance(result, SMCResults):
        fits = finished(fits_of(result))
        return SetMap(*make_density(fits), fits)
    if hasattr(result, "vertices") and hasattr(result, "tstep"):
        return SetMap(*unpack_density(result), [])
    wanted = "an SMCResult (for a group, group.result), an SMCResults or its get_density()"
    check_type("result", result, SMCResult, wanted)
    return fit_of(result)
