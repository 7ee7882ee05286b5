"""The satellites have a proper prior."""

from itertools import product

import numpy as np
import pytest

from mne_smc._core.model import prior


def test_the_share_of_subsets_by_enumeration():
    patterns = np.array(list(product([0, 1], repeat=4)))
    chances = np.exp(prior.pattern_prior(4))[patterns.sum(axis=1)]
    expected = [chances[~patterns[:, size:].any(axis=1)].sum() for size in range(5)]
    np.testing.assert_allclose(prior.share_of_subsets(4), expected)
    assert expected[-1] == pytest.approx(1)


def test_a_few_chosen_sites_have_no_satellites():
    counts, satellites = prior.count_prior(0.25, 2), prior.Satellites(1.5, 0.008)
    few = prior.make_prior(counts, np.ones(2), n_components=4, satellites=satellites, near_mass=0.5)
    n_sets, weight_of_each = np.array([1, 2, 1]), 0.5 ** np.arange(3)
    np.testing.assert_allclose(few.log_size[:, 0] + np.log(n_sets * weight_of_each), counts)
    assert not few.ruled_out.any()


def test_the_count_has_a_poisson_prior_with_a_geometric_tail():
    odds = np.exp(np.diff(prior.count_prior(0.5, 5, least_odds=0.2)))
    np.testing.assert_allclose(odds, [0.5, 0.25, 0.2, 0.2, 0.2])
    # A mean below the least odds still asks for as few dipoles.
    np.testing.assert_allclose(np.exp(np.diff(prior.count_prior(0.01, 3, least_odds=0.2))), 0.01)
