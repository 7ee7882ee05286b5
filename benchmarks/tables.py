"""Figures with their standard errors, and the tables that the manual holds them in."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats.mstats import mjci
from tabulate import tabulate

Row = dict[str, Any]


def mean_and_error(totals: ArrayLike, counts: ArrayLike = 1, digits: int = 2) -> str:
    """Write the mean of some items with its standard error, given their total in each case.

    `counts` are the numbers of items. Those of one case are not independent, so the error is that
    of a ratio of two means over the cases.
    """
    totals, counts = np.broadcast_arrays(np.asarray(totals, float), counts)
    if np.count_nonzero(counts) < 2:
        return ""
    mean = totals.sum() / counts.sum()
    error = np.std(totals - mean * counts, ddof=1) * np.sqrt(len(totals)) / counts.sum()
    return f"{mean:.{digits}f} ± {error:.{digits}f}"


def median_and_error(values: list[int]) -> str:
    """Write a median with its standard error, by Maritz and Jarrett's estimate."""
    if len(values) < 3:
        return ""
    with np.errstate(invalid="ignore"):  # Rounding can make the variance of equal values negative.
        error = np.nan_to_num(mjci(values, [0.5])[0])
    return f"{np.median(values):.0f} ± {error:.0f}"


def show(title: str, rows: list[Row]) -> None:
    """Print a table in reStructuredText."""
    print(f"\n{title}\n\n{tabulate(rows, 'keys', 'rst', disable_numparse=True)}", flush=True)
