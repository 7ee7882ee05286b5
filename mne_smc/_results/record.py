"""The plain records behind a result, which tables, summaries, files and pictures take."""

from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from typing import Any, NamedTuple

import mne
import numpy as np
from mne.transforms import apply_trans

from .. import __version__
from .._core.common import Array
from .._core.estimates.locations import credible_region
from .._core.estimates.posterior import Assessment, Configuration, Posterior
from .._core.fit import OFFSET_NOTE
from .._inputs.channels import projector_vectors, type_scales
from .._inputs.layout import Layout
from .._inputs.noise.whitening import ignore_patterns
from .centre import radial_axes
from .dipoles import amplitudes, head_moments, make_dipoles, spread_along
from .goodness import noise_by_type, without_offsets

#: With no assessment, a dipole counts as active while it has this share of its peak amplitude.
ROUGH_SPAN_SHARE = 0.25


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
    others = {name: version(name) for name in ("mne", "numpy", "scipy", "numba")}
    return {"mne-smc": __version__, **others}


class Fit(NamedTuple):
    """A posterior with all that is needed to show it, given one number of dipoles."""

    posterior: Posterior
    layout: Layout
    info: mne.Info  # of the fitted channels
    data: Array  # (n_channels, n_times), projected
    fields: Mapping[int, Array]  # by count: (n_dipoles, n_orient, n_channels), the dipoles' gain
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
    def fourier_moments(self) -> Array:
        """A band's complex moments, shape (n_dipoles, 3, n_epochs, n_freqs)."""
        if self.record.freqs is None:
            raise ValueError("This is a fit in the time domain. Use result.moments.")
        n_freqs = len(self.record.freqs)
        n_epochs = len(self.record.times) // (2 * n_freqs)
        parts = self.moments.reshape(self.n_dipoles, 3, n_epochs, n_freqs, 2)
        return parts[..., 0] + 1j * parts[..., 1]

    @property
    def dipole_map(self) -> Array:
        """The expected number of dipoles at each source point."""
        return self.found.location_probability.sum(axis=0)

    @property
    def mri_positions(self) -> Array:
        """The dipoles' positions (m) in the MRI frame."""
        return apply_trans(self.layout.head_to_mri, self.found.positions)

    @property
    def amplitude_std(self) -> Array:
        """The standard deviation of each amplitude, shape (n_dipoles, n_times)."""
        found, normals = self.found, self.layout.normals
        return spread_along(amplitudes(found, normals)[1], head_moments(found, normals)[1])

    @property
    def fitted(self) -> Array:
        """The dipoles' field, shaped like `data`."""
        return np.tensordot(self.fields[self.n_dipoles], self.found.moments, ([0, 1], [0, 1]))

    @property
    def channel_scale(self) -> Array:
        """What each channel is divided by, so that the sensor types can be added up."""
        types = np.array(self.info.get_channel_types())
        if len(set(types)) == 1:
            return np.ones(len(types))
        return (
            self._residual_scale() if self.whitener is None else noise_by_type(self.whitener, types)
        )

    def _powers(self, scale: Array) -> tuple[Array, Array]:
        """Return each sample's power in the residual and in the data."""
        data, fitted = self.data / scale[:, None], self.fitted / scale[:, None]
        if self.n_dipoles and OFFSET_NOTE in self.posterior.warnings:
            return without_offsets(data, fitted, self.assessment.explained_variance)
        return ((data - fitted) ** 2).sum(axis=0), (data**2).sum(axis=0)

    @property
    def field_peak(self) -> int:
        """The sample at which the measured field is largest."""
        return int(self._powers(self.channel_scale)[1].argmax())

    @property
    def gof(self) -> Array:
        """The percentage of each sample's measured field that all dipoles together explain."""
        return self._explained(self.channel_scale)

    def _explained(self, scale: Array) -> Array:
        left, total = self._powers(scale)
        return 100 * (total - left).clip(0) / total.clip(1e-300)

    @property
    def assessment(self) -> Assessment:
        """The goodness of fit and the active spans; rough ones for a result from version 1."""
        if self.n_dipoles in self.posterior.assessments:
            return self.posterior.assessments[self.n_dipoles]
        return self._assess_roughly()

    def _assess_roughly(self) -> Assessment:
        scale = self._residual_scale()[:, None]
        left = (((self.data - self.fitted) / scale) ** 2).sum() / ((self.data / scale) ** 2).sum()
        sizes = np.linalg.norm(self.found.moments, axis=1)
        spans = [np.flatnonzero(size >= ROUGH_SPAN_SHARE * size.max())[[0, -1]] for size in sizes]
        return Assessment(
            explained_variance=max(1 - float(left), 0.0),
            khi2=np.full(len(self.record.times), np.nan),
            n_free=0,
            spans=np.array(spans, int).reshape(-1, 2),
            partners=np.full(self.n_dipoles, -1),
        )

    @property
    def active_moments(self) -> list[Array]:
        """Each dipole's moments from its onset to its offset, shape (3, n_active_times)."""
        pairs = zip(self.moments, self.assessment.spans, strict=True)
        return [moments[:, first : last + 1] for moments, (first, last) in pairs]

    @property
    def peaks(self) -> Array:
        """The sample at which each dipole is largest while it is active."""
        peaks = [np.linalg.norm(moments, axis=0).argmax() for moments in self.active_moments]
        return self.assessment.spans[:, 0] + np.array(peaks, int)

    @property
    def orientations(self) -> Array:
        """Each dipole's fixed normal, or its principal axis with the peak positive.

        The weaker of a mirror pair takes the sign that mirrors the stronger.
        """
        if self.layout.normals is not None:
            return self.layout.normals[self.found.sources]
        axes = np.empty((self.n_dipoles, 3))
        for k, moments in enumerate(self.active_moments):
            axis = np.linalg.svd(moments, full_matrices=False)[0][:, 0]
            course = axis @ moments
            axes[k] = axis if course.max() >= -course.min() else -axis
        for k, partner in enumerate(self.assessment.partners):
            if 0 <= partner < k and axes[k] @ (axes[partner] * [-1, 1, 1]) < 0:
                axes[k] *= -1
        return axes

    @property
    def courses(self) -> Array:
        """The signed amplitudes along the orientations, shape (n_dipoles, n_times)."""
        return np.einsum("ka,kat->kt", self.orientations, self.moments)

    @property
    def course_std(self) -> Array:
        """The standard deviation of each course, shape (n_dipoles, 1)."""
        covariance = head_moments(self.found, self.layout.normals)[1]
        return spread_along(self.orientations[:, None], covariance)

    def get_whitener(self) -> Array:
        """Return the whitener, or for a result from version 1 a weight per sensor type."""
        if self.whitener is not None:
            return self.whitener
        common_mode = np.equal(self.info.get_channel_types(), "eeg")
        patterns = np.c_[projector_vectors(self.info["projs"], self.info.ch_names).T, common_mode]
        return ignore_patterns(np.diag(1 / self._residual_scale()), patterns)

    def _residual_scale(self) -> Array:
        """Return, for each channel, the size of its sensor type's residual."""
        power = ((self.data - self.fitted) ** 2 + 1e-12 * self.data**2).mean(axis=1)
        scale = type_scales(power, np.array(self.info.get_channel_types()))
        return np.where(scale > 0, scale, 1)

    def make_dipoles(self) -> list[mne.Dipole]:
        """Return new dipoles, which the caller may change."""
        found, layout = self.found, self.layout
        gains = self.fields[self.n_dipoles]
        radial = radial_axes(self.info, layout, found.positions, gains)
        # As in MNE's mixed-norm solvers, the dipoles share the goodness of fit by their power.
        scale = self.channel_scale
        gains = gains / scale
        power = (found.moments * (gains @ gains.transpose(0, 2, 1) @ found.moments)).sum(axis=1)
        found = found._replace(gof=self._explained(scale) * power / power.sum(axis=0).clip(1e-300))
        return make_dipoles(found, self.assessment, layout.normals, self.record.times, radial)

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
