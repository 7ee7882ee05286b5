"""What the pictures on the cortex show, and their options."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from mne.minimum_norm import apply_inverse, make_inverse_operator

from mne_smc import SMCResults, viz
from mne_smc.viz import _surface


@pytest.fixture
def drawn(monkeypatch):
    """Record the overlay and the view of each panel, in place of painting it."""
    calls = []
    monkeypatch.setattr(_surface, "draw_with_matplotlib", lambda *given: calls.append(given[2:]))
    return calls


def test_the_maps_are_those_of_mne_at_each_dipoles_peak(fitted_cortex, drawn):
    case, result = fitted_cortex
    result = result.with_n_dipoles(2)
    figure, axes = plt.subplots(2, 3)
    options = {"threshold": 0.7, "cmap": "viridis", "axes": axes, "backend": "matplotlib"}
    assert viz.plot_comparison(result, *case.inputs, **options)[0] is figure
    inverse = make_inverse_operator(case.evoked.info, case.forward, case.cov)
    for column, method in ((1, "dSPM"), (2, "sLORETA")):
        stc = apply_inverse(case.evoked, inverse, method=method)
        for k, row in enumerate(result.to_data_frame().itertuples()):
            overlay, (side, _) = drawn[3 * k + column]
            assert ("lh", "rh")[side] == row.hemi
            values = stc.data[:, np.abs(stc.times - row.peak_time_s).argmin()]
            shown = np.concatenate(
                [x[own] for x, own in zip(overlay.values, stc.vertices, strict=True)]
            )
            np.testing.assert_allclose(shown, values / values.max(), atol=0.01)
            assert (overlay.limits, overlay.cmap.name) == ((0.7, 1), "viridis")


def test_the_comparison_can_take_the_noise_from_the_baseline(fitted_cortex, drawn):
    case, result = fitted_cortex
    peaks = viz.plot_comparison(result, case.evoked, case.forward, None, backend="matplotlib")[1]
    assert peaks["to_nearest_dipole_mm"].iloc[-1] < 15
    with pytest.raises(ValueError, match="too little baseline"):
        viz.plot_comparison(result, case.evoked.copy().crop(0), case.forward, None)


def test_a_set_shows_its_density(fitted_cortex, drawn):
    result = fitted_cortex[1]
    viz.plot_cortex(result, backend="matplotlib")
    alone = drawn.pop()[0]
    empty = fitted_cortex[0].fit(n_dipoles=0, verbose="error")
    axes = plt.subplots(1, 4)[1]
    viz.plot_cortex(
        SMCResults([result, None, empty]), axes=axes, threshold=0.5, backend="matplotlib"
    )
    overlay = drawn[-1][0]
    np.testing.assert_allclose(overlay.values, np.array(alone.values) / 2, atol=1e-12)
    assert [marker[:2] for marker in overlay.markers] == [marker[:2] for marker in alone.markers]
    assert overlay.limits[0] == pytest.approx(np.max(overlay.values) / 2)
    assert len({ax.get_title() for ax in axes}) == 4
    with pytest.raises(ValueError, match="needs 2 axes"):
        viz.plot_cortex(result, axes=axes[0], backend="matplotlib")
    with pytest.raises(ValueError, match="share of the peak"):
        viz.plot_cortex(result, threshold=50)
