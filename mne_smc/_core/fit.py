"""Run the sampler on prepared sources, and gather the estimates."""

import numpy as np

from .common import Array
from .locations import Locations, Particles, locate
from .model import DipoleModel
from .moments import fit_moments, goodness_of_fit
from .options import Options
from .posterior import Configuration, Posterior
from .prior import Population
from .problem import Problem, make_problem
from .sources import Sources, Space, gain_at
from .tempering import Progress, Run, temper
from .threads import Threads

#: Longer steps than the paper's: the guided moves, repeated until they settle, make up for them.
ESS_RATIO = (0.6, 0.7)
#: Fewer effective particles than this, or more mass on `max_dipoles` than this, earn a warning.
FEWEST_PARTICLES, PILE_UP = 20, 0.25


def _particles(run: Run[Population], space: Space) -> Particles:
    count, points, marks, _ = run.state
    used = np.arange(points.shape[1]) < count[:, None]
    positions = np.full((*points.shape, 3), np.nan)
    positions[used] = space.positions[points[used]] + marks[used, :3] @ space.grid.to_meters
    return Particles(count, np.where(used, points, -1), positions, run.weights, run.log_likelihood)


class _Estimator:
    """Estimates the moments for any locations, from whitened data and the fitted noise."""

    def __init__(
        self, sources: Sources, problem: Problem, white: Array, unit: float, options: Options
    ) -> None:
        self.sources, self.problem, self.white, self.unit = sources, problem, white, unit
        self.variance = None if options.moment_std == "auto" else (options.moment_std / unit) ** 2
        self.rotated = problem.noise.rotation @ white if problem.noise else white

    def configure(self, locations: Locations, background: float) -> Configuration:
        """Complete some locations, given the background's level β."""
        space, noise = self.sources.space, self.problem.noise
        gain = design = gain_at(self.sources, locations.sources, locations.positions)
        data = self.rotated
        if noise:
            scale = 1 / np.sqrt(1 + background * noise.loudness)
            design, data = gain @ noise.rotation.T * scale, data * scale[:, None]
        shape = space.moment_cov[locations.sources]
        moments = fit_moments(design, data, shape, self.variance, noise is not None)

        order = np.argsort(-np.linalg.norm(moments.mean, axis=1).max(axis=1), kind="stable")
        rows = (order[:, None] * gain.shape[1] + np.arange(gain.shape[1])).ravel()
        # A dipole held to its point can be anywhere in the cell; others, within the stencil's error.
        cell = min(space.grid.spacing, 0.03) * (0.05 if self.problem.prior.off_grid else 1.0)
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


def _diagnose(particles: Particles, settled: bool, options: Options, space: Space) -> list[str]:
    messages = []
    piled = particles.weights[particles.n_dipoles == options.max_dipoles].sum()
    could_grow = options.n_dipoles is None and options.max_dipoles < np.count_nonzero(space.weights)
    if could_grow and piled > PILE_UP:
        cure = "use noise_model='auto'" if options.noise_model == "fixed" else "shorten the window"
        messages.append(
            f"The number of dipoles piles up at max_dipoles={options.max_dipoles} (probability "
            f"{piled:.2f}). Raise max_dipoles, {cure}, or check the noise covariance and the "
            "forward solution."
        )
    n_effective = 1 / (particles.weights**2).sum()
    if n_effective < FEWEST_PARTICLES or not settled:
        sign = f"only {n_effective:.0f} carry weight" if settled else "they had not settled"
        messages.append(
            f"The particles have degenerated ({sign}), so the uncertainty is unreliable. "
            f"Raise n_particles above {options.n_particles}."
        )
    return messages


def fit(
    sources: Sources,
    data: Array,
    noise_std: float,
    options: Options,
    rng: np.random.Generator,
    threads: Threads,
    progress: Progress | None = None,
) -> Posterior:
    """Fit data (n_channels, n_times) whose whitened noise should be of size `noise_std`."""
    data = data / noise_std
    white = sources.whitener @ data
    if not np.any(white**2):
        raise ValueError("The data are all zero in the window. Check the window and the channels.")
    space, problem = sources.space, make_problem(sources, data, noise_std, options, threads)
    model = DipoleModel(problem.likelihood, space.grid, problem.prior, threads)
    run = temper(model, options.n_particles, rng, ESS_RATIO, progress)

    particles, background = _particles(run, space), problem.levels[run.state.level]
    estimator = _Estimator(sources, problem, white, noise_std, options)
    configurations = {}
    for count in np.unique(particles.n_dipoles[run.weights > 0]).tolist():
        locations = locate(particles, count, space.positions, problem.prior.off_grid > 0)
        level = np.average(background, weights=run.weights * (particles.n_dipoles == count))
        configurations[count] = estimator.configure(locations, float(level))
    noise = problem.noise
    return Posterior(
        particles,
        run.history,
        configurations,
        n_effective_samples=noise.n_effective if noise else float(data.shape[1]),
        n_components=int(problem.likelihood.n_samples),
        background=float(run.weights @ background),
        gain_error=noise.gain_error if noise else 0.0,
        warnings=tuple(_diagnose(particles, model.settled, options, space)),
    )
