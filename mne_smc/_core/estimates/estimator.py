"""From the sampler's particles to a configuration for each count."""

from copy import copy
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..common import Array
from ..kernels.state import N_NEIGHBORS, SOURCE, Mirror, Population
from ..model.sources import Sources, Space, gain_at
from ..model.symmetry import find_partners
from ..options import Options
from ..samplers.tempering import Run
from .activity import find_spans
from .deferred import Deferred
from .locations import Blur, Locations, Particles, locate, make_maps
from .moments import fit_moments, goodness_of_fit
from .peaks import find_intensity_peaks
from .posterior import Assessment, Configuration
from .window import Window

#: Points farther apart than this (m) are chosen sites, not a grid with a rounding error.
LARGEST_CELL = 0.03
#: The share of a cell that an interpolated position can still be wrong by.
INTERPOLATION_ERROR = 0.05
#: No position is known better than this (m).
LEAST_POSITION_STD = 1e-5


def make_particles(run: Run[Population], space: Space, max_dipoles: int) -> Particles:
    """Give a run's particles their public form, which has the sources but not their satellites."""
    count, points, marks, _, roles, _ = run.state
    rows, places = np.nonzero((np.arange(points.shape[1]) < count[:, None]) & (roles == SOURCE))
    n_dipoles = np.bincount(rows, minlength=len(count))
    used = np.arange(max_dipoles) < n_dipoles[:, None]
    sources, positions = np.full(used.shape, -1), np.full((*used.shape, 3), np.nan)
    sources[used] = points[rows, places]
    positions[used] = (
        space.positions[sources[used]] + marks[rows, places, :3] @ space.grid.to_meters
    )
    return Particles(n_dipoles, sources, positions, run.weights, run.log_likelihood)


class Estimate(NamedTuple):
    """All that is estimated for one number of dipoles."""

    configuration: Configuration
    assessment: Assessment
    gain: Array  # (n_dipoles, n_orient, n_modes), whitened


class Estimator:
    """Completes the particles' locations with moments, and holds them against the data.

    A result keeps it for the counts that nobody has asked for yet, so it must not hold the gain.
    """

    def __init__(
        self, sources: Sources, window: Window, options: Options, off_grid: bool, mirror: Mirror
    ) -> None:
        self.window, self.off_grid, self.mirror = window, off_grid, mirror
        self.points, self._colorer = sources.space.positions, sources.colorer
        self._scale = sources.instrument.scale
        self.measured = self._sensor_power(window.white)
        self.variance = None
        if options.moment_std != "auto":
            self.variance = (options.moment_std / window.unit) ** 2

        coreg_std, space = options.coreg_std, sources.space
        if coreg_std == "auto":
            coreg_std = sources.instrument.position_error if options.noise_model == "auto" else 0.0
        self.position_error = float(coreg_std)
        is_grid = len(space.positions) > N_NEIGHBORS and space.grid.spacing <= LARGEST_CELL
        rounding = space.grid.spacing / np.sqrt(12) * is_grid
        # A map gives the chance of each point's cell, as if the blur were that much wider.
        self.blur = Blur(np.hypot(coreg_std, rounding), space.weights > 0) if coreg_std else None
        rounding *= INTERPOLATION_ERROR if off_grid else 1
        self.position_variance = coreg_std**2 + rounding**2 + LEAST_POSITION_STD**2

    def estimate(self, sources: Sources, particles: Particles) -> Deferred[Estimate]:
        """Return an estimate for every count that has weight.

        The positions are found at once, as the gain is needed there. The rest of each unlikelier
        count is left until it is read.
        """
        chances = np.bincount(particles.n_dipoles, particles.weights)
        counts = np.flatnonzero(chances).tolist()
        peaks = find_intensity_peaks(particles.positions, particles.weights, counts[-1])
        later, recipes = copy(self), {}
        later.window = replace(self.window)  # This copy gets none of the cached matrices.
        for count in counts:
            locations = locate(particles, count, peaks, self.points, self.off_grid, self.blur)
            gain = gain_at(sources, locations.sources, locations.positions)
            shape = sources.space.moment_cov[locations.sources]
            estimator = self if count == chances.argmax() else later
            recipes[count] = partial(estimator.complete, locations, gain, shape)
        return Deferred(recipes)

    def _sensor_power(self, white: Array) -> float:
        """Return the summed square on the sensors, with each type scaled by its noise."""
        return float(((self._colorer @ white / self._scale[:, None]) ** 2).sum())

    def complete(self, locations: Locations, gain: Array, shape: Array) -> Estimate:
        """Estimate the rest, given the dipoles' gain and the `shape` of their moments' prior."""
        window, count = self.window, len(locations.sources)
        design, data = window.weigh(gain)
        moments = fit_moments(design, data, shape, self.variance)
        spans = find_spans(moments, window)
        if window.is_inferred and count:  # The first fit shows when each is active.
            samples = np.arange(window.white.shape[1])
            active = (samples >= spans[:, :1]) & (samples <= spans[:, 1:])
            moments = fit_moments(design, data, shape, self.variance, active)

        residual = window.residual(gain, moments.mean)
        n_free = max(len(residual) - count * gain.shape[1], 1)
        scale = np.sqrt((residual**2).sum(axis=0).mean() / n_free) if window.is_inferred else 1.0
        order = np.argsort(-np.linalg.norm(moments.mean, axis=1).max(axis=1), kind="stable")
        rows = (order[:, None] * gain.shape[1] + np.arange(gain.shape[1])).ravel()
        found = Configuration(
            sources=locations.sources[order],
            positions=locations.positions[order],
            position_cov=locations.covariance[order] + self.position_variance * np.eye(3),
            location_probability=make_maps(locations.draws, self.points, self.blur)[order],
            moments=window.unit * moments.mean[order],
            moment_cov=window.unit**2 * moments.covariance[np.ix_(rows, rows)],
            moment_std=window.unit * np.sqrt(moments.variance[order]),
            noise_scale=float(scale),
            gof=goodness_of_fit(gain, moments.mean, window.white)[order],
        )
        assessment = Assessment(
            explained_variance=max(1 - self._sensor_power(residual) / self.measured, 0.0),
            khi2=window.khi2(residual),
            n_free=n_free,
            spans=spans[order],
            partners=find_partners(self.mirror, found.sources),
        )
        return Estimate(found, assessment, gain[order])
