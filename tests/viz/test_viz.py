"""The pictures show what the result holds."""

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from simulation import TARGETS, simulate

from mne_smc import SMCResult, viz
from mne_smc._results.result import fit_of
from mne_smc.viz._density import make_density
from mne_smc.viz._style import dipole_color
from mne_smc.viz._surface import can_render


def pixels(figure):
    if not isinstance(figure, Figure):
        return figure.screenshot()[..., :3] / 255
    figure.canvas.draw()
    return np.asarray(figure.canvas.buffer_rgba())[..., :3] / 255


def of_subject(result, subject):
    fit = fit_of(result)
    return SMCResult(fit._replace(layout=fit.layout._replace(subject=subject)))


def heat(image):
    return (image[..., 0] - image[..., 2] > 0.4).mean()


@pytest.fixture(params=["matplotlib", "pyvista"])
def backend(request):
    if request.param == "pyvista" and not can_render():
        pytest.skip("needs the 3d extra and a display")
    return request.param


def test_curves(fitted):
    result = fitted[1]
    ax, fit = viz.plot_time_courses(result).axes[0], fit_of(result)
    lines = ax.lines
    for k, (line, band, shade) in enumerate(
        zip(lines, ax.collections, ax.patches[::2], strict=True)
    ):
        ori = result.orientations[k]
        np.testing.assert_allclose(line.get_ydata(), 1e9 * ori @ result.moments[k], atol=1e-9)
        std = 1e9 * np.sqrt(ori @ result.moment_cov[3 * k : 3 * k + 3, 3 * k : 3 * k + 3] @ ori)
        top = band.get_paths()[0].vertices[:, 1].max()
        assert top - line.get_ydata().max() == pytest.approx(1.96 * std, rel=1e-3)
        span = 1e3 * result.times[fit.assessment.spans[k]]
        np.testing.assert_allclose(shade.get_bbox().intervalx, span, atol=1e-9)
    assert [to_hex(line.get_color()) for line in lines] == [dipole_color(0), dipole_color(1)]
    bars = [bar.get_height() for bar in viz.plot_count(result).axes[0].patches]
    np.testing.assert_allclose(bars, result.n_dipoles_probability[: len(bars)])
    exponents = viz.plot_history(result).axes[0].lines[0].get_ydata()
    np.testing.assert_array_equal(exponents, result.history.exponent)
    axes = viz.plot_fields(result).axes
    assert len(axes) == 12
    assert all(ax.images for ax in axes[1::2])


def test_plots_take_axes_a_threshold_and_colours(fitted):
    result = fitted[1]
    for plot, count in ((viz.plot_count, 1), (viz.plot_time_courses, 1), (viz.plot_locations, 3)):
        figure, axes = plt.subplots(1, count)
        assert plot(result, axes=axes) is figure
        assert all(ax.has_data() for ax in figure.axes)
    coloured = []
    for threshold in (0.02, 0.5):
        figure, axes = plt.subplots(2, 3)
        assert viz.plot_mri(result, axes=axes, threshold=threshold, cmap="cool") is figure
        image = axes[0, 0].images[-1]
        assert image.get_cmap().name == "cool"
        np.testing.assert_array_equal(image.get_alpha() > 0, image.get_array() > threshold)
        coloured.append(np.count_nonzero(image.get_alpha()))
    assert coloured[0] > coloured[1] > 0
    with pytest.raises(ValueError, match="needs 6 axes"):
        viz.plot_mri(result, axes=axes[0])
    with pytest.raises(ValueError, match="share of the peak"):
        viz.plot_mri(result, threshold=50)


def test_a_contour_holds_its_probability(fitted):
    layout = fit_of(fitted[1]).layout
    points = 1e3 * layout.positions
    squared = ((points - points.mean(axis=0)) ** 2).sum(axis=1)
    weights = np.exp(-0.5 * squared / 18**2)
    density = make_density(points, weights, layout)
    for level in (0.5, 0.95):
        inside = density.sample(points) >= density.find_level(level)
        assert level - 0.02 < weights[inside].sum() / weights.sum() < level + 0.12


def test_a_dipole_keeps_its_colour(fitted, mri_subject):
    result, anatomy = of_subject(fitted[1], "someone"), {"subjects_dir": mri_subject}
    slices, glass = (viz.plot_mri(result, mode=mode, **anatomy) for mode in ("slices", "glass"))
    for image in map(pixels, (viz.plot_locations(result), slices, glass)):
        for k in range(2):
            assert (np.abs(image - to_rgb(dipole_color(k))).max(axis=2) < 0.01).any()
    with pytest.raises(FileNotFoundError, match="use plot_locations"):
        viz.plot_mri(result)


