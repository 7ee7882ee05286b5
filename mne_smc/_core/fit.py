"""The whole run: pose the problem, sample it, and gather the estimates."""

from dataclasses import replace

import numpy as np

from .estimates.doubts import fit_doubts, sampler_doubts
from .estimates.estimator import Estimator, make_particles
from .estimates.posterior import Posterior
from .estimates.window import InferredWindow, Window
from .kernels.state import Population
from .model.baseline import find_drift
from .model.episodes import find_episodes
from .model.errors import Levels, make_levels, widespread_evidence
from .model.noise import infer_noise
from .model.problem import pose_known, pose_unknown
from .model.segment import Segment
from .model.sources import Sources, gain_at
from .options import Options
from .samplers.dipoles import DipoleModel, sample
from .samplers.tempering import Progress, Run
from .threads import Threads


def fit(
    sources: Sources,
    segment: Segment,
    options: Options,
    rng: np.random.Generator,
    threads: Threads,
    progress: Progress | None = None,
) -> Posterior:
    """Fit the window of a segment."""
    white = sources.whitener @ segment.data / segment.noise_std
    window = Window(white[:, segment.window], segment.noise_std, segment.in_time)
    if not np.any(window.white**2):
        raise ValueError("The data are all zero in the window. Check the window and the channels.")
    scaled, space = options, sources.space
    if options.moment_std != "auto":
        scaled = replace(options, moment_std=options.moment_std / window.unit)

    if options.noise_model == "fixed":
        problem = pose_known(sources, window.white, scaled, threads)
    else:
        data = sources.modes.rotation @ white
        drift = find_drift(data, segment.baseline)
        data = data if drift is None else data - drift
        noise = infer_noise(sources, data, segment)
        episodes = find_episodes(
            noise, data[:, segment.window] - noise.offset[:, None], segment.in_time
        )
        levels = make_levels(sources, noise, episodes)
        problem = pose_unknown(sources, noise, episodes, levels, scaled, threads)
        window = InferredWindow(window, data[:, segment.window], sources, noise, episodes, levels)

    model = DipoleModel(problem, space.grid, threads)
    run = sample(model, options.n_particles, rng, progress, thrifty=window.is_inferred)

    particles = make_particles(run, space, options.max_dipoles)
    estimator = Estimator(sources, window, options, problem.off_grid, problem.mirror)
    configurations, assessments = estimator.estimate(particles)
    doubts = sampler_doubts(particles, model.settled, options, space.weights)
    n_times = window.white.shape[1]
    posterior = Posterior(
        particles,
        run.history,
        configurations,
        float(n_times),
        n_times,
        0.0,
        0.0,
        tuple(doubts),
        assessments,
    )
    if not isinstance(window, InferredWindow):
        return posterior

    found = posterior.get_configuration()
    residual = window.residual(
        gain_at(sources, found.sources, found.positions), found.moments / window.unit
    )
    if options.n_dipoles is None:
        rival = widespread_evidence(noise, episodes, levels) - posterior.log_evidence
        if options.moment_std != "auto":  # A poor choice of it would count against the dipoles.
            rival = -np.inf
        steady = window.steady
        left = steady - sources.modes.rotation @ (window.white - residual)
        doubts += fit_doubts(
            steady, left, sources.modes.loudness, window.noise_power, posterior.n_dipoles, rival
        )
    return replace(
        posterior,
        n_effective_samples=window.count_independent_samples(),
        n_components=len(episodes.data),
        background=window.excess_background(residual),
        gain_error=_gain_error(run, levels),
        warnings=tuple(doubts),
    )


def _gain_error(run: Run[Population], levels: Levels) -> float:
    """Return the rough error of the first episode, or 0 if its lowest rung is credible."""
    sizes = levels.rough_sizes
    chances = np.bincount(run.state.level[:, 0] % len(sizes), run.weights, len(sizes))
    return float(chances @ sizes) if chances[0] < 0.01 else 0.0
