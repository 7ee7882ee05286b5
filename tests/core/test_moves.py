"""Every move, on its own, leaves the prior and an enumerated posterior unchanged."""

import numpy as np
import pytest
from oracle import POSITIONS, enumerate_paper, enumerate_sets, make_toy, prepare
from scipy import stats
from scipy.special import softmax

from mne_smc._core.kernels.moves import Schedule
from mne_smc._core.kernels.state import Population
from mne_smc._core.model.prior import draw_population
from mne_smc._core.model.problem import make_problem
from mne_smc._core.options import Options
from mne_smc._core.samplers.dipoles import DipoleModel
from mne_smc._core.threads import Threads

N = 20_000
WEIGHTS = np.array([1.0, 2.0, 0.5, 1.0, 0.0, 3.0, 1.0])
#: With some 150 checks, a correct sampler fails one by chance less than once in 500 seeds.
ALPHA = 1e-5


def only(move):
    return Schedule(**{name: float(name == move) for name in Schedule._fields})


def run(move, sources, problem, population, exponent):
    """Apply one kind of move many times, with a guide that is far from uniform."""
    rng = np.random.default_rng(1)
    before = Population(*(field.copy() for field in population))
    with Threads(2) as threads:
        model = DipoleModel(
            problem.likelihood, sources.space.grid, problem.prior, threads, only(move)
        )
        for _ in range(4):
            model.follow_residual(population, np.full(N, 1 / N), 1.0, rng)
        model.sweep(population, exponent, 12, rng)

    def fingerprint(state):
        used = np.arange(state.points.shape[1]) < state.count[:, None]
        return ((state.points**2 + 1 + state.marks.sum(axis=2)) * used).sum(axis=1) + state.level

    assert np.mean(~np.isclose(fingerprint(before), fingerprint(population))) > 0.05


def assert_follows(draws, chances):
    observed, expected = np.bincount(draws, minlength=len(chances)), chances * len(draws)
    rare = expected < 10
    if expected[rare].any():
        observed, expected = (np.r_[x[~rare], x[rare].sum()] for x in (observed, expected))
    assert stats.chisquare(observed[expected > 0], expected[expected > 0]).pvalue > ALPHA


def set_numbers(population, sets):
    numbers = {points: number for number, points in enumerate(sets)}
    pairs = zip(population.count, population.points, strict=True)
    return [numbers[tuple(sorted(points[:count]))] for count, points in pairs]


def toy_problem(max_dipoles=3):
    gain, data = make_toy()
    sources = prepare(gain, weights=WEIGHTS)
    with Threads() as threads:
        options = Options(1.0, "fixed", 1.0, max_dipoles)
        return sources, make_problem(sources, data, None, 1.0, options, threads)


@pytest.mark.parametrize("max_dipoles", [1, 3, 6])
def test_draws_from_the_prior(max_dipoles):
    sets, log_prior = enumerate_sets(WEIGHTS, 1.0, max_dipoles)
    population = draw_population(toy_problem(max_dipoles)[1].prior, N, np.random.default_rng(0))
    assert_follows(set_numbers(population, sets), np.exp(log_prior))


@pytest.mark.parametrize("move", ["birth_death", "split_merge", "local", "jump"])
@pytest.mark.parametrize("exponent", [0.0, 1.0])
def test_move_keeps_the_enumerated_distribution(move, exponent):
    sources, problem = toy_problem()
    assert not sources.space.grid.hop[-1].any()
    sets, log_joint = enumerate_paper(*make_toy(), WEIGHTS)
    chances = softmax(log_joint if exponent else enumerate_sets(WEIGHTS, 1.0, 3)[1])
    drawn = np.random.default_rng(0).choice(len(sets), N, p=chances)
    points = np.array([[*s, 0, 0, 0][:3] for s in sets])[drawn]
    count = np.array([len(s) for s in sets])[drawn]
    population = Population(count, points, np.zeros((N, 3, 4)), np.zeros(N, int))
    run(move, sources, problem, population, exponent)
    assert_follows(set_numbers(population, sets), chances)


@pytest.mark.parametrize("move", Schedule._fields)
@pytest.mark.parametrize("jitter", [0.0, 0.002])
def test_move_keeps_the_prior_of_the_full_model(move, jitter):
    rng = np.random.default_rng(0)
    positions = 0.006 * np.mgrid[:3, :3, :3].reshape(3, -1).T + rng.normal(0, jitter, (27, 3))
    positions = np.vstack([positions, POSITIONS[-1]])
    weights = rng.uniform(0.3, 1, 28)
    sources = prepare(rng.normal(size=(8, 84)), positions, weights)
    with Threads() as threads:
        options = Options("auto", "fixed", 2.0, 2, subgrid=True)
        problem = make_problem(sources, rng.normal(size=(8, 2)), None, 1.0, options, threads)
    levels = softmax(rng.normal(size=6))
    tiled = ("scale", "data", "constant", "boost")
    likelihood = problem.likelihood._replace(
        **{name: np.repeat(getattr(problem.likelihood, name), 6, axis=0) for name in tiled}
    )
    prior = problem.prior._replace(log_level=np.log(levels))
    population = draw_population(prior, N, rng)
    run(move, sources, problem._replace(likelihood=likelihood, prior=prior), population, 0.0)

    sets, log_prior = enumerate_sets(weights, 2.0, 2)
    assert_follows(set_numbers(population, sets), np.exp(log_prior))
    assert_follows(population.count, np.exp(prior.log_count))
    assert_follows(population.level, levels)
    marks = population.marks[np.arange(2) < population.count[:, None]]
    off_grid = marks[:, :3].any(axis=1)
    assert_follows(off_grid, np.array([1 - prior.off_grid, prior.off_grid]))
    assert stats.kstest(marks[off_grid, :3].ravel(), stats.uniform(-0.5, 1).cdf).pvalue > ALPHA
    assert stats.kstest(marks[:, 3] * prior.strength_rate, stats.expon.cdf).pvalue > ALPHA
