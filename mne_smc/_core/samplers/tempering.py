"""The adaptive tempering loop that drives every model (the paper's Section 2)."""

from collections.abc import Callable
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from ..common import Array
from .weights import effective_size, next_increment, normalize, systematic_resample

State = TypeVar("State")
Progress = Callable[[float], None]

#: The interval that the ratio of consecutive effective sample sizes has to fall in.
ESS_RATIO = (0.9, 0.99)


class Model(Protocol[State]):
    """What the loop needs of a model. Both drawing and moving also return log likelihoods."""

    def draw(self, n_particles: int, rng: np.random.Generator) -> tuple[State, Array]:
        """Draw particles from the prior."""

    def select(self, state: State, indices: Array) -> State:
        """Return copies of some particles."""

    def move(
        self, state: State, weights: Array, exponent: float, rng: np.random.Generator
    ) -> tuple[State, Array]:
        """Apply a Markov kernel that leaves prior times likelihood ** exponent unchanged.

        The particles' weights only serve to tune the kernel.
        """


class History(NamedTuple):
    """The course of the tempering, with one entry per iteration.

    Attributes
    ----------
    exponent : ndarray, shape (n_iterations,)
        The power of the likelihood, which rises to 1.
    ess : ndarray, shape (n_iterations,)
        The effective sample size before any resampling, out of ``n_particles``. Where fewer chains
        were tempered, it is scaled up in proportion.
    resampled : ndarray of bool, shape (n_iterations,)
        Whether the particles were resampled.
    log_evidence : ndarray, shape (n_iterations,)
        The log normalising constant of the tempered posterior.
    """

    exponent: Array
    ess: Array
    resampled: Array
    log_evidence: Array


class Run(NamedTuple, Generic[State]):
    """Weighted particles from the posterior, and how they were reached."""

    state: State
    weights: Array
    log_likelihood: Array
    history: History


def temper(
    model: Model[State],
    n_particles: int,
    rng: np.random.Generator,
    ess_ratio: tuple[float, float] = ESS_RATIO,
    progress: Progress | None = None,
    resize: Callable[[State], int] | None = None,
) -> Run[State]:
    """Carry particles from the prior to the posterior; `progress` is told each exponent.

    `resize` chooses, from the particles, how many there are to be after resampling.
    """
    state, log_likelihood = model.draw(n_particles, rng)
    if not np.isfinite(log_likelihood).any():
        raise ValueError("No draw from the prior has a finite likelihood; check the data's units.")
    log_weights = np.full(n_particles, -np.log(n_particles))
    exponent, log_evidence, steps = 0.0, 0.0, []
    while exponent < 1:
        limit = 1 - exponent
        increment = next_increment(log_weights, log_likelihood, limit, ess_ratio)
        exponent = 1.0 if increment == limit else exponent + increment

        log_weights, log_total = normalize(log_weights + increment * log_likelihood)
        log_evidence += log_total

        ess = effective_size(log_weights)
        share = ess / len(log_weights)
        resampled = share < 0.5
        if resampled:
            size = resize(state) if resize else n_particles
            state = model.select(state, systematic_resample(np.exp(log_weights), rng, size))
            log_weights = np.full(size, -np.log(size))

        state, log_likelihood = model.move(state, np.exp(log_weights), exponent, rng)
        steps.append((exponent, share * n_particles, resampled, log_evidence))
        if progress is not None:
            progress(exponent)
    history = History(*map(np.array, zip(*steps, strict=True)))
    return Run(state, np.exp(log_weights), log_likelihood, history)
