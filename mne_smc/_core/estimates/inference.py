"""What the default model infers of a segment's noise, and what it reports of that."""

import numpy as np
from scipy.fft import dct
from scipy.special import softmax

from ..common import Array
from ..model.assumptions import ROUGH_ERRORS, VISIBLE_ERROR
from ..model.components import reduce_segment
from ..model.errors import log_density, make_levels
from ..model.segment import Segment
from ..model.sources import Modes
from ..model.spectrum import count_independent
from .window import InferredWindow


class Inference:
    """The noise, errors and components of a whitened segment."""

    def __init__(self, modes: Modes, segment: Segment) -> None:
        rotation, deviations = modes.rotation, segment.deviations
        data = rotation @ segment.data
        in_modes = segment._replace(
            data=data, deviations=None if deviations is None else rotation @ deviations
        )
        noise, components, self.quiet, offset = reduce_segment(modes, in_modes)
        levels = make_levels(noise, components, modes)
        self.model = noise, components, levels
        variance = components.sample_variance @ noise.shares
        power = float(variance @ levels.on_sensors)
        #: The whole segment in the background's modes, less the baseline's mean.
        self.centred = data - offset[:, None]
        #: Whether that mean is subtracted from the window. One below the noise is just noise.
        self.has_offset = bool((offset**2).mean() > power)
        white = segment.data[:, segment.window].copy()
        if self.has_offset:
            white = np.linalg.solve(rotation, self.centred[:, segment.window])
        samples = white, segment.noise_std, segment.in_time
        self.window = InferredWindow(
            *samples, rotation, noise.whitener, variance, power, components
        )
        self.window.colorer = levels.colorer  # It need not be computed twice.

    def count_independent_samples(self) -> float:
        """Return the number of independent samples, from the faint modes' spectrum."""
        rotation, white = self.window.rotation, self.window.white
        faint = rotation[len(white) // 2 :] @ white
        return count_independent(dct(faint, norm="ortho"))

    def rough_error(self, residual: Array) -> float:
        """Return the rough error in the first component's residual, or 0 if it needs none."""
        noise, components, levels = self.model
        left = self.window.to_modes @ (residual @ components.filters[0])
        density = log_density(left[None], levels.active[:1]).reshape(levels.log_prior.shape)
        chances = softmax(density + levels.log_prior).sum(axis=(0, 1))
        size = float(chances @ ROUGH_ERRORS)
        rough = (noise.whitener**2).sum(axis=1)
        error = size**2 * levels.power[0] * rough / components.variance[0, 1]
        return size if np.median(error) > VISIBLE_ERROR else 0.0

    def excess_background(self, residual: Array) -> float:
        """Return the power of brain-like noise beyond the covariance's, over that of the rest."""
        rotation = self.window.rotation
        ratio = ((rotation @ residual) ** 2).mean(axis=1) / (rotation**2).sum(axis=1)
        rest = np.median(ratio[len(ratio) // 2 :])
        return max(float(ratio.mean() / rest - 1), 0.0) if rest > 0 else 0.0
