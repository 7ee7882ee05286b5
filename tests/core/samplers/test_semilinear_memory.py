"""The size of a semi-linear problem."""

import numpy as np
import pytest

from mne_smc import fit_semilinear

FIXED = {"draw_prior": lambda rng: 0, "log_prior": lambda r: 0.0, "propose": lambda r, rng: (r, 0)}


def test_long_data_need_no_square_matrix():
    size, data = 200_000, np.random.default_rng(0).normal(3, 2, 200_000)
    posterior = fit_semilinear(
        data, lambda r: np.ones((size, 1)), noise_cov=4.0, n_particles=2, **FIXED
    )
    mean, cov = posterior.get_conditional(0)
    np.testing.assert_allclose(cov, [[1 / (1 + size / 4)]])
    np.testing.assert_allclose(mean, [data.sum() / 4 / (1 + size / 4)])


@pytest.mark.parametrize(
    ("n_particles", "n_linear", "cure"), [(10**9, 1, "n_particles"), (2, 10**5, "fewer columns")]
)
def test_the_memory_limit(n_particles, n_linear, cure):
    with pytest.raises(ValueError, match=f"limit of 16 GiB.*{cure}"):
        fit_semilinear([1.0], lambda r: np.ones((1, n_linear)), n_particles=n_particles, **FIXED)
