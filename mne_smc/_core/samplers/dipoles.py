"""The semi-analytic dipole model, as the tempering loop sees it."""

import numpy as np

from ..common import Array
from ..kernels.moves import Schedule
from ..kernels.state import SOURCE, Grid, Population
from ..model.prior import draw_population
from ..model.problem import Problem
from ..threads import Threads
from .guide import Scans
from .runner import Runner

#: The guide is refreshed once in this many rounds, or in that many at the posterior itself.
GUIDE_INTERVAL, FINAL_GUIDE_INTERVAL = 5, 3
#: Sweeps repeat while one raises the mean tempered log likelihood by more than this.
SETTLED = 0.45
MAX_SWEEPS = 30
#: The fewest sweeps at the posterior itself, where faint dipoles only begin to pay.
FINAL_SWEEPS = 3
#: The rounds of moves in a sweep. The paper's model has only points to move, and needs but one.
ROUNDS = 3


def count_sources(population: Population) -> Array:
    """Return each particle's number of dipoles that are no satellites."""
    used = np.arange(population.roles.shape[1]) < population.count[:, None]
    return (used & (population.roles == SOURCE)).sum(axis=1)


def _is_rising(before: Array, after: Array, weights: Array, margin: float) -> bool:
    """Tell whether the particles' mean of something rose by a margin, beyond Monte Carlo error."""
    alive = np.isfinite(before)
    rise, weights = after[alive] - before[alive], weights[alive]
    mean = weights @ rise
    return bool(mean > margin + 2 * np.linalg.norm(weights * (rise - mean)))


def _rates(schedule: Schedule, problem: Problem) -> Array:
    """Return how often to try each move, leaving out those that have nothing to change."""
    prior, n_components = problem.prior, len(problem.likelihood.data)
    has_pairs = len(problem.mirror.image) > 0
    return np.array(
        schedule._replace(
            # In the default model, which has satellites, each component can lack a dipole.
            birth_death=schedule.birth_death * (1 + n_components / 2 * (prior.width > 0)),
            satellite_birth_death=schedule.satellite_birth_death * (prior.width > 0),
            pair_birth_death=schedule.pair_birth_death * has_pairs,
            unfold_fold=schedule.unfold_fold * has_pairs,
            toggle=schedule.toggle * (prior.off_grid > 0),
            local=schedule.local * (1 if prior.off_grid else 0.5),
            component=schedule.component * (n_components - 1) / 2,
            strength=schedule.strength * (prior.strength_rate > 0),
            role=schedule.role * (prior.width > 0),
            trade=schedule.trade * (prior.width > 0),
            level=schedule.level * n_components * (prior.log_level.size > 1),
        )
    )


class DipoleModel:
    """Draws and moves configurations of dipoles whose moments are integrated out."""

    def __init__(
        self, problem: Problem, grid: Grid, threads: Threads, schedule: Schedule | None = None
    ) -> None:
        self.problem, self.grid = problem, grid
        self._rates = _rates(schedule or Schedule(), problem)
        self._runner = Runner(problem, grid, threads)
        likelihood, prior = problem.likelihood, problem.prior
        weights, n_components = np.exp(prior.log_weight), len(likelihood.data)
        self._scans = Scans(problem.patches, weights, problem.mirror, n_components)
        self._guide = self._scans.make_guide()
        self.n_rounds = ROUNDS if prior.off_grid or prior.strength_rate or prior.width else 1
        self._guide_age, self._n_guides = GUIDE_INTERVAL, 0

    def draw(self, n_particles: int, rng: np.random.Generator) -> tuple[Population, Array]:
        """Draw particles from the prior."""
        population = draw_population(self.problem.prior, n_particles, rng)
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
            is_fresh = exponent == 1 and n_done <= FINAL_SWEEPS
            if self._guide_age >= (FINAL_GUIDE_INTERVAL if is_fresh else GUIDE_INTERVAL):
                self.follow_residual(state, weights, exponent, rng)
            self._guide_age += self.n_rounds
            counts = state.count.copy()
            before, after = self.sweep(state, exponent, self.n_rounds, rng)
            settled = not _is_rising(exponent * before, exponent * after, weights, SETTLED)
            # A faint source that few particles have found hardly moves the mean likelihood.
            growing = exponent == 1 and _is_rising(counts, state.count, weights, 0.0)
            if settled and not growing and (exponent < 1 or n_done >= FINAL_SWEEPS):
                break
        return state, after

    def sweep(
        self,
        population: Population,
        exponent: float,
        n_rounds: int,
        rng: np.random.Generator,
        states: Population | None = None,
    ) -> Array:
        """Move particles in place; return their log likelihoods before and after, as rows.

        If there are `states`, the sweep is repeated until it has filled them, a block each time.
        """
        seeds = rng.integers(2**64, size=len(population.count), dtype=np.uint64)
        states = population if states is None else states
        return self._runner.sweep(
            population, self._guide, exponent, self._rates, n_rounds, seeds, states
        )

    def follow_residual(
        self, population: Population, weights: Array, exponent: float, rng: np.random.Generator
    ) -> None:
        """Steer the guide, in each component, by the residual of a random particle.

        Every other time one of its dipoles is left out first. That marks the sources already
        found, for the particles that lack them. The two kinds alternate, as the islands share the
        guide, and a run of one kind would mislead them all.
        """
        n_components = population.level.shape[1]
        drawn = np.atleast_1d(rng.choice(len(weights), n_components, p=weights))
        for component, particle in enumerate(drawn):
            base = self.select(population, np.array([particle]))
            strength = 1.0 if self.problem.prior.strength_rate else 0.0
            if base.count[0] and (self._n_guides + component) % 2:
                base.count[0] -= 1  # A sweep leaves the dipoles in random order.
                strength = base.marks[0, base.count[0], 3]
            for kind, points in self._scans.points.items():
                scores = self._runner.scan(base, component, strength, points)
                self._scans.learn(kind, component, scores, exponent)
        self._guide = self._scans.make_guide()
        self._guide_age, self._n_guides = 0, self._n_guides + 1
