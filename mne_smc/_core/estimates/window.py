"""The window's samples, and how the estimates weigh them."""

import numpy as np
from scipy.fft import dct
from scipy.special import softmax

from ..common import Array
from ..model.assumptions import MOMENT_ERROR, ROUGH_ERRORS, VISIBLE_ERROR
from ..model.components import reduce_segment
from ..model.errors import log_density, make_levels
from ..model.segment import Segment
from ..model.sources import Sources, inverse_root
from ..model.spectrum import count_independent


def sensor_power(sources: Sources, white: Array) -> Array:
    """Return each sample's mean square on the sensors, with each type scaled by its noise."""
    return ((sources.colorer @ white / sources.instrument.scale[:, None]) ** 2).mean(axis=0)


class Window:
    """Whitened samples whose noise is as the covariance says; a moment of 1 is `unit` A·m."""

    is_inferred = False

    def __init__(self, white: Array, unit: float, in_time: bool = True) -> None:
        self.white, self.unit, self.in_time = white, unit, in_time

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


class InferredWindow(Window):
    """The same with the default model's noise, errors and components, from a whitened segment."""

    is_inferred = True

    def __init__(self, sources: Sources, segment: Segment) -> None:
        super().__init__(segment.data[:, segment.window], segment.noise_std, segment.in_time)
        rotation, deviations = sources.modes.rotation, segment.deviations
        data = rotation @ segment.data
        in_modes = segment._replace(
            data=data, deviations=None if deviations is None else rotation @ deviations
        )
        noise, components, self.quiet, offset = reduce_segment(sources.modes, in_modes)
        levels = make_levels(noise, components, sources.modes)
        self.model = noise, components, levels
        self._rotation, self._to_modes = rotation, noise.whitener @ rotation
        self._noise = components.sample_variance @ noise.shares
        #: The noise's mean square in the background's modes.
        self.noise_power = float(self._noise @ levels.on_sensors)
        #: The whole segment in those modes, less the baseline's mean.
        self.centred = data - offset[:, None]
        #: Whether that mean is subtracted from the window. One below the noise is just noise.
        self.has_offset = bool((offset**2).mean() > self.noise_power)
        if self.has_offset:
            self.white = np.linalg.solve(rotation, self.centred[:, segment.window])
        self._data = self._to_modes @ self.white
        self._rough = noise.whitener @ noise.whitener.T
        self._to_sensors = levels.colorer
        self._peak = self._data[:, ((self._to_sensors @ self._data) ** 2).sum(axis=0).argmax()]

    def _weights(self, fields: Array) -> Array:
        """Return the whitener of the noise and of what dipoles leave at the response's peak.

        The noise's alone would excuse a misfit of the field's main part, which is what users see.
        So the worse the dipoles fit, the nearer this comes to least squares on the sensors. If
        they leave nothing but noise, it is diagonal, and only its diagonal is returned.
        """
        weights, peak = self._noise**-0.5, self._peak
        moments = np.linalg.lstsq((fields * weights).T, peak * weights, rcond=1e-4)[0]
        misfit = np.mean((self._to_sensors @ (peak - moments @ fields)) ** 2)
        if misfit <= self.noise_power:
            return weights
        return inverse_root(np.diag(self._noise) + (misfit - self.noise_power) * self._rough)

    def weigh(self, gain: Array) -> tuple[Array, Array]:
        """Return the gain and the data in the dipoles' own subspace, where the noise is white."""
        if not len(gain):
            return gain, self._data
        fields = gain.reshape(-1, gain.shape[2]) @ self._to_modes.T
        weights = self._weights(fields)
        if weights.ndim == 1:
            fields, data, root = fields * weights, weights[:, None] * self._data, None
        else:
            fields, data = fields @ weights.T, weights @ self._data
            root = weights * np.sqrt(self._noise)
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
        return (1 / self._noise) @ (self._to_modes @ residual) ** 2

    def denoise(self, scores: Array) -> Array:
        """Rebuild each time course from the components in which it stands out."""
        components = self.model[1]
        along = scores @ components.filters.T
        chance = 3 * scores.shape[1] * components.variance[:, 0] / components.sample_variance[0]
        ratio = (along**2).sum(axis=1, keepdims=True) / chance
        ratio /= ratio.max(axis=2, keepdims=True, initial=1e-300).clip(max=2) / 2  # One is kept.
        return (along * (1 - 1 / ratio.clip(1))) @ components.courses

    def count_independent_samples(self) -> float:
        """Return the number of independent samples, from the faint modes' spectrum."""
        faint = self._rotation[len(self.white) // 2 :] @ self.white
        return count_independent(dct(faint, norm="ortho"))

    def rough_error(self, residual: Array) -> float:
        """Return the rough error in the first component's residual, or 0 if it needs none."""
        _, components, levels = self.model
        left = self._to_modes @ residual @ components.filters[0]
        density = log_density(left[None], levels.active[:1]).reshape(levels.log_prior.shape)
        chances = softmax(density + levels.log_prior).sum(axis=(0, 1))
        size = float(chances @ ROUGH_ERRORS)
        error = size**2 * levels.power[0] * np.diag(self._rough) / components.variance[0, 1]
        return size if np.median(error) > VISIBLE_ERROR else 0.0

    def excess_background(self, residual: Array) -> float:
        """Return the power of brain-like noise beyond the covariance's, over that of the rest."""
        ratio = ((self._rotation @ residual) ** 2).mean(axis=1) / (self._rotation**2).sum(axis=1)
        rest = np.median(ratio[len(ratio) // 2 :])
        return max(float(ratio.mean() / rest - 1), 0.0) if rest > 0 else 0.0
