"""A group's figure and report."""

import mne
import numpy as np
import pytest
from scipy import stats
from study import fitted_study

from mne_smc import viz


def test_the_figure_shows_means_bands_and_stretches():
    group = fitted_study()[1]
    stretches, waveforms = group.compare("rare", "frequent"), group.waveforms
    figure = viz.plot_group(group, level=0.9)
    rows = [ax for ax in figure.axes if ax.get_ylabel() == "Amplitude (nAm)"]
    assert len(rows) == 2
    for k, ax in enumerate(rows):
        for name, line, band in zip(waveforms, ax.lines, ax.collections, strict=False):
            values = 1e9 * np.array([evoked.data[k] for evoked in waveforms[name]])
            np.testing.assert_allclose(line.get_ydata(), values.mean(axis=0))
            top = stats.ttest_1samp(values, 0).confidence_interval(0.9).high.max()
            assert band.get_paths()[0].vertices[:, 1].max() == pytest.approx(top)
        bars = [line.get_xdata() for line in ax.lines if line.get_linewidth() > 3]
        own = stretches.loc[stretches["dipole"] == k + 1, ["tmin_s", "tmax_s"]]
        np.testing.assert_allclose(np.reshape(bars, (-1, 2)), 1e3 * own + [-2, 2])
    with pytest.raises(ValueError, match="list of pairs"):
        viz.plot_group(group, contrasts=("rare", "frequent"))
    with pytest.raises(ValueError, match="must be among"):
        viz.plot_group(group, conditions=["other"])


def test_the_report_has_the_tests_and_the_methods():
    report = viz.add_to_report(mne.Report(), fitted_study()[1], contrasts=[("frequent", "rare")])
    html = "".join(report.html)
    for text in ("frequent vs rare", "0.0078", "8 subjects", "128 permutations"):
        assert text in html
