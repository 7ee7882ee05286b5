"""The whole run: pose the problem, sample it, and gather the estimates."""

from dataclasses import replace
from functools import partial

import numpy as np

from .estimates.doubts import drift_doubts, fit_doubts, sampler_doubts
from .estimates.estimator import Estimator, make_particles
from .estimates.posterior import Posterior
from .estimates.strays import promote_strays
from .estimates.window import InferredWindow, Window
from .model.errors import widespread_evidence
from .model.problem import pose_known, pose_unknown
from .model.segment import Segment
from .model.sources import Sources, gain_at
from .options import Options
from .samplers.dipoles import DipoleModel, count_sources
from .samplers.islands import sample
from .samplers.tempering import Progress
from .threads import Threads

#: The note on a result whose amplitudes are measured from the baseline's mean.
OFFSET_NOTE = (
    "The baseline's mean exceeds the noise, so it was subtracted before the fit. The residual "
    "still holds it."
)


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
    window: Window = Window(white[:, segment.window], segment.noise_std, segment.in_time)
    if not np.any(window.white**2):
        raise ValueError("The data are all zero in the window. Check the window and the channels.")
    scaled, space = options, sources.space
    if options.moment_std != "auto":
        scaled = replace(options, moment_std=options.moment_std / window.unit)

    if options.noise_model != "fixed":
        deviations = segment.deviations
        if deviations is not None:
            deviations = (sources.whitener / segment.noise_std) @ deviations
        window = InferredWindow(sources, segment._replace(data=white, deviations=deviations))
    threads.finish()  # The noise could be measured while the gain was being whitened.
    if isinstance(window, InferredWindow):
        problem = pose_unknown(sources, *window.model, scaled, threads)
    else:
        problem = pose_known(sources, window.white, scaled, threads)

    model = DipoleModel(problem, space.grid, threads)
    run, error = sample(model, options.n_particles, rng, progress, few_chains=window.is_inferred)

    if isinstance(window, InferredWindow):
        get_rival = threads.start(partial(widespread_evidence, *window.model))
    if options.n_dipoles is not None or count_sources(run.state).max() == options.max_dipoles:
        run = run._replace(state=promote_strays(run.state, sources, window.white))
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
        warnings=tuple(sampler_doubts(particles, error, options, space.weights)),
        assessments=assessments,
        monte_carlo_error=error,
        position_error=estimator.position_error,
    )
    if isinstance(window, InferredWindow):
        return _add_noise_report(posterior, sources, window, segment, options, get_rival())
    return posterior


def _add_noise_report(
    posterior: Posterior,
    sources: Sources,
    window: InferredWindow,
    segment: Segment,
    options: Options,
    rival_evidence: float,
) -> Posterior:
    """Add what the default model learnt of the noise, and its doubts about what is left."""
    found, components = posterior.get_configuration(), window.model[1]
    gain = gain_at(sources, found.sources, found.positions)
    residual, rival = window.residual(gain, found.moments / window.unit), -np.inf
    if options.moment_std == "auto":  # A poor choice of it would count against the dipoles.
        # It is taken per loud component, as the rival gains a little from every one.
        rival = rival_evidence - posterior.log_evidence
        rival /= np.count_nonzero(components.penalty < 0) or len(components.penalty)
    measured, left = (sources.modes.rotation @ part for part in (window.white, residual))
    count, loudness, doubts = posterior.n_dipoles, sources.modes.loudness, []
    has_replicates = segment.deviations is not None
    # Replicates can show that even a loud wave is noise.
    if options.n_dipoles != 0 and (count or not has_replicates):
        doubts += fit_doubts(measured, left, loudness, window.noise_power, count, rival)
    doubts += drift_doubts(window.centred, window.quiet, segment.window)
    doubts += [OFFSET_NOTE] * window.has_offset
    return replace(
        posterior,
        n_effective_samples=window.count_independent_samples(),
        n_components=len(components.data),
        background=window.excess_background(residual),
        gain_error=window.rough_error(residual),
        warnings=(*posterior.warnings, *doubts),
    )
