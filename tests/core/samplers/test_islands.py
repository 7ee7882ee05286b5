"""Sampling goes on until independent islands agree, and says so if they do not."""

from types import SimpleNamespace

import numpy as np
import pytest
from wrong_head import WINDOW, bell, record

from mne_smc import apply_smc
from mne_smc._core.samplers import islands


@pytest.fixture(scope="module")
def doubtful():
    """A source that the data neither show nor rule out, beside a clear one."""
    return record(16, {0: bell(0.1), 2: bell(0.1, size=12e-9)})


def test_the_stated_error_is_the_spread_between_seeds(doubtful):
    results = [apply_smc(*doubtful, rng=k, n_particles=300, **WINDOW) for k in range(16)]
    chances = np.array([result.n_dipoles_probability for result in results])
    stated = np.sqrt(np.mean([result.monte_carlo_error**2 for result in results]))
    spread = chances[:, chances.mean(axis=0).argmax()].std(ddof=1)
    assert stated < islands.STEADY
    # Sixteen seeds give the spread to within 18%, and the stated error also covers the dipoles'.
    assert stated / 4 < spread < 2 * stated


@pytest.mark.filterwarnings("ignore:The answer is not steady")  # One batch is too few.
def test_more_islands_lower_the_error(doubtful, monkeypatch):
    monkeypatch.setattr(islands, "STEADY", 0.0)
    variances = []
    for n_batches in (1, 6):
        monkeypatch.setattr(islands, "MOST_BATCHES", n_batches)
        fits = [apply_smc(*doubtful, rng=k, n_particles=200, **WINDOW) for k in range(15)]
        # The mean would be that of the rare fit in which an island went astray.
        variances.append(np.median([fit.monte_carlo_error**2 for fit in fits]))
    assert 2.5 < variances[0] / variances[1] < 14  # It should be 6.


def test_islands_that_never_agree_give_a_warning(doubtful, monkeypatch):
    monkeypatch.setattr(islands, "_weigh", lambda found: np.eye(len(found))[0])
    with pytest.warns(RuntimeWarning, match="not steady.*Raise n_particles above 100"):
        result = apply_smc(*doubtful, rng=0, n_particles=100, **WINDOW)
    assert len(result.particles.weights) == 100


def test_only_an_island_that_missed_the_mode_loses_weight():
    def island(log_evidence, log_likelihood):
        return SimpleNamespace(log_evidence=log_evidence, typical_fit=log_likelihood)

    found = [island(0, 50), island(-3, 48), island(-30, 50), island(-30, 20)]
    np.testing.assert_allclose(islands._weigh(found), [1 / 3, 1 / 3, 1 / 3, 0], atol=1e-9)