def test_cortex_shows_the_hemisphere_that_matters(cortex, subjects_dir, backend):
    result = simulate(*cortex, TARGETS[1:]).fit()
    figure = viz.plot_cortex(result, subjects_dir=subjects_dir, backend=backend, interactive=False)
    (title,) = [ax.get_title() for ax in figure.axes if ax.get_title()]
    assert title.startswith("Right")
    figure.axes[-1].remove()  # The colour bar is hot too.
    assert 0.001 < heat(pixels(figure)) < 0.1


@pytest.mark.parametrize("backend", ["pyvista"], indirect=True)
def test_brains(fitted_cortex, subjects_dir, backend):
    result = fitted_cortex[1]
    brain = viz.plot_cortex(result, subjects_dir=subjects_dir)
    assert isinstance(brain, mne.viz.Brain)
    assert heat(pixels(brain)) > 0.001
    brain.close()
    for stc in (result.stc, result.get_time_courses()):
        clim = {"kind": "value", "lims": stc.data.max() * np.array([0, 0.1, 1])}
        brain = stc.plot(subjects_dir=subjects_dir, clim=clim, time_viewer=False)
        assert heat(pixels(brain)) > 0
        brain.close()


def test_mne_plots_the_dipoles(fitted, mri_subject):
    case, result = fitted
    figure = mne.viz.plot_dipole_locations(
        result.dipoles, case.forward["mri_head_t"], "someone", mri_subject, "orthoview", show=False
    )
    assert "GOF" in figure.get_suptitle()


@pytest.mark.parametrize("kind", ["cortex", "fixed", "eeg"])
def test_comparison(cortex, both, subjects_dir, kind):
    case = (
        simulate(*both, TARGETS[:1])
        if kind == "eeg"
        else simulate(*cortex, TARGETS[:1], normal=True)
    )
    if kind == "fixed":
        case.forward = mne.convert_forward_solution(case.forward, force_fixed=True)
    anatomy = {} if kind == "eeg" else {"subjects_dir": subjects_dir, "backend": "matplotlib"}
    figure, peaks = viz.plot_comparison(case.fit(), *case.inputs, **anatomy)
    assert list(peaks["method"]) == ["SMC", "dSPM", "sLORETA"]
    assert peaks["to_nearest_dipole_mm"].iloc[2] < 1  # sLORETA is exact for one source.
    assert heat(pixels(figure)) > 0.001
    assert not case.evoked.info["projs"]


@pytest.mark.parametrize(
    ("space", "kind"), [("volume", "two"), ("volume", "none"), ("cortex", "one sample")]
)
def test_report(request, subjects_dir, space, kind, tmp_path):
    case = simulate(*request.getfixturevalue(space), TARGETS * (kind != "none"))
    case.evoked.comment = "<script>alert(1)</script> $\\x$"
    result = case.fit(**({"tmin": 0.06, "tmax": 0.06} if kind == "one sample" else {}))
    # The report's subject is only a name; the template is known all the same.
    report = mne.Report(subject="sub-01", subjects_dir=subjects_dir)
    viz.add_to_report(report, result, backend="matplotlib")
    report.save(tmp_path / "report.html", open_browser=False)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<script>alert" not in page + result._repr_html_()
    assert "&lt;script&gt;alert" in page
    assert page.count('<img class="figure-img') == 7
    assert all(name in page for name in ("Glass brain", "Cortex"))
    assert "Locations" not in page
    assert f"{result.options['n_particles']} particles and the seed {result.seed}" in page
    assert "doi:10.1088/0266-5611/30/11/114020" in page
    assert "".join(report.html).count("<table") == (result.n_dipoles > 0)
    assert "_mm" not in report.html[0].split("<img")[0]


def test_a_report_with_no_anatomy_leaves_it_out(fitted, tmp_path):
    result = of_subject(fitted[1], "patient")
    report = mne.Report(subject="patient", subjects_dir=tmp_path)
    viz.add_to_report(report, result)
    assert "Locations" in report.html[0]
    assert "MNI (mm)" not in report.html[0]
    assert "95% radius (mm)" in report.html[0]
    with pytest.raises(FileNotFoundError, match="no subject 'patient'"):
        viz.add_to_report(report, result, subject="patient")
