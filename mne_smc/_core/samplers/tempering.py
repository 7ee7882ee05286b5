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
    log_evidences: Array  # of each island; their particles follow each other in equal blocks


def _resample_islands(log_weights: Array, size: int, rng: np.random.Generator) -> Array:
    """Return the indices of `size` survivors on each island, which has a row of log weights."""
    survivors = np.array([systematic_resample(row, rng, size) for row in np.exp(log_weights)])
    return (survivors + log_weights.shape[1] * np.arange(len(log_weights))[:, None]).ravel()


def temper(
    model: Model[State],
    n_particles: int,
    rng: np.random.Generator,
    ess_ratio: tuple[float, float] = ESS_RATIO,
    progress: Progress | None = None,
    resize: Callable[[State], int] | None = None,
    n_islands: int = 1,
) -> Run[State]:
    """Carry particles from the prior to the posterior; `progress` is told each exponent.

    `resize` chooses, from the particles, how many there are to be after resampling. The particles
    form islands of equal size, which share the exponents but are weighted and resampled apart.
    """
    size = -(-n_particles // n_islands)
    state, log_likelihood = model.draw(n_islands * size, rng)
    if not np.isfinite(log_likelihood.reshape(n_islands, size)).any(axis=1).all():
        raise ValueError("No draw from the prior has a finite likelihood; check the data's units.")
    log_weights, log_evidences = np.full((n_islands, size), -np.log(size)), np.zeros(n_islands)
    exponent, steps = 0.0, []
    while exponent < 1:
        limit, by_island = 1 - exponent, log_likelihood.reshape(log_weights.shape)
        relative = by_island - by_island.max(axis=1, keepdims=True)
        increment = next_increment(log_weights.ravel(), relative.ravel(), limit, ess_ratio)
        exponent = 1.0 if increment == limit else exponent + increment

        log_weights, log_totals = normalize(log_weights + increment * by_island)
        log_evidences += log_totals

        share = effective_size(log_weights.ravel()) / log_weights.size
        resampled = share < 0.5
        if resampled:
            size = -(-resize(state) // n_islands) if resize else size
            state = model.select(state, _resample_islands(log_weights, size, rng))
            log_weights = np.full((n_islands, size), -np.log(size))

        weights = np.exp(log_weights).ravel() / n_islands
        state, log_likelihood = model.move(state, weights, exponent, rng)
        log_evidence = np.logaddexp.reduce(log_evidences) - np.log(n_islands)
        steps.append((exponent, share * n_particles, resampled, log_evidence))
        if progress is not None:
            progress(exponent)
    history = History(*map(np.array, zip(*steps, strict=True)))
    return Run(state, weights, log_likelihood, history, log_evidences)
