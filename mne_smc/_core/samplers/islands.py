"""Sample with independent populations, and go on until they agree.

Particles that descend from the same ancestors share their errors, so their spread cannot show the
Monte Carlo error. The spread between islands, which are never resampled together, does. If it is
large, the particles move on until they have forgotten their ancestors. If that is not enough, the
posterior has separate modes, and more islands are added.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ..common import Array
from ..kernels.state import SOURCE, Population
from ..model.assumptions import DIPOLE_RADIUS
from .dipoles import DipoleModel, count_sources
from .tempering import History, Progress, Run, temper

#: The islands that are tempered at a time, and the most such batches.
N_ISLANDS, MOST_BATCHES = 4, 3
#: A long run of the chains has this many rounds of moves for each dipole.
LONG_ROUNDS = 20
#: It renews the guide after so many of its states.
STATES_PER_GUIDE = 6
#: It comes first if the likeliest count leads the next by less than this probability.
CLOSE_CALL = 0.25
#: Sampling stops once the standard error of the stated probabilities is below this.
STEADY = 0.05
#: An island loses weight if its log evidence and log likelihood lag the best one's by more.
LARGEST_LAG = 5.0
#: Longer steps than the paper's: the guided moves, repeated until they settle, make up for them.
LONG_STEP_ESS_RATIO = (0.4, 0.49)
#: The share of the particles that are tempered as chains, for one dipole; and the fewest chains.
CHAIN_SHARE, FEWEST_CHAINS = 0.04, 56
#: The fewest where all particles are tempered, as each then gets fewer moves.
FEWEST_TEMPERED = 256
#: The islands are compared at the dipoles of so many particles.
N_COMPARED = 12


class Sample(NamedTuple):
    """The particles of all islands, and how far the islands disagree."""

    run: Run[Population]
    monte_carlo_error: float


class _Island(NamedTuple):
    """One island's draws from the posterior, whose weights sum to 1."""

    state: Population
    weights: Array
    log_likelihood: Array
    log_evidence: float
    typical_fit: float  # the median log likelihood
    counts: Array  # of each draw's sources
    positions: Array  # (n_places, n_draws, 3), of its sources in m, and else NaN


def _join(states: list[Population]) -> Population:
    return Population(*map(np.concatenate, zip(*states, strict=True)))


def _temper_chains(
    model: DipoleModel, n_particles: int, rng: np.random.Generator, progress: Progress | None
) -> Run[Population]:
    """Temper fewer particles than are asked for: the more, the more dipoles they find."""

    def count_chains(mean_count: float) -> int:
        return max(int(CHAIN_SHARE * n_particles * max(mean_count, 1) ** 0.7), FEWEST_CHAINS)

    def resize(state: Population) -> int:
        return count_chains(count_sources(state).mean())

    n_chains = count_chains(0)
    run = temper(model, n_chains, rng, LONG_STEP_ESS_RATIO, progress, resize, N_ISLANDS)
    return run._replace(history=run.history._replace(ess=run.history.ess * n_particles / n_chains))


def _temper_all(
    model: DipoleModel, n_particles: int, rng: np.random.Generator, progress: Progress | None
) -> Run[Population]:
    """Temper every particle, as the paper does."""
    n_chains = max(n_particles, FEWEST_TEMPERED)
    run = temper(model, n_chains, rng, LONG_STEP_ESS_RATIO, progress, n_islands=N_ISLANDS)
    return run._replace(history=run.history._replace(ess=run.history.ess * n_particles / n_chains))


def _count_lead(run: Run[Population]) -> float:
    """Return by how much probability the likeliest count leads the next."""
    second, first = np.sort(np.bincount(count_sources(run.state), run.weights, 2))[-2:]
    return float(first - second)


