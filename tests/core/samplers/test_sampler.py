"""Whole runs against enumeration, and the tempering loop's parts."""

import _thread
import signal
import subprocess
import sys
import threading
from itertools import product

import numpy as np
import pytest
from oracle import (
    POSITIONS,
    assert_within_error,
    columns,
    dense_components,
    dense_log_likelihood,
    enumerate_paper,
    enumerate_sets,
    make_toy,
    pose_default,
    prepare,
    summarize,
)
from scipy.special import logsumexp
from threadpoolctl import threadpool_info

from mne_smc import fit_arrays, fit_full_smc
from mne_smc._core.estimates.estimator import make_particles
from mne_smc._core.model import courses, errors, prior
from mne_smc._core.model.assumptions import SATELLITE_MEAN, SATELLITE_WIDTH, SOURCE_STRENGTH_RATE
from mne_smc._core.model.prior import STRENGTH_RATE
from mne_smc._core.model.problem import LEAST_SNR
from mne_smc._core.model.segment import Segment
from mne_smc._core.model.symmetry import make_mirror
from mne_smc._core.options import Options
from mne_smc._core.samplers import weights
from mne_smc._core.samplers.dipoles import DipoleModel
from mne_smc._core.samplers.islands import sample
from mne_smc._core.threads import Threads

pytestmark = pytest.mark.filterwarnings("ignore:The number of dipoles piles up")

TOY = {"moment_std": 1.0, "poisson_mean": 1.0, "max_dipoles": 3}


def figures(posterior):
    return np.r_[posterior.n_dipoles_probability, posterior.get_intensity(), posterior.log_evidence]


@pytest.mark.parametrize("n_orient", [1, 3])
@pytest.mark.parametrize("weights", [np.ones(7), np.array([1, 2, 0.5, 1, 0, 3, 1])])
def test_posterior_and_evidence(n_orient, weights):
    gain, data = make_toy(n_orient)
    exact = summarize(*enumerate_paper(gain, data, weights))
    assert np.sort(exact[:4])[-2] > 0.1
    options = {"noise_model": "fixed", "location_prior": weights, **TOY}
    runs = [figures(fit_arrays(gain, data, POSITIONS, rng=seed, **options)) for seed in range(20)]
    assert_within_error(runs, exact)


def test_posterior_with_unknown_strengths():
    gain, data = make_toy(n_orient=1, n_times=3)
    sets, log_prior = enumerate_sets(np.ones(7), 1.0, 2)
    strengths = -np.log1p(-(np.arange(24) + 0.5) / 24) / STRENGTH_RATE  # Equally likely bins.
    least, values = LEAST_SNR / prepare(gain).power, []
    for points in sets:
        bins = np.array(list(np.ndindex(*[24] * len(points))), int)
        variances = least[list(points)] * np.exp(strengths[bins])
        each = [dense_log_likelihood(columns(gain, points), data, np.diag(v)) for v in variances]
        values.append(logsumexp(each) - np.log(len(each)))
    options = {"noise_model": "fixed", "poisson_mean": 1.0, "max_dipoles": 2}
    runs = [figures(fit_arrays(gain, data, POSITIONS, rng=seed, **options)) for seed in range(20)]
    assert_within_error(runs, summarize(sets, log_prior + values))


#: Three points on each side of the midline, near each other's mirror images, and one on it.
MIRRORED = 1e-3 * np.array(
    [[-9, 0, 0], [-12, 5, 0], [-7, 3, 6], [9, 1, 0], [11, 6, 2], [8, 0, 7], [0, 3, 0]]
)


def sum_over_matchings(points, mirror):
    if len(points) < 2:
        return 1.0
    first, *rest = points
    total = sum_over_matchings(rest, mirror)
    for other in rest:
        a, b = mirror.positions[[first, other]]
        bell = np.exp(-0.5 * ((a * [-1, 1, 1] - b) ** 2).sum() / mirror.width**2)
        odds = bell * np.exp(mirror.log_odds[[first, other]].mean()) * (a[0] * b[0] < 0)
        total += odds * sum_over_matchings([point for point in rest if point != other], mirror)
    return total


