"""The whole run: pose the problem, sample it, and gather the estimates."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from .common import Array
from .estimates.deferred import derive
from .estimates.doubts import drift_doubts, fit_doubts, sampler_doubts
from .estimates.estimator import Estimator, make_particles
from .estimates.inference import Inference
from .estimates.posterior import Posterior
from .estimates.strays import promote_strays
from .estimates.window import Window
from .model.errors import widespread_evidence
from .model.problem import pose_known, pose_unknown
from .model.segment import Segment
from .model.sources import Modes, Sources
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


class Outcome(NamedTuple):
    """A posterior, and by count the whitened gain (n_dipoles, n_orient, n_modes) of its dipoles."""

    posterior: Posterior
    gains: Mapping[int, Array]

    def complete(self) -> "Outcome":
        """Return it with plain dicts, in which the estimates for every count are made."""
        posterior = replace(
            self.posterior,
            configurations=dict(self.posterior.configurations),
            assessments=dict(self.posterior.assessments),
        )
        return Outcome(posterior, dict(self.gains))


def fit(
    sources: Sources,
    segment: Segment,
    options: Options,
    rng: np.random.Generator,
    threads: Threads,
    progress: Progress | None = None,
) -> Outcome:
    """Fit the window of a segment."""
    white = sources.whitener @ segment.data / segment.noise_std
    window = Window(white[:, segment.window].copy(), segment.noise_std, segment.in_time)
    if not np.any(window.white**2):
        raise ValueError("The data are all zero in the window. Check the window and the channels.")
    scaled, space = options, sources.space
    if options.moment_std != "auto":
        scaled = replace(options, moment_std=options.moment_std / window.unit)

    inference = None
    if options.noise_model == "fixed":
        threads.finish()
        problem = pose_known(sources, window.white, scaled, threads)
    else:
        deviations = segment.deviations
        if deviations is not None:
            deviations = (sources.whitener / segment.noise_std) @ deviations
        inference = Inference(sources.modes, segment._replace(data=white, deviations=deviations))
        threads.finish()  # The gain was being whitened meanwhile.
        window, problem = inference.window, pose_unknown(sources, *inference.model, scaled, threads)

    model = DipoleModel(problem, space.grid, threads)
    run, error = sample(model, options.n_particles, rng, progress, few_chains=window.is_inferred)

    if inference:
        get_rival = threads.start(partial(widespread_evidence, *inference.model))
    if options.n_dipoles is not None or count_sources(run.state).max() == options.max_dipoles:
        run = run._replace(state=promote_strays(run.state, sources, window.white))
    particles = make_particles(run, space, options.max_dipoles)
    estimator = Estimator(sources, window, options, problem.off_grid, problem.mirror)
    estimates = estimator.estimate(sources, particles)
    n_times = window.white.shape[1]
    posterior = Posterior(
        particles,
        run.history,
        derive(estimates, attrgetter("configuration")),
        n_effective_samples=float(n_times),
        n_components=n_times,
        background=0.0,
        gain_error=0.0,
        warnings=tuple(sampler_doubts(particles, error, options, space.weights)),
        assessments=derive(estimates, attrgetter("assessment")),
        monte_carlo_error=error,
        position_error=estimator.position_error,
    )
    likeliest = estimates[posterior.n_dipoles]
    if inference:
        residual = window.residual(likeliest.gain, likeliest.configuration.moments / window.unit)
        rival = get_rival()
        posterior = _add_noise_report(
            posterior, sources.modes, inference, segment, options, residual, rival
        )
    return Outcome(posterior, derive(estimates, attrgetter("gain")))


def _add_noise_report(
    posterior: Posterior,
    modes: Modes,
    inference: Inference,
    segment: Segment,
    options: Options,
    residual: Array,
    rival_evidence: float,
) -> Posterior:
    """Add what the default model learnt of the noise, and its doubts about what is left."""
    window, components, rival = inference.window, inference.window.components, -np.inf
    if options.moment_std == "auto":  # A poor choice of it would count against the dipoles.
        # It is taken per loud component, as the rival gains a little from every one.
        rival = rival_evidence - posterior.log_evidence
        rival /= np.count_nonzero(components.penalty < 0) or len(components.penalty)
    measured, left = (modes.rotation @ part for part in (window.white, residual))
    count, loudness, doubts = posterior.n_dipoles, modes.loudness, []
    has_replicates = segment.deviations is not None
    # Replicates can show that even a loud wave is noise.
    if options.n_dipoles != 0 and (count or not has_replicates):
        doubts += fit_doubts(measured, left, loudness, window.noise_power, count, rival)
    doubts += drift_doubts(inference.centred, inference.quiet, segment.window)
    doubts += [OFFSET_NOTE] * inference.has_offset
    return replace(
        posterior,
        n_effective_samples=inference.count_independent_samples(),
        n_components=len(components.data),
        background=inference.excess_background(residual),
        gain_error=inference.rough_error(residual),
        warnings=(*posterior.warnings, *doubts),
    )
