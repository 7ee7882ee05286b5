"""Every move, on its own, leaves the prior and an enumerated posterior unchanged."""

import numpy as np
import pytest
from oracle import POSITIONS, enumerate_paper, enumerate_sets, make_toy, pose_default, prepare
from scipy import stats
from scipy.special import softmax

from mne_smc._core.kernels import moves
from mne_smc._core.kernels.moves import Schedule
from mne_smc._core.kernels.state import SATELLITE, Population
from mne_smc._core.model import prior as priors
from mne_smc._core.model.problem import OFF_GRID, pose_known
from mne_smc._core.model.segment import Segment
from mne_smc._core.options import Options
from mne_smc._core.samplers.dipoles import DipoleModel, count_sources
from mne_smc._core.threads import Threads

N = 20_000
WEIGHTS = np.array([1.0, 2.0, 0.5, 1.0, 0.0, 3.0, 1.0])
#: With some 250 checks, a correct sampler fails one by chance once in 400 seeds.
ALPHA = 1e-5


def only(move):
    return Schedule(**{name: float(name == move) for name in Schedule._fields})


def run(move, sources, problem, population, exponent):
    """Apply one kind of move many times, with a guide that is far from uniform."""
    rng = np.random.default_rng(1)
    before = Population(*(field.copy() for field in population))
    with Threads(2) as threads:
        model = DipoleModel(problem, sources.space.grid, threads, only(move))
        for _ in range(4):
            model.follow_residual(population, np.full(N, 1 / N), 1.0, rng)
        model.sweep(population, exponent, 12, rng)

    def fingerprint(state):
        used = np.arange(state.points.shape[1]) < state.count[:, None]
        each = (state.points**2 + 1) * (state.active + 0.3 * state.roles) + state.marks.sum(axis=2)
        return (each * used).sum(axis=1) + state.level.sum(axis=1)

    assert np.mean(~np.isclose(fingerprint(before), fingerprint(population))) > 0.02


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
        return sources, pose_known(sources, data, options, threads)


@pytest.mark.parametrize("max_dipoles", [1, 3, 6])
def test_draws_from_the_prior(max_dipoles):
    sets, log_prior = enumerate_sets(WEIGHTS, 1.0, max_dipoles)
    population = priors.draw_population(
        toy_problem(max_dipoles)[1].prior, N, np.random.default_rng(0)
    )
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
    population = Population(
        count, points, np.zeros((N, 3, 4)), 0 * points + 1, 0 * points, np.zeros((N, 1), int)
    )
    run(move, sources, problem, population, exponent)
    assert_follows(set_numbers(population, sets), chances)


