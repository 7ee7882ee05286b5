"""The semi-analytic dipole model, as the tempering loop sees it."""

import numpy as np

from ..common import Array, isolated
from ..kernels.likelihood import Likelihood, make_stack
from ..kernels.moves import Schedule, Target, scan, sweep
from ..kernels.proposals import Guide
from ..kernels.state import Grid, Population, Prior
from ..model.prior import draw_population
from ..threads import Threads

#: The guide is refreshed once in this many sweeps, and at the posterior in every other one.
GUIDE_INTERVAL = 3
#: The share of guided proposals that come from the prior, so that no point is out of reach.
GUIDE_FLOOR = 0.25
#: Sweeps repeat while one raises the mean tempered log likelihood by more than this.
SETTLED = 0.45
MAX_SWEEPS = 30
#: The fewest sweeps at the posterior itself, where faint dipoles only begin to pay.
FINAL_SWEEPS = 5
#: The fewest while the likeliest count leads the next by less than a probability of a half.
CLOSE_CALL_SWEEPS = 12
#: The rounds of moves in a sweep; few long sweeps keep the threads busier than many short ones.
#: The paper's model has only points to move, and needs but one round.
ROUNDS = 4


def _required_sweeps(population: Population, weights: Array, exponent: float) -> int:
    if exponent < 1:
        return 1
    second, first = np.sort(np.bincount(population.count, weights, 2))[-2:]
    return CLOSE_CALL_SWEEPS if first - second < 0.5 else FINAL_SWEEPS


def _has_settled(before: Array, after: Array, weights: Array, exponent: float) -> bool:
    """Tell whether the mean tempered log likelihood rose by little, beyond Monte Carlo error."""
    alive = np.isfinite(before)
    rise, weights = exponent * (after[alive] - before[alive]), weights[alive]
    mean = weights @ rise
    return bool(mean < SETTLED + 2 * np.linalg.norm(weights * (rise - mean)))


class DipoleModel:
    """Draws and moves configurations of dipoles whose moments are integrated out."""

    def __init__(
        self,
        likelihood: Likelihood,
        grid: Grid,
        prior: Prior,
        threads: Threads,
        schedule: Schedule | None = None,
    ) -> None:
        self.likelihood, self.grid, self.prior = likelihood, grid, prior
        self.schedule = schedule or Schedule()
        self._threads = threads
        self._scratch = [
            (make_stack(likelihood, len(prior.log_count) - 1), isolated((1,), np.uint64))
            for _ in range(threads.count)
        ]
        self._weights = np.exp(prior.log_weight)
        self._leads = self._weights.copy()
        self._guide = self._make_guide()
        self._n_rounds = ROUNDS if prior.off_grid or prior.strength_rate else 1
        self._n_sweeps = 0
        self.settled = True

    def draw(self, n_particles: int, rng: np.random.Generator) -> tuple[Population, Array]:
        """Draw particles from the prior."""
        population = draw_population(self.prior, n_particles, rng)
        return population, self.sweep(population, 0.0, 0, rng)[1]

    def select(self, state: Population, indices: Array) -> Population:
        """Return copies of some particles."""
        return Population(*(field.take(indices, axis=0) for field in state))

    def move(
        self, state: Population, weights: Array, exponent: float, rng: np.random.Generator
    ) -> tuple[Population, Array]:
        """Sweep until the particles stop climbing, as they do after finding a new source."""
        state = Population(*(field.copy() for field in state))
        for n_done in range(1, MAX_SWEEPS + 1):
            if self._n_sweeps % (GUIDE_INTERVAL if exponent < 1 else 2) == 0:
                self.follow_residual(state, weights, exponent, rng)
            self._n_sweeps += 1
            before, after = self.sweep(state, exponent, self._n_rounds, rng)
            self.settled = _has_settled(before, after, weights, exponent)
            if self.settled and n_done >= _required_sweeps(state, weights, exponent):
                break
        return state, after

    def sweep(
        self, population: Population, exponent: float, n_rounds: int, rng: np.random.Generator
    ) -> Array:
        """Move particles in place; return their log likelihoods before and after, as two rows."""
        n_particles = len(population.count)
        target = Target(self.likelihood, self.grid, self.prior, self._guide, float(exponent))
        seeds = rng.integers(2**64, size=n_particles, dtype=np.uint64)
        values = np.empty((2, n_particles))

        def task(thread: int, queue: Array) -> None:
            scratch = self._scratch[thread]
            sweep(target, self.schedule, n_rounds, population, seeds, values, scratch, queue)

        self._threads.share(task, n_particles, batch=2000)
        return values

    def follow_residual(
        self, population: Population, weights: Array, exponent: float, rng: np.random.Generator
    ) -> None:
        """Steer the guide to where one more dipole would explain a random particle's residual.

        Every other time one of its dipoles is left out first. That marks the sources already
        found, for the particles that lack them.
        """
        base = self.select(population, rng.choice(len(weights), 1, p=weights))
        strength = 1.0 if self.prior.strength_rate else 0.0
        if base.count[0] and rng.random() < 0.5:
            base.count[0] -= 1  # A sweep leaves the dipoles in random order.
            strength = base.marks[0, base.count[0], 3]
        scores = np.empty(len(self._leads))

        def task(thread: int, queue: Array) -> None:
            scan(
                self.likelihood, self.grid, base, strength, scores, self._scratch[thread][0], queue
            )

        self._threads.share(task, len(scores), batch=100_000)
        usable = np.isfinite(scores) & (self._weights > 0)
        if usable.any():
            scores = np.where(usable, scores - scores.max(where=usable, initial=-np.inf), 0.0)
            # Other particles have other residuals, so the map is kept from getting too sharp.
            sharpness = min(exponent, 15 * np.count_nonzero(usable) / max(-scores.sum(), 1e-12))
            lead = np.exp(np.maximum(sharpness * scores, -50)) * self._weights * usable
            self._leads = 0.7 * self._leads + 0.3 / lead.sum() * lead
            self._guide = self._make_guide()

    def _make_guide(self) -> Guide:
        chance = GUIDE_FLOOR * self._weights + (1 - GUIDE_FLOOR) * self._leads
        return Guide(np.cumsum(chance), np.log(chance + 1e-300))
