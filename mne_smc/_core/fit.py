"""The whole run: pose the problem, sample it, and gather the estimates."""

from dataclasses import replace

import numpy as np

from .estimates.doubts import fit_doubts, sampler_doubts
from .estimates.estimator import Estimator, make_particles
from .estimates.posterior import Posterior
from .estimates.window import InferredWindow, Window, study_window
from .kernels.state import Population
from .model.errors import widespread_evidence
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
        window = study_window(window, sources, white, segment)
        problem = pose_unknown(sources, *window.model, scaled, threads)

    model = DipoleModel(problem, space.grid, threads)
    run = sample(model, options.n_particles, rng, progress, thrifty=window.is_inferred)

    particles = make_particles(run, space, options.max_dipoles)
    estimator = Estimator(sources, window, options, problem.off_grid, problem.mirror)
    configurations, assessments = estimator.estimate(particles)
    n_times = window.white.shape[1]
    posterior = Posterior(
        particles,
        run.history,
        configurations,
        n_effective_samples=float(n_times),
        n_components=n_times,
        background=0.0,
        gain_error=0.0,
        warnings=tuple(sampler_doubts(particles, model.settled, options, space.weights)),
        assessments=assessments,
    )
    if isinstance(window, InferredWindow):
        return _add_noise_report(posterior, run, sources, window, options)
    return posterior


def _add_noise_report(
    posterior: Posterior,
    run: Run[Population],
    sources: Sources,
    window: InferredWindow,
    options: Options,
) -> Posterior:
    """Add what the default model learnt of the noise, and its doubts about what is left."""
    found, (_, episodes, levels) = posterior.get_configuration(), window.model
    gain = gain_at(sources, found.sources, found.positions)
    residual, doubts = window.residual(gain, found.moments / window.unit), []
    if options.n_dipoles is None:
        # It is taken per clear episode, as the rival gains a little from every one.
        rival = widespread_evidence(*window.model) - posterior.log_evidence
        rival /= max(int(np.count_nonzero(episodes.toll < 1)), 1)
        if options.moment_std != "auto":  # A poor choice of it would count against the dipoles.
            rival = -np.inf
        left = window.steady - sources.modes.rotation @ (window.white - residual)
        loudness, count = sources.modes.loudness, posterior.n_dipoles
        doubts = fit_doubts(window.steady, left, loudness, window.noise_power, count, rival)
    # The rough error of the first episode counts as none while its lowest rung is credible.
    sizes = levels.rough_sizes
    chances = np.bincount(run.state.level[:, 0] % len(sizes), run.weights, len(sizes))
    return replace(
        posterior,
        n_effective_samples=window.count_independent_samples(),
        n_components=len(episodes.data),
        background=window.excess_background(residual),
        gain_error=float(chances @ sizes) if chances[0] < 0.01 else 0.0,
        warnings=(*posterior.warnings, *doubts),
    )
