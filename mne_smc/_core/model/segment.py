"""The data of one fit."""

from typing import NamedTuple

from ..common import Array


class Segment(NamedTuple):
    """A stretch of a recording, with the window to fit and the samples that may show the noise."""

    data: Array  # (n_channels, n_times)
    noise_std: float = 1.0  # what the whitened noise should have: 1 / √nave
    window: slice = slice(None)
    baseline: slice = slice(0)  # may overlap the window
    in_time: bool = True  # False if the columns are in no order, like Fourier coefficients
    # (n_draws, n_channels, n_times): independent draws of the noise in `data`, if it is a mean
    deviations: Array | None = None
