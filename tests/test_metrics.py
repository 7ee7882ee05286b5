"""The discrepancies between two sets of dipoles."""

import numpy as np

from mne_smc.metrics import count_error, localization_error


def test_discrepancies():
    true = [[0, 0, 0], [3, 0, 0]]
    found = [[2, 0, 0], [5, 0, 0], [90, 0, 0]]  # Pairing the nearest first would give 3.
    assert (count_error(found, true), count_error([], true)) == (1, -2)
    assert localization_error(found, true) == localization_error(true, found) == 2
    assert np.isnan(localization_error([], true))
