"""The window's samples, and how the estimates weigh them."""

import numpy as np
from scipy.fft import dct
from scipy.linalg import solve_triangular

from ..common import Array
from ..model.baseline import effective_count, find_drift, mean_spectrum
from ..model.episodes import Episodes, find_episodes
from ..model.errors import Levels, make_levels
from ..model.noise import Noise, infer_noise
from ..model.segment import Segment
from ..model.sources import Sources

#: The error that the first fit of the moments assumes, as a share of the field.
FIRST_ERROR = 0.05
#: The shares of the residual's power that are then tried for the error.
SHARES = np.r_[0.0, np.geomspace(1e-4, 1, 13)]


def sensor_power(sources: Sources, white: Array) -> Array:
    """Return each sample's mean square on the sensors, with each type scaled by its noise."""
    return (((sources.colorer / sources.instrument.scale[:, None]) @ white) ** 2).mean(axis=0)


class Window:
    """Whitened samples whose noise is as the covariance says; a moment of 1 is `unit` A·m."""

    is_inferred = False

    def __init__(self, white: Array, unit: float, in_time: bool = True) -> None:
        self.white, self.unit, self.in_time = white, unit, in_time

    def residual(self, gain: Array, moments: Array) -> Array:
        """Return what some dipoles leave."""
        return self.white - np.tensordot(gain, moments, ([0, 1], [0, 1]))

    def weigh(self, gain: Array, residual: Array | None) -> tuple[Array, Array]:
        """Return the gain and the data where all that the dipoles do not explain is white."""
        return gain, self.white

    def khi2(self, residual: Array) -> Array:
        """Return each sample's squared norm in units of the noise."""
        return (residual**2).sum(axis=0)

    def denoise(self, scores: Array) -> Array:
        """Return time courses (n_dipoles, n_orient, n_times) of unit noise, with less of that."""
        return scores


class InferredWindow(Window):
    """The same with the default model's noise, errors and episodes.

    `steady` are the samples in the background's modes, less any drift.
    """

    is_inferred = True

    def __init__(
        self,
        window: Window,
        steady: Array,
        sources: Sources,
        noise: Noise,
        episodes: Episodes,
        levels: Levels,
    ) -> None:
        super().__init__(window.white, window.unit, window.in_time)
        self.model = noise, episodes, levels
        self._to_modes = noise.whitener @ sources.modes.rotation
        self._rough = noise.whitener @ noise.whitener.T
        self._noise = episodes.sample_variance @ [noise.brain, 1 - noise.brain]
        #: The noise's mean square in the background's modes.
        self.noise_power = float(self._noise @ levels.on_sensors)
        # An offset below the noise is as likely the baseline's own, so it is not subtracted.
        has_offset = (noise.offset**2).mean() > self.noise_power
        #: The samples in the background's modes, less any drift or offset.
        self.steady = steady - has_offset * noise.offset[:, None]
        self._data = noise.whitener @ self.steady
        self._drift = self._to_modes @ self.white - self._data

    def weigh(self, gain: Array, residual: Array | None) -> tuple[Array, Array]:
        """Return the gain and the data where all that the dipoles do not explain is white.

        The error is taken to be rough, as a smooth one would excuse the field's main part. So the
        more a `residual` exceeds the noise, the nearer this comes to least squares on the sensors.
        """
        levels = self.model[2]
        if residual is None:
            power = (self._data**2).mean(axis=1) @ levels.on_sensors
            size = FIRST_ERROR**2 * max(power - self.noise_power, 0)
        else:
            power = ((self._to_modes @ residual - self._drift) ** 2).mean(axis=1)
            total = power @ levels.on_sensors
            sizes = np.maximum(SHARES * total, total - 2 * self.noise_power)
            candidates = self._noise + sizes[:, None] * levels.rough
            size = sizes[np.argmin((power / candidates + np.log(candidates)).sum(axis=1))]
        root = np.linalg.cholesky(np.diag(self._noise) + size * self._rough)
        both = np.hstack([self._to_modes @ gain.reshape(-1, gain.shape[2]).T, self._data])
        both = solve_triangular(root, both, lower=True, check_finite=False)
        n_columns = gain.shape[0] * gain.shape[1]
        return both[:, :n_columns].T.reshape(gain.shape), both[:, n_columns:]

    def khi2(self, residual: Array) -> Array:
        """Return each sample's squared norm in units of the inferred noise."""
        return (1 / self._noise) @ (self._to_modes @ residual) ** 2

    def denoise(self, scores: Array) -> Array:
        """Rebuild each time course from the episodes in which it stands out."""
        episodes = self.model[1]
        along = scores @ episodes.filters.T
        chance = 3 * scores.shape[1] * episodes.variance[:, 0] / episodes.sample_variance[0]
        ratio = (along**2).sum(axis=1, keepdims=True) / chance
        ratio /= ratio.max(axis=2, keepdims=True, initial=1e-300).clip(max=2) / 2  # One is kept.
        return (along * (1 - 1 / ratio.clip(1))) @ episodes.courses

    def count_independent_samples(self) -> float:
        """Return what the window is worth, by the spectrum of the quiet modes."""
        quiet = dct(self._data[len(self._data) // 2 :], norm="ortho")
        return effective_count(mean_spectrum(quiet, np.ones(len(quiet))) / (quiet**2).max())

    def excess_background(self, residual: Array) -> float:
        """Return the power of brain-like noise beyond the covariance's, over that of the rest."""
        ratio = ((self._to_modes @ residual) ** 2).mean(axis=1) / (self._to_modes**2).sum(axis=1)
        rest = np.median(ratio[len(ratio) // 2 :])
        return max(float(ratio.mean() / rest - 1), 0.0) if rest > 0 else 0.0


def study_window(
    window: Window, sources: Sources, white: Array, segment: Segment
) -> InferredWindow:
    """Infer the noise, the episodes and their levels from a segment's whitened data."""
    data = sources.modes.rotation @ white
    drift = find_drift(data, segment.baseline)
    data = data if drift is None else data - drift
    noise, steady = infer_noise(sources, data, segment), data[:, segment.window]
    episodes = find_episodes(noise, steady - noise.offset[:, None], segment.in_time)
    return InferredWindow(
        window, steady, sources, noise, episodes, make_levels(sources, noise, episodes)
    )
