"""The argument of the pictures that take either a result or a set."""

from .._results.record import Fit
from .._results.result import SMCResult, fit_of
from .._results.results import SMCResults, fits_of
from .._results.sets.frame import finished


def fits_to_draw(result: SMCResult | SMCResults) -> list[Fit]:
    """Return the fit of a result, or the finished fits of a set."""
    if isinstance(result, SMCResults):
        return finished(fits_of(result))
    if hasattr(result, "vertices") and hasattr(result, "tstep"):
        raise TypeError(
            f"result must be an SMCResult or an SMCResults, got {type(result).__name__}. A source "
            "estimate holds no positions and no dipoles. Pass the set itself in place of "
            "results.get_density(), or the result in place of result.stc."
        )
    return [fit_of(result)]
