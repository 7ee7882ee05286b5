"""From the sampler's particles to a configuration for each count."""

import numpy as np

from ..common import Array
from ..kernels.state import Population
from ..model.sources import Sources, Space, gain_at
from ..options import Options
from ..samplers.tempering import Run
from .locations import Locations, Particles, locate
from .moments import fit_moments, goodness_of_fit
from .posterior import Assessment, Configuration

#: Points farther apart than this (m) are chosen sites, not a grid with a rounding error.
LARGEST_CELL = 0.03
#: The share of a cell that an interpolated position can still be wrong by.
INTERPOLATION_ERROR = 0.05


def make_particles(run: Run[Population], space: Space) -> Particles:
    """Give a run's particles their public form."""
    count, points, marks, _ = run.state
    used = np.arange(points.shape[1]) < count[:, None]
    positions = np.full((*points.shape, 3), np.nan)
    positions[used] = space.positions[points[used]] + marks[used, :3] @ space.grid.to_meters
    return Particles(count, np.where(used, points, -1), positions, run.weights, run.log_likelihood)


class Estimator:
    """Completes locations with moments, for data in which a moment is worth `unit` A·m.

    A `rewhitener` is the inferred noise's whitener up to a scale, which is then inferred too.
    """

    def __init__(
        self,
        sources: Sources,
        data: Array,
        unit: float,
        options: Options,
        rewhitener: Array | None = None,
        off_grid: bool = False,
    ) -> None:
        self.sources, self.unit = sources, unit
        self.rewhitener, self.off_grid = rewhitener, off_grid
        self.variance = None if options.moment_std == "auto" else (options.moment_std / unit) ** 2
        self.white = sources.whitener @ data
        self.rewhitened = self.white if rewhitener is None else rewhitener @ self.white

    def configure_all(self, particles: Particles) -> dict[int, Configuration]:
        """Return the estimates for every count that has weight."""
        points = self.sources.space.positions
        return {
            count: self._configure(locate(particles, count, points, self.off_grid))
            for count in np.unique(particles.n_dipoles[particles.weights > 0]).tolist()
        }

    def assess(self, found: Configuration) -> Assessment:
        """Hold a configuration against the data."""
        gain = gain_at(self.sources, found.sources, found.positions)
        residual = self.white - np.tensordot(gain, found.moments / self.unit, ([0, 1], [0, 1]))
        count, n_times = len(gain), residual.shape[1]
        return Assessment(
            explained_variance=max(1 - float((residual**2).sum() / (self.white**2).sum()), 0.0),
            khi2=(residual**2).sum(axis=0) / found.noise_scale**2,
            n_free=max(len(residual) - count * gain.shape[1], 1),
            spans=np.tile([0, n_times - 1], (count, 1)),
            partners=np.full(count, -1),
        )

    def _configure(self, locations: Locations) -> Configuration:
        space = self.sources.space
        gain = gain_at(self.sources, locations.sources, locations.positions)
        design = gain if self.rewhitener is None else gain @ self.rewhitener.T
        shape, infer_scale = space.moment_cov[locations.sources], self.rewhitener is not None
        moments = fit_moments(design, self.rewhitened, shape, self.variance, infer_scale)

        order = np.argsort(-np.linalg.norm(moments.mean, axis=1).max(axis=1), kind="stable")
        rows = (order[:, None] * gain.shape[1] + np.arange(gain.shape[1])).ravel()
        cell = min(space.grid.spacing, LARGEST_CELL) * (INTERPOLATION_ERROR if self.off_grid else 1)
        return Configuration(
            sources=locations.sources[order],
            positions=locations.positions[order],
            position_cov=locations.covariance[order] + cell**2 / 12 * np.eye(3),
            location_probability=locations.probability[order],
            moments=self.unit * moments.mean[order],
            moment_cov=self.unit**2 * moments.covariance[np.ix_(rows, rows)],
            moment_std=self.unit * np.sqrt(moments.variance[order]),
            noise_scale=float(np.sqrt(moments.noise_variance)),
            gof=goodness_of_fit(gain, moments.mean, self.white)[order],
        )
