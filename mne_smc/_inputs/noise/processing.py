"""The preprocessing of the fitted channels, which decides the subspace of their noise."""

from typing import NamedTuple

import numpy as np

from ..._core.common import Array
from ..channels import ELECTRODES
from ..maxwell import Maxwell
from .covariance import fill_inputs


class Sensors(NamedTuple):
    """The fitted channels, and what their data went through."""

    names: list[str]
    types: Array
    removed: Array  # (n_channels, n_patterns), orthonormal patterns that the fit ignores
    maxwell: Maxwell | None
    bandwidth: float  # the share of the samples that the low-pass filter leaves independent
    fields: Array  # (n_fields, n_channels), the gain of points from all over the source space

    def pick(self, rows: Array) -> "Sensors":
        """Return those of one kind of sensor."""
        removed = self.removed[rows]
        return Sensors(
            [self.names[row] for row in rows],
            self.types[rows],
            removed[:, removed.any(axis=0)],
            None if self.types[rows[0]] in ELECTRODES else self.maxwell,
            self.bandwidth,
            self.fields[:, rows],
        )

    def pass_noise(self, variance: Array) -> Array:
        """Return the covariance that independent sensor noise has after any Maxwell filter."""
        maxwell = self.maxwell
        if maxwell is None or maxwell.matrix is None:
            return np.diag(variance)
        return (maxwell.matrix * fill_inputs(variance, self.types, maxwell)) @ maxwell.matrix.T