class _Chains:
    """A run's particles, which go on in place as Markov chains, and the states that they pass.

    There are as many states as make up `n_particles`, in blocks with a row per chain.
    """

    def __init__(self, model: DipoleModel, run: Run[Population], n_particles: int) -> None:
        self._model, self._run = model, run
        n_chains = len(run.weights)
        self._rows = np.arange(-(-n_particles // n_chains) * n_chains).reshape(-1, n_chains)
        self._states = model.select(run.state, self._rows.ravel() % n_chains)
        self._log_likelihood = np.tile(run.log_likelihood, len(self._rows))
        self._n_rounds = 0

    def _record(self, first: int, stop: int, n_rounds: int, rng: np.random.Generator) -> None:
        rows = slice(first * self._rows.shape[1], stop * self._rows.shape[1])
        states = Population(*(field[rows] for field in self._states))
        if len(states.count):
            scores = self._model.sweep(self._run.state, 1.0, n_rounds, rng, states)
            self._log_likelihood[rows] = scores[1:].ravel()

    def run_short(self, rng: np.random.Generator) -> None:
        """Keep the state after every round."""
        self._record(1, len(self._rows), 1, rng)
        self._n_rounds = len(self._rows) - 1

    def run_long(self, rng: np.random.Generator) -> None:
        """Keep states that lie several rounds apart, beginning with those of any short run."""
        run, n_states = self._run, len(self._rows)
        total = LONG_ROUNDS * max(count_sources(run.state).mean(), 1)
        stride = max(round(total / n_states), 2)
        kept = self._rows[stride : self._n_rounds + 1 : stride]
        for field in (*self._states, self._log_likelihood):
            field[: kept.size] = field[kept.ravel()]
        for first in range(len(kept), n_states, STATES_PER_GUIDE):
            self._model.follow_residual(run.state, run.weights, 1.0, rng)
            self._record(first, first + STATES_PER_GUIDE, stride, rng)

    def get_islands(self) -> list[_Island]:
        """Return each island's states."""
        by_island = self._rows.reshape(len(self._rows), N_ISLANDS, -1).swapaxes(0, 1)
        rows = by_island.reshape(N_ISLANDS, -1)
        weights, values = self._run.weights.take(rows, mode="wrap"), self._log_likelihood[rows]
        weights /= weights.sum(axis=1, keepdims=True)
        positions = _source_positions(self._model, self._states)
        parts = (
            [self._model.select(self._states, own) for own in rows],
            weights,
            values,
            self._run.log_evidences,
            np.median(values, axis=1),
            count_sources(self._states)[rows],
            [positions[:, own] for own in rows],
        )
        return list(map(_Island._make, zip(*parts, strict=True)))


def _weigh(islands: list[_Island]) -> Array:
    """Return equal weights, but for islands that have missed the posterior's main mode.

    Weighing by the evidence alone would leave a single island, as its estimate is noisy.
    """
    evidence = np.array([island.log_evidence for island in islands])
    fit = np.array([island.typical_fit for island in islands])
    lag = np.minimum(evidence.max() - evidence, fit[evidence.argmax()] - fit)
    weights = np.exp(-(lag - LARGEST_LAG).clip(0))
    return weights / weights.sum()


def _source_positions(model: DipoleModel, state: Population) -> Array:
    """Return the positions (n_places, n_particles, 3) of the sources in m, and else NaN."""
    n_places = max(int(state.count.max()), 1)
    places, rows = np.nonzero(
        (np.arange(n_places)[:, None] < state.count) & (state.roles.T[:n_places] == SOURCE)
    )
    cells = model.grid.coords[state.points[rows, places]] + state.marks[rows, places, :3]
    positions = np.full((n_places, len(state.count), 3), np.nan)
    positions[places, rows] = cells * model.grid.spacing
    return positions


def _monte_carlo_error(model: DipoleModel, islands: list[_Island]) -> float:
    """Return the standard error of the count's probability or of a typical dipole's, if larger."""
    shares = _weigh(islands)
    n_free = 1 / (shares @ shares) - 1
    if n_free < 0.5:  # One island has all the weight, and nothing to be compared with.
        return 0.5

    def variance(chances: Array) -> Array:
        return shares @ (chances - shares @ chances) ** 2 / n_free

    n_counts = len(model.problem.prior.log_count)
    counts = np.array([np.bincount(i.counts, i.weights, n_counts) for i in islands])
    of_count = variance(counts[:, (shares @ counts).argmax()])

    positions = [island.positions for island in islands]
    owners = np.searchsorted(np.cumsum(shares), (np.arange(N_COMPARED) + 0.5) / N_COMPARED)
    probes = np.vstack(
        [positions[k][:, -1 - j % len(islands[k].weights)] for j, k in enumerate(owners)]
    )
    probes = probes[np.isfinite(probes[:, 0])]
    if not len(probes):
        return float(np.sqrt(of_count))
    near = []
    for island, at in zip(islands, positions, strict=True):
        within = cdist(probes, at.reshape(-1, 3), "sqeuclidean") < DIPOLE_RADIUS**2
        near.append(within.reshape(len(probes), *at.shape[:2]).any(axis=1) @ island.weights)
    return float(np.sqrt(max(of_count, variance(np.array(near)).mean())))


def _pool(
    model: DipoleModel, islands: list[_Island], n_particles: int, history: History
) -> Run[Population]:
    """Return `n_particles` draws, evenly spaced within each island, and as many as its share."""
    weights = np.concatenate([island.weights * len(island.weights) for island in islands])
    log_likelihood = np.concatenate([island.log_likelihood for island in islands])
    sizes = np.array([len(island.weights) for island in islands])
    edges = np.cumsum(np.repeat(_weigh(islands) / sizes, sizes))[:-1]
    rows = np.searchsorted(edges, (np.arange(n_particles) + 0.5) / n_particles)
    state = model.select(_join([island.state for island in islands]), rows)
    evidences = np.array([island.log_evidence for island in islands])
    weights = weights[rows] + 1e-300
    return Run(state, weights / weights.sum(), log_likelihood[rows], history, evidences)


def sample(
    model: DipoleModel,
    n_particles: int,
    rng: np.random.Generator,
    progress: Progress | None = None,
    few_chains: bool = True,
) -> Sample:
    """Return particles from the posterior, with the history of the first batch of islands.

    With `few_chains`, the particles are successive states of fewer chains that were tempered.
    """
    temper_batch = _temper_chains if few_chains else _temper_all
    run = temper_batch(model, n_particles, rng, progress)
    history, chains, error = run.history, _Chains(model, run, n_particles), np.inf
    islands: list[_Island] = []
    if _count_lead(run) >= CLOSE_CALL:
        chains.run_short(rng)
        islands = chains.get_islands()
        error = _monte_carlo_error(model, islands)
    for batch in range(MOST_BATCHES):
        if error < STEADY:
            break
        if batch:
            chains = _Chains(model, temper_batch(model, n_particles, rng, None), n_particles)
        chains.run_long(rng)
        islands = islands[: batch * N_ISLANDS] + chains.get_islands()
        error = _monte_carlo_error(model, islands)
    return Sample(_pool(model, islands, n_particles, history), error)