def test_posterior_with_mirror_pairs():
    gain, data = make_toy()
    mirror = make_mirror(MIRRORED, np.ones(7), 1.0)
    sets, log_joint = enumerate_paper(gain, data, np.ones(7), max_dipoles=4)
    liking = np.log([sum_over_matchings(points, mirror) for points in sets])
    exact = summarize(sets, log_joint + liking)
    assert np.abs(exact - summarize(sets, log_joint))[:5].max() > 0.1
    options = TOY | {"noise_model": "fixed", "symmetric": True, "max_dipoles": 4}
    runs = [figures(fit_arrays(gain, data, MIRRORED, rng=seed, **options)) for seed in range(20)]
    assert_within_error(runs, exact)


def test_posterior_of_the_default_model(monkeypatch):
    """Enumerate the sources, a satellite, their components and strengths, and the levels."""
    monkeypatch.setattr(prior, "MOST_SATELLITES", 1)
    monkeypatch.setattr(courses, "MOST_COURSES", 2)
    # Faint data have two components only if every atom counts as credible.
    monkeypatch.setattr(courses, "_dipole_evidence", lambda fields, _: np.full(len(fields), 99.0))
    monkeypatch.setattr(errors, "NOISE_STEPS", np.array([0.0, 1.0]))
    monkeypatch.setattr(errors, "SMOOTH_ERRORS", np.array([0.05, 0.17]))
    monkeypatch.setattr(errors, "ROUGH_ERRORS", np.array([0.1, 0.3]))
    gain, data = make_toy(n_times=6)
    data = np.hstack([np.random.default_rng(1).normal(size=(8, 12)), 0.7 * data])
    sources = prepare(gain[:, :15], POSITIONS[:5])
    segment = Segment(data, window=slice(12, None), baseline=slice(12))
    options = Options(poisson_mean=1.0, max_dipoles=2, subgrid=False)
    problem, parts = pose_default(sources, segment, options)
    assert len(parts[1].data) == 2
    every_level = np.tile(np.arange(8), (2, 1))
    patterns = np.array([0, 0.5, 0.5, prior.ONE_MORE_COMPONENT]) / (1 + prior.ONE_MORE_COMPONENT)
    # A strength's exponential prior, without the far nodes, which hold a millionth of its mass.
    nodes, masses = (part[:9] for part in np.polynomial.laguerre.laggauss(16))

    sets, log_joint = [], []
    for chosen, log_prior in zip(*enumerate_sets(np.ones(5), 1.0, 2), strict=True):
        others, mean = [p for p in range(5) if p not in chosen], SATELLITE_MEAN * len(chosen)
        for extra in [(), *((point,) for point in others if chosen)]:
            points = np.array([*chosen, *extra], int)
            roles, gains = np.arange(len(points)) >= len(chosen), sources.gain[points, :, :8]
            picks = np.array(list(product(range(len(nodes)), repeat=len(points))), int)
            strengths, mass = nodes[picks] / SOURCE_STRENGTH_RATE, masses[picks].prod(axis=1)
            for active in product([1, 2, 3], repeat=len(points)):
                active = np.array(active, int)
                chance = patterns[active].prod() / (1 + mean)
                # A source in one of the two components can only have satellites in that one.
                n_brief = np.count_nonzero(active[: len(chosen)] != 3)
                chance *= np.exp(n_brief * SATELLITE_MEAN * (1 - patterns[1]))
                if extra:
                    squared = ((POSITIONS[points[:-1]] - POSITIONS[extra[0]]) ** 2).sum(axis=1)
                    bells = np.exp(-0.5 * squared / SATELLITE_WIDTH**2)
                    bells *= (active[-1] & ~active[:-1]) == 0
                    chance *= mean / len(others) * (bells.mean() / problem.prior.near_mass + 1e-12)
                dipoles = points, gains, active, 1 * roles
                each = dense_components(sources, parts, dipoles, every_level, strengths)
                given = logsumexp(each + problem.prior.log_level, axis=2).sum(axis=1)
                sets.append(chosen)
                log_joint.append(log_prior + np.log(chance) + logsumexp(given, b=mass))
    exact = summarize(sets, np.array(log_joint), 5)
    assert np.sort(exact[:3])[-2] > 0.1

    runs = []
    for seed in range(20):
        with Threads() as threads:
            model = DipoleModel(problem, sources.space.grid, threads)
            run = sample(model, 16_000, np.random.default_rng(seed)).run
        found = make_particles(run, sources.space, 2)
        occupied = (found.sources[..., None] == np.arange(5)).any(axis=1)
        counts = np.bincount(found.n_dipoles, found.weights, 3)
        runs.append(np.r_[counts, found.weights @ occupied, run.history.log_evidence[-1]])
    assert_within_error(runs, exact)


