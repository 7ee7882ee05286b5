"""The estimates for the less likely counts are made when they are first read."""

import gc
import weakref
from copy import deepcopy

import numpy as np
import pytest
from wrong_head import WINDOW, bell, record

from mne_smc import apply_smc, apply_smc_windows
from mne_smc._calls import steps
from mne_smc._core.estimates.estimator import Estimator
from mne_smc._core.fit import fit


def test_other_counts_need_neither_the_gain_nor_the_inputs(monkeypatch):
    gains = []

    def spy(sources, *rest):
        gains.append(weakref.ref(sources.gain.base))
        return fit(sources, *rest)

    monkeypatch.setattr(steps, "fit", spy)
    evoked, forward, cov = deepcopy(record(16, {0: bell(0.1), 2: bell(0.1, size=12e-9)}))
    complete = deepcopy(apply_smc(evoked, forward, cov, rng=0, **WINDOW))
    result = apply_smc(evoked, forward, cov, rng=0, **WINDOW)
    gc.collect()
    assert gains[1]() is None
    evoked.data[:] = forward["sol"]["data"][:] = forward["source_rr"][:] = 0
    counts = np.flatnonzero(result.n_dipoles_probability)
    assert len(counts) > 1
    for count in counts:
        ours, theirs = (each.with_n_dipoles(count) for each in (result, complete))
        np.testing.assert_array_equal(ours.moments, theirs.moments)
        np.testing.assert_array_equal(ours.stc.data, theirs.stc.data)
        left = np.sum(ours.residual.data**2)
        total = np.sum((ours.fitted.data + ours.residual.data) ** 2)
        assert ours.explained_variance == pytest.approx(1 - left / total, abs=1e-3)


def test_in_a_set_a_failed_estimate_costs_only_its_own_fit(monkeypatch):
    complete = Estimator.complete

    def fail_for_a_doubtful_dipole(self, locations, *rest):
        if len(locations.sources) == 3 and self.window.white.shape[1] == n_times:
            raise np.linalg.LinAlgError("singular")
        return complete(self, locations, *rest)

    inputs = record(16, {0: bell(0.1), 2: bell(0.1, size=12e-9)})
    windows, options = [(0.05, 0.15), (0.06, 0.14)], {"rng": 0, "poisson_mean": 1.0}
    first = apply_smc_windows(*inputs, windows=windows, **options)[0]
    assert first.n_dipoles != 3
    n_times = len(first.times)
    monkeypatch.setattr(Estimator, "complete", fail_for_a_doubtful_dipole)
    with pytest.warns(RuntimeWarning, match="1 of 2 fits failed"):
        results = apply_smc_windows(*inputs, windows=windows, **options)
    assert results.errors == {0: "LinAlgError: singular"}
