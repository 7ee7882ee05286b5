"""The window's samples, and how the estimates weigh them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..common import Array
from ..model.assumptions import MOMENT_ERROR
from ..model.components import Components
from ..model.sources import inverse_root


@dataclass(eq=False)
class Window:
    """Whitened samples whose noise is as the covariance says."""

    white: Array  # (n_modes, n_times)
    unit: float  # a moment of 1 in A·m
    in_time: bool

    is_inferred = False

    def residual(self, gain: Array, moments: Array) -> Array:
        """Return what some dipoles leave."""
        return self.white - np.tensordot(gain, moments, ([0, 1], [0, 1]))

    def weigh(self, gain: Array) -> tuple[Array, Array]:
        """Return the gain and the data in coordinates where the noise is white."""
        return gain, self.white

    def khi2(self, residual: Array) -> Array:
        """Return each sample's squared norm in units of the noise."""
        return (residual**2).sum(axis=0)

    def denoise(self, scores: Array) -> Array:
        """Return time courses (n_dipoles, n_orient, n_times) of unit noise, with less of that."""
        return scores


@dataclass(eq=False)
class InferredWindow(Window):
    """The same with the default model's noise and components.

    `dataclasses.replace` gives a copy without the large matrices that follow from the fields.
    """

    rotation: Array  # takes the whitened channels to the background's modes
    whitener: Array  # takes those to the noise's modes
    noise: Array  # (n_modes,), a sample's variance in each of these
    noise_power: float  # its mean square in the background's modes
    components: Components

    is_inferred = True

    @cached_property
    def to_modes(self) -> Array:
        """The matrix that takes the whitened channels to the noise's modes."""
        return self.whitener @ self.rotation

    @cached_property
    def colorer(self) -> Array:
        """The inverse of `whitener`."""
        return np.linalg.inv(self.whitener)

    @cached_property
    def _rough(self) -> Array:
        return self.whitener @ self.whitener.T

    @cached_property
    def _data(self) -> Array:
        return self.to_modes @ self.white

    @cached_property
    def _peak(self) -> Array:
        return self._data[:, ((self.rotation @ self.white) ** 2).sum(axis=0).argmax()]

    def _weights(self, fields: Array) -> Array:
        """Return the whitener of the noise and of what dipoles leave at the response's peak.

        The noise's alone would excuse a misfit of the field's main part, which is what users see.
        So the worse the dipoles fit, the nearer this comes to least squares on the sensors. If
        they leave nothing but noise, it is diagonal, and only its diagonal is returned.
        """
        weights, peak = self.noise**-0.5, self._peak
        moments = np.linalg.lstsq((fields * weights).T, peak * weights, rcond=1e-4)[0]
        misfit = np.mean((self.colorer @ (peak - moments @ fields)) ** 2)
        if misfit <= self.noise_power:
            return weights
        return inverse_root(np.diag(self.noise) + (misfit - self.noise_power) * self._rough)

    def weigh(self, gain: Array) -> tuple[Array, Array]:
        """Return the gain and the data in the dipoles' own subspace, where the noise is white."""
        if not len(gain):
            return gain, self._data
        fields = gain.reshape(-1, gain.shape[2]) @ self.to_modes.T
        weights = self._weights(fields)
        if weights.ndim == 1:
            fields, data, root = fields * weights, weights[:, None] * self._data, None
        else:
            fields, data = fields @ weights.T, weights @ self._data
            root = weights * np.sqrt(self.noise)
        basis = np.linalg.qr(fields.T)[0].T
        # The noise is made to agree with what the dipoles leave.
        n_left = max(len(data) - len(basis), 0.5)
        left = ((data - basis.T @ (basis @ data)) ** 2).sum(axis=0).mean() / n_left
        along, total = (basis, len(data)) if root is None else (basis @ root, (root**2).sum())
        within = along @ along.T
        expected = max(total - np.trace(within), 1e-12 * total) / n_left
        # An error that looks like the dipoles leaves nothing, but a faint axis would magnify it.
        unseen = MOMENT_ERROR**2 * ((basis @ data) ** 2).sum(axis=0).max()
        unexpected = max(left - expected, unseen) * np.eye(len(basis))
        basis = inverse_root(min(left / expected, 1.0) * within + unexpected) @ basis
        return (fields @ basis.T).reshape(*gain.shape[:2], -1), basis @ data

    def khi2(self, residual: Array) -> Array:
        """Return each sample's squared norm in units of the inferred noise."""
        return (1 / self.noise) @ (self.to_modes @ residual) ** 2

    def denoise(self, scores: Array) -> Array:
        """Rebuild each time course from the components in which it stands out."""
        components = self.components
        along = scores @ components.filters.T
        chance = 3 * scores.shape[1] * components.variance[:, 0] / components.sample_variance[0]
        ratio = (along**2).sum(axis=1, keepdims=True) / chance
        ratio /= ratio.max(axis=2, keepdims=True, initial=1e-300).clip(max=2) / 2  # One is kept.
        return (along * (1 - 1 / ratio.clip(1))) @ components.courses
