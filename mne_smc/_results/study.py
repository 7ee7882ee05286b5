"""The plain record behind the result of a group."""

from typing import NamedTuple

from .._core.common import Array
from .record import Fit


class Study(NamedTuple):
    """The sources that a group shares, and every subject's waveforms in every condition."""

    fit: Fit
    subjects: list[str | int]
    conditions: list[str]
    times: Array  # of the whole epoch
    waveforms: Array  # (n_subjects, n_conditions, n_dipoles, n_times), in A·m
    nave: Array  # (n_subjects, n_conditions)
    # The inner products of any two whitened averages in the fit's window, and of what the dipoles
    # leave of them. Each has the shape (n_subjects, n_conditions, n_subjects, n_conditions).
    data_products: Array
    residual_products: Array
