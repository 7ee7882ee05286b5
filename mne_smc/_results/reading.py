"""Read a result, or a set of results, from a file."""

from os import PathLike

from .record import Fit
from .result import SMCResult
from .results import SMCResults


def read_smc(fname: str | PathLike[str]) -> SMCResult | SMCResults:
    """Read what :meth:`SMCResult.save` or :meth:`SMCResults.save` wrote.

    A damaged file is refused.

    Parameters
    ----------
    fname : path-like
        The file.

    Returns
    -------
    result : SMCResult | SMCResults
        All that was saved. It needs neither the recording nor the forward solution.
    """
    from .files.io import read_fits

    content = read_fits(fname)
    if isinstance(content, Fit):
        return SMCResult(content)
    results = [None if fit is None else SMCResult(fit) for fit in content.fits]
    return SMCResults(results, content.errors, content.labels)
