"""The full SMC sampler that the paper compares against: it samples the moments too."""

import numpy as np

from ..common import Array
from ..kernels.state import Population
from ..model.prior import count_prior, draw_population, make_prior
from ..model.sources import Sources
from ..options import Options

#: The paper's chances of proposing a birth and a death.
BIRTH_CHANCE, DEATH_CHANCE = 1 / 3, 1 / 20

FullState = tuple[Population, Array]  # with moments, (n_particles, max_dipoles, n_orient)


class FullModel:
    """Dipoles and their moments for one topography. Unused places hold a moment of zero."""

    def __init__(self, sources: Sources, topography: Array, options: Options) -> None:
        self.gain = sources.gain[..., : len(topography)].astype(float)
        self.grid, self.topography = sources.space.grid, topography
        self.moment_std = float(options.moment_std)
        log_count = count_prior(options.poisson_mean, options.max_dipoles)
        self.prior = make_prior(log_count, sources.space.weights)

    def draw(self, n_particles: int, rng: np.random.Generator) -> tuple[FullState, Array]:
        """Draw particles from the prior."""
        population = draw_population(self.prior, n_particles, rng)
        moments = rng.normal(0, self.moment_std, (*population.points.shape, self.gain.shape[1]))
        moments[np.arange(moments.shape[1]) >= population.count[:, None]] = 0
        return (population, moments), self._log_likelihood(self._residual(population, moments))

    def select(self, state: FullState, indices: Array) -> FullState:
        """Return copies of some particles."""
        return Population(*(field[indices] for field in state[0])), state[1][indices]

    def move(
        self, state: FullState, weights: Array, exponent: float, rng: np.random.Generator
    ) -> tuple[FullState, Array]:
        """Try a birth or a death, then another point and another moment for each dipole."""
        population, moments = state = self.select(state, np.arange(len(state[1])))
        residual = self._residual(population, moments)
        step = _Step(self, state, residual, exponent, rng)
        choice = rng.random(len(moments))
        step.give_birth(
            np.flatnonzero((choice < BIRTH_CHANCE) & (population.count < moments.shape[1]))
        )
        step.kill(np.flatnonzero((choice > 1 - DEATH_CHANCE) & (population.count > 0)))
        for place in range(population.count.max()):
            rows = np.flatnonzero(population.count > place)
            step.hop(rows, place)
            step.nudge(rows, place)
        return state, self._log_likelihood(residual)

    def field(self, points: Array, moments: Array) -> Array:
        """Return the field of one dipole per row."""
        return np.einsum("pa,pam->pm", moments, self.gain[points])

    def _residual(self, population: Population, moments: Array) -> Array:
        residual = np.tile(self.topography, (len(moments), 1))
        for place in range(population.count.max()):
            residual -= self.field(population.points[:, place], moments[:, place])
        return residual

    def _log_likelihood(self, residual: Array) -> Array:
        return -0.5 * ((residual**2).sum(axis=1) + residual.shape[1] * np.log(2 * np.pi))


class _Step:
    """Metropolis-Hastings moves, in place, of the particles in some rows."""

    def __init__(
        self,
        model: FullModel,
        state: FullState,
        residual: Array,
        exponent: float,
        rng: np.random.Generator,
    ) -> None:
        self.model, self.residual, self.exponent, self.rng = model, residual, exponent, rng
        (self.count, self.points, *_), self.moments = state

    def _try(
        self, rows: Array, place: Array | int, points: Array, moments: Array, ratio: Array
    ) -> Array:
        """Propose another dipole in one place of each row; return the rows that accept it."""
        places = np.broadcast_to(place, rows.shape)
        old = self.residual[rows]
        new = old + self.model.field(self.points[rows, places], self.moments[rows, places])
        new -= self.model.field(points, moments)
        gain = 0.5 * ((old**2).sum(axis=1) - (new**2).sum(axis=1))
        accept = -self.rng.exponential(size=len(rows)) < self.exponent * gain + ratio
        rows, places = rows[accept], places[accept]
        self.points[rows, places], self.moments[rows, places] = points[accept], moments[accept]
        self.residual[rows] = new[accept]
        return rows

    def _unless_occupied(self, rows: Array, points: Array, ratio: Array) -> Array:
        used = np.arange(self.points.shape[1]) < self.count[rows, None]
        return np.where((used & (self.points[rows] == points[:, None])).any(axis=1), -np.inf, ratio)

    def _birth_ratio(self, count: Array) -> Array:
        """Return the log ratio of a birth after `count` dipoles, drawn from the priors."""
        log_size = self.model.prior.log_size[:, 0]
        return (
            log_size[count + 1]
            - log_size[count]
            + np.log(DEATH_CHANCE / BIRTH_CHANCE / (count + 1))
        )

    def give_birth(self, rows: Array) -> None:
        count, weights = self.count[rows], np.exp(self.model.prior.log_weight)
        points = self.rng.choice(len(weights), len(rows), p=weights)
        moments = self.rng.normal(0, self.model.moment_std, (len(rows), self.moments.shape[2]))
        ratio = self._unless_occupied(rows, points, self._birth_ratio(count))
        self.count[self._try(rows, count, points, moments, ratio)] += 1

    def kill(self, rows: Array) -> None:
        last = self.count[rows] - 1
        victim = self.rng.integers(last + 1)
        for field in (self.points, self.moments):
            field[rows, last], field[rows, victim] = field[rows, victim], field[rows, last]
        nothing = np.zeros_like(self.moments[rows, last])
        ratio = -self._birth_ratio(last)
        self.count[self._try(rows, last, self.points[rows, last], nothing, ratio)] -= 1

    def hop(self, rows: Array, place: int) -> None:
        grid, log_weight = self.model.grid, self.model.prior.log_weight
        start = self.points[rows, place]
        pick = (grid.hop[start].cumsum(axis=1) > self.rng.random((len(rows), 1))).argmax(axis=1)
        end = grid.neighbors[start, pick]
        back = (grid.hop[end] * (grid.neighbors[end] == start[:, None])).sum(axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = np.log(back / grid.hop[start, pick]) + log_weight[end] - log_weight[start]
        self._try(
            rows, place, end, self.moments[rows, place], self._unless_occupied(rows, end, ratio)
        )

    def nudge(self, rows: Array, place: int) -> None:
        points, old = self.points[rows, place], self.moments[rows, place]
        variance = self.model.moment_std**2
        # Steps as wide as the tempered posterior along each axis.
        precision = self.exponent * (self.model.gain[points] ** 2).sum(axis=2) + 1 / variance
        new = old + self.rng.normal(size=old.shape) / np.sqrt(precision)
        self._try(rows, place, points, new, 0.5 * (old**2 - new**2).sum(axis=1) / variance)
