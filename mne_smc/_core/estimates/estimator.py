"""From the sampler's particles to a configuration for each count."""

import numpy as np

from ..kernels.state import N_NEIGHBORS, SOURCE, Mirror, Population
from ..model.sources import Sources, Space, gain_at
from ..model.symmetry import find_partners
from ..options import Options
from ..samplers.tempering import Run
from .activity import find_spans
from .locations import Blur, Locations, Particles, locate
from .moments import fit_moments, goodness_of_fit
from .peaks import find_intensity_peaks
from .posterior import Assessment, Configuration
from .window import Window, sensor_power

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


class Estimator:
    """Completes the particles' locations with moments, and holds them against the data."""

    def __init__(
        self, sources: Sources, window: Window, options: Options, off_grid: bool, mirror: Mirror
    ) -> None:
        self.sources, self.window, self.off_grid, self.mirror = sources, window, off_grid, mirror
        self.measured = sensor_power(sources, window.white).sum()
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

    def estimate(
        self, particles: Particles
    ) -> tuple[dict[int, Configuration], dict[int, Assessment]]:
        """Return the estimates and their assessment for every count that has weight."""
        configurations, assessments = {}, {}
        counts = np.unique(particles.n_dipoles[particles.weights > 0]).tolist()
        peaks = find_intensity_peaks(particles.positions, particles.weights, counts[-1])
        points = self.sources.space.positions
        for count in counts:
            locations = locate(particles, count, peaks, points, self.off_grid, self.blur)
            configurations[count], assessments[count] = self._complete(locations)
        return configurations, assessments

    def _complete(self, locations: Locations) -> tuple[Configuration, Assessment]:
        space, window, count = self.sources.space, self.window, len(locations.sources)
        gain = gain_at(self.sources, locations.sources, locations.positions)
        shape = space.moment_cov[locations.sources]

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
            location_probability=locations.probability[order],
            moments=window.unit * moments.mean[order],
            moment_cov=window.unit**2 * moments.covariance[np.ix_(rows, rows)],
            moment_std=window.unit * np.sqrt(moments.variance[order]),
            noise_scale=float(scale),
            gof=goodness_of_fit(gain, moments.mean, window.white)[order],
        )
        left = sensor_power(self.sources, residual).sum()
        return found, Assessment(
            explained_variance=max(1 - float(left / self.measured), 0.0),
            khi2=window.khi2(residual),
            n_free=n_free,
            spans=spans[order],
            partners=find_partners(self.mirror, found.sources),
        )
