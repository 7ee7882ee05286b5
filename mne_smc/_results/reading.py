"""Read a result, a set of results or a group from a file."""

from os import PathLike

from .group import SMCGroup
from .record import Fit
from .result import SMCResult
from .results import SMCResults
from .study import Study


def read_smc(fname: str | PathLike[str]) -> SMCResult | SMCResults | SMCGroup:
    """Read what :meth:`SMCResult.save`, :meth:`SMCResults.save` or :meth:`SMCGroup.save` wrote.

    A damaged file is refused.

    Parameters
    ----------
    fname : path-like
        The file.

    Returns
    -------
    result : SMCResult | SMCResults | SMCGroup
        All that was saved. It needs neither the recording nor the forward solution.
    """
    from .files.io import read_fits

    content = read_fits(fname)
    if isinstance(content, Fit):
        return SMCResult(content)
    if isinstance(content, Study):
        return SMCGroup(content)
    results = [None if fit is None else SMCResult(fit) for fit in content.fits]
    return SMCResults(results, content.errors, content.labels)
