"""The sampler for any semi-linear problem, and the discrepancy measures."""

import numpy as np
import pytest
from oracle import assert_within_error
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_normal

from mne_smc import fit_semilinear

X = np.linspace(-1, 1, 6)
PRIOR = np.array([0.1, 0.2, 0.3, 0.4])
NOISE_COV = 0.3 * 0.5 ** np.abs(np.subtract.outer(range(6), range(6)))
DATA = np.c_[1 + X, 0.5 - X**2]


def design(r):
    """Return polynomials with r terms."""
    return np.vander(X, r, increasing=True)


def linear_cov(r):
    return np.eye(r) + 0.4


def step_up(r, rng):
    """Go round the four values, more often up than down."""
    up = rng.random() < 0.7
    return (r + (1 if up else -1)) % 4, np.log(3 / 7 if up else 7 / 3)


def fit(**change):
    arguments = {
        "draw_prior": lambda rng: rng.choice(4, p=PRIOR),
        "log_prior": lambda r: np.log(PRIOR[r]),
        "propose": step_up,
        "linear_mean": lambda r: 0.2 * np.arange(r),
        "linear_cov": linear_cov,
        "noise_mean": 0.3 * X,
        "noise_cov": NOISE_COV,
        "n_particles": 200,
        "n_moves": 1,
    }
    return fit_semilinear(DATA, design, **arguments | change)


def marginal(r):
    return design(r) @ (0.2 * np.arange(r)) + 0.3 * X, design(r) @ linear_cov(r) @ design(
        r
    ).T + NOISE_COV


def test_posterior_and_evidence():
    joint = np.log(PRIOR) + [
        multivariate_normal(*marginal(r)).logpdf(DATA.T).sum() for r in range(4)
    ]
    runs = [fit(rng=seed) for seed in range(16)]
    figures = [np.r_[np.bincount(run.particles, run.weights, 4), run.log_evidence] for run in runs]
    assert_within_error(figures, np.r_[softmax(joint), logsumexp(joint)])


def test_conditional():
    mean, cov = fit(rng=0, n_particles=5).get_conditional(3)
    centre, spread = marginal(3)
    kalman = linear_cov(3) @ design(3).T @ np.linalg.inv(spread)
    np.testing.assert_allclose(
        mean, 0.2 * np.arange(3)[:, None] + kalman @ (DATA - centre[:, None])
    )
    np.testing.assert_allclose(cov, linear_cov(3) - kalman @ design(3) @ linear_cov(3))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"noise_cov": -NOISE_COV}, "positive definite"),
        ({"noise_mean": np.ones(5)}, "noise_mean must be"),
        ({"linear_cov": np.eye(7)}, "linear_cov must be"),
        ({"log_prior": lambda r: -np.inf}, "Make them agree"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        fit(rng=0, **change)