@pytest.mark.parametrize("move", Schedule._fields)
@pytest.mark.parametrize("jitter", [0.0, 0.002])
def test_move_keeps_the_prior_of_the_full_model(move, jitter, monkeypatch):
    """A particle has every mark: offsets, strengths, three components, satellites and levels."""
    monkeypatch.setattr(priors, "MOST_SATELLITES", 1)
    rng = np.random.default_rng(0)
    lattice = np.mgrid[-1:2, :3, :3].reshape(3, -1).T
    positions = np.vstack([0.006 * lattice + rng.normal(0, jitter, (27, 3)), [[0, 0.2, 0]]])
    weights = rng.uniform(0.3, 1, 28)
    sources = prepare(rng.normal(size=(8, 84)), positions, weights)
    with Threads() as threads:
        options = Options("auto", "fixed", 2.0, 2, subgrid=True, symmetric=True)
        problem = pose_known(sources, rng.normal(size=(8, 2)), options, threads)
    levels, known = softmax(rng.normal(size=(2, 3))), problem.likelihood
    likelihood = known._replace(
        weights=np.tile(known.weights, (3, 6, 1)),
        data=np.tile(known.data, (3, 1, 1)),
        terms=np.tile(known.terms, (3, 6, 1)),
        table=np.empty((0, 0, 0)),
    )
    marks = OFF_GRID, priors.STRENGTH_RATE
    satellites = priors.Satellites(0.25, 0.008)
    prior = priors.make_prior(
        problem.prior.log_count, weights, *marks, 3, np.log(levels), satellites, 0.3
    )
    population = priors.draw_population(prior, N, rng)
    problem = problem._replace(likelihood=likelihood, prior=prior)
    run(move, sources, problem, population, 0.0)

    n_sources = count_sources(population)
    joint = stats.poisson.pmf([0, 1], satellites.mean * np.arange(3)[:, None])
    joint *= softmax(stats.poisson.logpmf(range(3), 2.0))[:, None] / joint.sum(axis=1)[:, None]
    assert_follows(2 * n_sources + population.count - n_sources, joint.ravel())
    sets, log_prior = enumerate_sets(weights, 2.0, 2)
    sizes = np.array([len(points) for points in sets])
    for size in (1, 2):
        rows = population.count == size
        numbers = set_numbers(Population(*(field[rows] for field in population)), sets)
        assert_follows(numbers, softmax(np.where(sizes == size, log_prior, -np.inf)))
    assert_follows(population.level.ravel(), levels.ravel())

    used = np.arange(3) < population.count[:, None]
    more = priors.ONE_MORE_COMPONENT
    patterns = np.array([0, 1 / 3, 1 / 3, more / 3, 1 / 3, more / 3, more / 3, more**2])
    for role in (0, SATELLITE):
        assert_follows(
            population.active[used & (population.roles == role)], patterns / patterns.sum()
        )
    marks = population.marks[used]
    off_grid = marks[:, :3].any(axis=1)
    assert_follows(off_grid, np.array([1 - prior.off_grid, prior.off_grid]))
    assert stats.kstest(marks[off_grid, :3].ravel(), stats.uniform(-0.5, 1).cdf).pvalue > ALPHA
    assert stats.kstest(marks[:, 3] * prior.strength_rate, stats.expon.cdf).pvalue > ALPHA


def test_deciding_on_the_ties_first_keeps_the_posterior():
    """A factor moved from the prior of a satellite to its tie sends every birth past the screen."""
    gain, data = make_toy(n_times=6)
    sources = prepare(np.tile(gain, 3), np.vstack([POSITIONS + 0.003 * k for k in range(3)]))
    problem = pose_default(sources, Segment(data), Options(n_dipoles=1, subgrid=False))[0]
    prior, shift = problem.prior, moves.SCREENED + 1
    screened = prior._replace(
        near_mass=prior.near_mass * np.exp(-shift),
        log_size=prior.log_size - shift * np.arange(prior.log_size.shape[1]),
    )
    counts, rng = [], np.random.default_rng(0)
    with Threads() as threads:
        for each in (prior, screened):
            model = DipoleModel(problem._replace(prior=each), sources.space.grid, threads)
            population = priors.draw_population(prior, 3000, rng)
            model.sweep(population, 1.0, 150, rng)
            counts.append(population.count - 1)
    assert np.mean(counts[0]) > 0.2
    assert stats.ttest_ind(*counts).pvalue > ALPHA


def test_recorded_states_are_those_of_shorter_sweeps():
    gain, data = make_toy(n_times=6)
    sources = prepare(gain)
    problem = pose_default(sources, Segment(data), Options(poisson_mean=1.0))[0]
    with Threads(2) as threads:
        model = DipoleModel(problem, sources.space.grid, threads)
        start, rows = (
            priors.draw_population(problem.prior, 50, np.random.default_rng(0)),
            np.arange(50),
        )
        states = model.select(start, np.tile(rows, 3))
        scores = model.sweep(model.select(start, rows), 1.0, 2, np.random.default_rng(1), states)
        for k in range(3):
            alone = model.select(start, rows)
            after = model.sweep(alone, 1.0, 2 * (k + 1), np.random.default_rng(1))[1]
            np.testing.assert_array_equal(scores[k + 1], after)
            used = np.arange(alone.points.shape[1]) < alone.count[:, None]
            recorded = model.select(states, 50 * k + rows)
            np.testing.assert_array_equal(recorded.count, alone.count)
            np.testing.assert_array_equal(recorded.marks[used], alone.marks[used])
    assert not np.allclose(scores[1], scores[3])
