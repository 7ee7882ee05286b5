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


def _draw_islands(
    model: DipoleModel,
    run: Run[Population],
    n_particles: int,
    rng: np.random.Generator,
    is_long: bool,
) -> list[_Island]:
    """Go on with each particle as a Markov chain, until there are `n_particles` states in all.

    The run's particles are moved in place.
    """
    n_states, chains = -(-n_particles // len(run.weights)), run.state
    rounds = [0] + [1] * (n_states - 1)
    if is_long:
        total = LONG_ROUNDS * max(count_sources(chains).mean(), 1)
        rounds = [max(round(total / n_states), 2)] * n_states
    states, values = [], []
    for n_done, n_rounds in enumerate(rounds):
        if is_long and not n_done % STATES_PER_GUIDE:
            model.follow_residual(chains, run.weights, 1.0, rng)
        values.append(model.sweep(chains, 1.0, n_rounds, rng)[1])
        states.append(Population(*(field.copy() for field in chains)))
    draws, log_likelihood = _join(states), np.concatenate(values)
    weights = np.tile(run.weights, len(states))
    places = np.arange(len(weights)).reshape(len(states), N_ISLANDS, -1)
    islands = []
    for island, log_evidence in enumerate(run.log_evidences):
        rows = places[:, island].ravel()
        own = weights[rows] / weights[rows].sum()
        islands.append(_Island(model.select(draws, rows), own, log_likelihood[rows], log_evidence))
    return islands


def _weigh(islands: list[_Island]) -> Array:
    """Return equal weights, but for islands that have missed the posterior's main mode.

    Weighing by the evidence alone would leave a single island, as its estimate is noisy.
    """
    evidence = np.array([island.log_evidence for island in islands])
    fit = np.array([np.median(island.log_likelihood) for island in islands])
    lag = np.minimum(evidence.max() - evidence, fit[evidence.argmax()] - fit)
    weights = np.exp(-(lag - LARGEST_LAG).clip(0))
    return weights / weights.sum()


def _source_positions(model: DipoleModel, state: Population) -> Array:
    """Return the positions (n_particles, n_places, 3) of the sources in m, and else NaN."""
    n_places = max(int(state.count.max()), 1)
    used = (np.arange(n_places) < state.count[:, None]) & (state.roles[:, :n_places] == SOURCE)
    cells = model.grid.coords[state.points[:, :n_places] * used] + state.marks[:, :n_places, :3]
    return np.where(used[..., None], cells * model.grid.spacing, np.nan)


def _monte_carlo_error(model: DipoleModel, islands: list[_Island]) -> float:
    """Return the standard error of the count's probability or of a typical dipole's, if larger."""
    shares = _weigh(islands)
    n_free = 1 / (shares @ shares) - 1
    if n_free < 0.5:  # One island has all the weight, and nothing to be compared with.
        return 0.5

    def variance(chances: Array) -> Array:
        return shares @ (chances - shares @ chances) ** 2 / n_free

    n_counts = len(model.problem.prior.log_count)
    counts = np.array([np.bincount(count_sources(i.state), i.weights, n_counts) for i in islands])
    of_count = variance(counts[:, (shares @ counts).argmax()])

    positions = [_source_positions(model, island.state) for island in islands]
    owners = np.searchsorted(np.cumsum(shares), (np.arange(N_COMPARED) + 0.5) / N_COMPARED)
    probes = np.vstack([positions[k][-1 - j % len(positions[k])] for j, k in enumerate(owners)])
    probes = probes[np.isfinite(probes[:, 0])]
    if not len(probes):
        return float(np.sqrt(of_count))
    near = []
    for island, at in zip(islands, positions, strict=True):
        within = cdist(probes, at.reshape(-1, 3), "sqeuclidean") < DIPOLE_RADIUS**2
        near.append(within.reshape(len(probes), *at.shape[:2]).any(axis=2) @ island.weights)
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
    history, islands, error = run.history, [], np.inf
    if _count_lead(run) >= CLOSE_CALL:
        islands = _draw_islands(model, run, n_particles, rng, is_long=False)
        error = _monte_carlo_error(model, islands)
    for batch in range(MOST_BATCHES):
        if error < STEADY:
            break
        if batch:
            run = temper_batch(model, n_particles, rng, None)
        earlier = islands if batch else []  # The long run replaces the short one.
        islands = earlier + _draw_islands(model, run, n_particles, rng, is_long=True)
        error = _monte_carlo_error(model, islands)
    return Sample(_pool(model, islands, n_particles, history), error)