def test_full_sampler_has_the_same_posterior():
    gain, data = make_toy(n_times=1)
    runs = [fit_full_smc(gain, data, POSITIONS, n_particles=2000, rng=s, **TOY) for s in range(16)]
    assert_within_error([*map(figures, runs)], summarize(*enumerate_paper(gain, data, np.ones(7))))
    with pytest.raises(ValueError, match="one topography"):
        fit_full_smc(*make_toy(), POSITIONS, moment_std=1.0)


def test_one_seed_gives_one_result_for_any_thread_count(case):
    results = [case.fit(n_jobs=n_jobs, rng=3) for n_jobs in (1, 2, 5)]
    for result in results[1:]:
        np.testing.assert_equal(tuple(result.particles), tuple(results[0].particles))
        np.testing.assert_array_equal(result.moments, results[0].moments)
    assert case.fit(rng=4).log_evidence != results[0].log_evidence


@pytest.mark.parametrize("rng", [None, np.random.default_rng(1), np.random.RandomState(1)])
def test_the_recorded_seed_repeats_a_fit(case, rng):
    result = case.fit(rng=rng)
    assert case.fit(rng=result.seed).log_evidence == result.log_evidence


def test_ctrl_c_stops_a_fit_and_cleans_up(case, request):
    # A background job starts with the signal ignored.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, previous))
    case.fit()
    before = threading.active_count(), threadpool_info()
    timer = threading.Timer(0.5, _thread.interrupt_main)
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        case.fit(n_particles=300_000, max_dipoles=4)
    timer.join()
    assert (threading.active_count(), threadpool_info()) == before


@pytest.mark.parametrize("scale", [1e-3, 1.0, 1e8])
def test_bisection_meets_the_ess_ratio(scale):
    rng = np.random.default_rng(0)
    log_weights, values = rng.normal(0, 0.3, 500), -scale * rng.exponential(size=500)
    step = weights.next_increment(log_weights, values, 1.0, (0.9, 0.99))
    ratio = weights.effective_size(log_weights + step * values) / weights.effective_size(
        log_weights
    )
    assert ratio >= 0.9
    assert ratio <= 0.99 or step == 1


def test_systematic_resampling_rounds_each_share():
    rng = np.random.default_rng(0)
    shares = rng.dirichlet(np.full(200, 0.3))
    copies = np.bincount(weights.systematic_resample(shares, rng, 200), minlength=200)
    assert np.abs(copies - 200 * shares).max() < 1


def test_history(fitted):
    history = fitted[1].history
    assert (np.diff(history.exponent) > 0).all()
    assert history.exponent[-1] == 1
    np.testing.assert_array_equal(history.resampled, history.ess < 500)


def test_the_samplers_do_not_import_mne():
    code = "import sys, mne_smc as m; m.fit_arrays, m.fit_full_smc, m.fit_semilinear; "
    subprocess.run([sys.executable, "-c", code + "assert 'mne' not in sys.modules"], check=True)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"gain": np.ones((8, 5))}, "one or three columns"),
        ({"data": np.ones(5)}, "a row for each"),
        ({"data": np.full(8, np.nan)}, "data holds NaN"),
        ({"data": np.zeros(8)}, "all zero"),
        ({"positions": np.ones((7, 2))}, "positions must have shape"),
        ({"n_particle": 5}, "not an option"),
    ],
)
def test_bad_arrays(change, message):
    arguments = dict(zip(("gain", "data"), make_toy(), strict=True), positions=POSITIONS)
    with pytest.raises((ValueError, TypeError), match=message):
        fit_arrays(**arguments | change)
