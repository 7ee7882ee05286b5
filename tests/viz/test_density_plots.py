"""The density of a set, as a bare source estimate, in our pictures and in MNE's."""

import pickle
import shutil

import mne
import numpy as np
import pytest
from matplotlib.collections import PathCollection
from simulation import discrete_forward, simulate

from mne_smc import SMCResult, SMCResults, datasets, viz
from mne_smc._results.result import fit_of
from mne_smc.viz import _surface

PLOTS = viz.plot_mri, viz.plot_cortex


def set_of(result, subject):
    fit = fit_of(result)
    return SMCResults([SMCResult(fit._replace(layout=fit.layout._replace(subject=subject))), None])


def images(figure):
    return [np.ma.filled(image.get_array(), 0) for ax in figure.axes for image in ax.images]


@pytest.fixture
def on_cortex(monkeypatch):
    """Return a function that gives the overlay and the views of `plot_cortex`."""

    def plot(result, **options):
        calls = []
        monkeypatch.setattr(_surface, "draw_with_matplotlib", lambda *x: calls.append(x[2:]))
        viz.plot_cortex(result, backend="matplotlib", **options)
        return calls[0][0], [panel for _, panel in calls]

    return plot


@pytest.fixture(scope="module")
def own_head(tmp_path_factory, mri_subject, subjects_dir):
    root = tmp_path_factory.mktemp("own")
    shutil.copytree(mri_subject / "someone", root / "someone")
    shutil.copytree(subjects_dir / "fsaverage5/surf", root / "someone/surf")
    return root


@pytest.mark.parametrize("subject", ["fsaverage5", "someone"])
@pytest.mark.parametrize("space", ["fitted", "fitted_cortex"])
def test_a_density_has_its_sets_map_and_no_dipoles(request, space, subject, own_head, on_cortex):
    results = set_of(request.getfixturevalue(space)[1], subject)
    density, where = results.get_density(), {"subjects_dir": own_head}
    for mode in ("slices", "glass"):
        whole, bare = (viz.plot_mri(x, mode=mode, **where) for x in (results, density))
        assert len(images(bare)) >= 3
        for expected, image in zip(images(whole), images(bare), strict=True):
            np.testing.assert_array_equal(image, expected)
        assert whole.findobj(PathCollection)
        assert not bare.findobj(PathCollection)
    whole, bare = (on_cortex(x, **where)[0] for x in (results, density))
    np.testing.assert_array_equal(bare.values, whole.values)
    assert (bare.limits, bare.markers) == (whole.limits, [])


@pytest.mark.parametrize(
    ("place", "view"), [((-55, -25, 40), (0, "lateral")), ((5, -55, 35), (1, "medial"))]
)
def test_the_pictures_follow_the_present_values(fitted_cortex, on_cortex, place, view):
    density = SMCResults([fitted_cortex[1]]).get_density()
    mni = np.vstack(
        [
            mne.vertex_to_mni(own, side, "fsaverage", datasets.make_template_subject())
            for side, own in enumerate(density.vertices)
        ]
    )
    point = np.linalg.norm(mni - place, axis=1).argmin()
    density.data[:] = 0
    assert viz.plot_mri(density).axes[1].get_title() == "No dipole found"
    density.data[point] = 1
    overlay, views = on_cortex(density)
    assert views == [view]
    assert overlay.values[view[0]].argmax() == np.concatenate(density.vertices)[point]
    cuts = [ax.texts[2].get_text() for ax in viz.plot_mri(density).axes[2::-1]]
    np.testing.assert_allclose([float(cut.split("=")[1]) for cut in cuts], mni[point], atol=0.51)


@pytest.mark.parametrize(
    ("space", "kind"), [("fitted", mne.VolSourceEstimate), ("fitted_cortex", mne.SourceEstimate)]
)
def test_copies_sums_and_pickles_are_drawn_but_not_files(request, space, kind, on_cortex, tmp_path):
    density = SMCResults([request.getfixturevalue(space)[1]]).get_density()
    pickled = pickle.dumps(density)
    assert type(density) is kind
    assert b"mne_smc" not in pickled
    values = np.array(on_cortex(density)[0].values)
    for factor, other in ((1, pickle.loads(pickled)), (3, density.copy() + density * 2)):
        np.testing.assert_allclose(on_cortex(other)[0].values, factor * values)
    density.save(tmp_path / "density")
    again = mne.read_source_estimate(min(tmp_path.iterdir()))
    np.testing.assert_allclose(again.data, density.data, atol=1e-7)
    for plot in PLOTS:
        with pytest.raises(TypeError, match="points are unknown.*Pass the set itself"):
            plot(again)


@pytest.mark.parametrize("plot", PLOTS)
def test_what_is_no_density_is_refused(fitted_cortex, plot):
    density = SMCResults([fitted_cortex[1]]).get_density()
    for wrong in (-density, density * np.nan):
        with pytest.raises(ValueError, match="finite and nowhere negative"):
            plot(wrong)
    longer = density.copy()
    longer.data = np.tile(density.data, 2)
    with pytest.raises(ValueError, match="one time point, but this has 2"):
        plot(longer)
    with pytest.raises(TypeError, match="points are unknown"):
        plot(density.copy().expand([np.arange(700)] * 2))
    with pytest.raises(TypeError, match="an SMCResults or its get_density"):
        plot([fitted_cortex[1]])


def test_the_share_that_is_too_deep_is_given(volume):
    places = [(0.0, -0.035, -0.04), (-0.04, -0.02, 0.05)]  # The brainstem, and the hand area.
    case = simulate(volume[0], discrete_forward(volume[0], places), places[:1], sizes=[1e-6])
    result = case.fit(n_dipoles=1, max_dipoles=1, noise_model="fixed")
    density = set_of(result, "fsaverage").get_density()
    density.data[:, 0] = 0.3, 0.9
    note = viz.plot_cortex(density, backend="matplotlib").get_suptitle()
    assert note == "Too deep to show: 25% of the density"
