"""The plain records behind a result, which tables, summaries, files and pictures take."""

from functools import cache
from importlib.metadata import version
from typing import Any, NamedTuple

import mne
import numpy as np

from .._core.common import Array
from .._core.estimates.locations import credible_region
from .._core.estimates.posterior import Configuration, Posterior
from .._inputs.layout import Layout
from .dipoles import amplitudes, head_moments, make_dipoles, spread_along


class Record(NamedTuple):
    """What was fitted, and how."""

    times: Array
    nave: float
    comment: str
    seed: int
    rank: int
    options: dict[str, Any]
    versions: dict[str, str]
    freqs: Array | None = None  # for a fit to Fourier coefficients


@cache
def package_versions() -> dict[str, str]:
    """Return the versions of the packages that decide a result."""
    from .. import __version__

    others = {name: version(name) for name in ("mne", "numpy", "scipy", "numba")}
    return {"mne-smc": __version__, **others}


class Fit(NamedTuple):
    """A posterior with all that is needed to show it, given one number of dipoles."""

    posterior: Posterior
    layout: Layout
    info: mne.Info  # of the fitted channels
    data: Array  # (n_channels, n_times), projected
    fields: dict[int, Array]  # by count: (n_dipoles, n_orient, n_channels), the dipoles' gain
    record: Record
    n_dipoles: int
    # (rank, n_channels); it is blind to all that the fit ignored. Version 1 files have none.
    whitener: Array | None = None

    @property
    def found(self) -> Configuration:
        """The estimates for this number of dipoles."""
        return self.posterior.configurations[self.n_dipoles]

    @property
    def moments(self) -> Array:
        """The moments in the head frame, shape (n_dipoles, 3, n_times)."""
        return head_moments(self.found, self.layout.normals)[0]

    @property
    def amplitude_std(self) -> Array:
        """The standard deviation of each amplitude, shape (n_dipoles, n_times)."""
        found, normals = self.found, self.layout.normals
        return spread_along(amplitudes(found, normals)[1], head_moments(found, normals)[1])

    @property
    def fitted(self) -> Array:
        """The dipoles' field, shaped like `data`."""
        return np.tensordot(self.fields[self.n_dipoles], self.found.moments, ([0, 1], [0, 1]))

    def make_dipoles(self) -> list[mne.Dipole]:
        """Return new dipoles, which the caller may change."""
        return make_dipoles(self.found, self.layout.normals, self.record.times)

    def find_regions(self, level: float = 0.95) -> list[Array]:
        """Return the source points of each dipole's credible region, the likeliest first."""
        if not 0 < level <= 1:
            raise ValueError(f"level must be above 0 and at most 1 (0.95, say), got {level!r}.")
        return [credible_region(row, level) for row in self.found.location_probability]


class FitSet(NamedTuple):
    """Many fits, with None and a reason for each that failed."""

    fits: list[Fit | None]
    errors: dict[int, str]
    labels: list[dict[str, Any]]  # what tells the fits apart, as columns of a table
