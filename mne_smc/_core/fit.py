"""Run the sampler on prepared sources, and gather the estimates."""

import numpy as np

from .common import Array, make_rng
from .estimates.estimator import Estimator, make_particles
from .estimates.locations import Particles, locate
from .estimates.posterior import Posterior
from .model.noise import Noise, infer_noise, sample_whitener
from .model.problem import make_problem
from .model.segment import Segment
from .model.sources import Sources, Space, gain_at
from .options import Options
from .samplers.dipoles import DipoleModel
from .samplers.tempering import Progress, temper
from .threads import Threads

#: Longer steps than the paper's: the guided moves, repeated until they settle, make up for them.
ESS_RATIO = (0.6, 0.7)
#: The size and the steps of the quick fit that tells gain errors from a strong response.
PILOT_PARTICLES, PILOT_ESS_RATIO = 100, (0.3, 0.5)
#: Fewer effective particles than this, or more mass on `max_dipoles` than this, earn a warning.
FEWEST_PARTICLES, PILE_UP = 20, 0.25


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
    segment: Segment,
    options: Options,
    rng: np.random.Generator,
    threads: Threads,
    progress: Progress | None = None,
) -> Posterior:
    """Fit the window of a segment."""
    noise_std = segment.noise_std
    data = segment.data[:, segment.window] / noise_std
    if not np.any((sources.whitener @ data[:, np.abs(data).max(axis=0).argmax()]) ** 2):
        raise ValueError("The data are all zero in the window. Check the window and the channels.")
    space = sources.space

    def pilot(noise: Noise) -> Array:
        # Its seed is fixed, so that the noise model depends on the data alone.
        problem = make_problem(sources, data, noise, noise_std, options, threads)
        model = DipoleModel(problem.likelihood, space.grid, problem.prior, threads)
        draft = make_particles(temper(model, PILOT_PARTICLES, make_rng(0), PILOT_ESS_RATIO), space)
        count = int(np.bincount(draft.n_dipoles, draft.weights).argmax())
        found = locate(draft, count, space.positions, problem.off_grid)
        return gain_at(sources, found.sources, found.positions).reshape(-1, len(sources.whitener))

    noise = infer_noise(sources, data, pilot) if options.noise_model == "auto" else None
    problem = make_problem(sources, data, noise, noise_std, options, threads)
    model = DipoleModel(problem.likelihood, space.grid, problem.prior, threads)
    run = temper(model, options.n_particles, rng, ESS_RATIO, progress)

    particles = make_particles(run, space)
    background = float(run.weights @ problem.levels[run.state.level])
    rewhitener = sample_whitener(sources, noise, data, background) if noise else None
    estimator = Estimator(sources, data, noise_std, options, rewhitener, problem.off_grid)
    configurations = estimator.configure_all(particles)
    return Posterior(
        particles,
        run.history,
        configurations,
        n_effective_samples=noise.n_effective if noise else float(data.shape[1]),
        n_components=int(problem.likelihood.n_samples),
        background=background,
        gain_error=noise.gain_error if noise else 0.0,
        warnings=tuple(_diagnose(particles, model.settled, options, space)),
        assessments={count: estimator.assess(found) for count, found in configurations.items()},
    )
