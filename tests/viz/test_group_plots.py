"""A group's figure and report."""

from itertools import combinations

import mne
import numpy as np
import pytest
from scipy import stats
from study import fitted_study

from mne_smc import SMCGroup, viz
from mne_smc._results.group import study_of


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


@pytest.mark.parametrize("n_conditions", [2, 8])
def test_long_names_stay_apart_and_inside_the_figure(n_conditions):
    study = study_of(fitted_study()[1])
    names = [f"stimulus/visual/letter/non-target/{k}" for k in range(n_conditions)]
    waveforms = np.tile(study.waveforms, (1, n_conditions // 2, 1, 1))
    products = np.zeros((8, n_conditions) * 2)
    group = SMCGroup(
        study._replace(
            conditions=names,
            waveforms=waveforms,
            data_products=products,
            residual_products=products,
        )
    )
    figure = viz.plot_group(group, contrasts=[(names[::2], names[1::2]), (names[0], names[1])])
    figure.draw_without_rendering()
    (label,) = [ax.xaxis.label for ax in figure.axes if ax.get_xlabel()]
    texts = [label, figure.legends[0].get_title()]
    texts += [text for legend in figure.legends for text in legend.get_texts()]
    boxes = [text.get_window_extent() for text in texts]
    assert len(boxes) == n_conditions + 4
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())


def test_the_report_has_the_tests_and_the_methods():
    report = viz.add_to_report(mne.Report(), fitted_study()[1], contrasts=[("frequent", "rare")])
    html = "".join(report.html)
    for text in ("frequent vs rare", "0.0078", "8 subjects", "128 permutations"):
        assert text in html
