"""Dipoles for an ICA's components, in a head that differs from the fit's."""

import mne
import numpy as np
import pytest

import mne_smc
from mne_smc._cli.montage import apply_montage
from mne_smc.metrics import localization_error

CENTRE = np.array([0.0, 0.0, 0.04])
#: One source, a pair that is 7 mm from symmetric, and another source (head frame, m).
SOURCES = [
    [[-0.03, 0.035, 0.075]],
    [[-0.048, -0.005, 0.06], [0.046, 0.0, 0.064]],
    [[0.021, -0.045, 0.07]],
]


@pytest.fixture(scope="module")
def decomposed():
    """An ICA of those three and a noisy electrode, and a forward solution."""
    cap = mne.channels.make_standard_montage("biosemi32").get_positions()["ch_pos"]
    cap = {name: CENTRE + 0.09 * at / np.linalg.norm(at) for name, at in cap.items()}
    montage = mne.channels.make_dig_montage(cap, coord_frame="head")
    info, rng = (
        mne.create_info(list(cap), 100.0, "eeg").set_montage(montage),
        np.random.default_rng(0),
    )
    with mne.use_log_level("error"):
        points = np.vstack(SOURCES)
        src = mne.setup_volume_source_space(pos={"rr": points, "nn": np.ones_like(points)})
        true = mne.make_sphere_model(CENTRE, 0.09, sigmas=(0.33, 1, 0.005, 0.33))
        gain = mne.make_forward_solution(info, None, src, true)["sol"]["data"].reshape(32, 4, 3)
        fields = 5e-8 * gain @ [0.0, 0.6, 0.8]
        maps = np.c_[fields[:, 0], fields[:, 1] + fields[:, 2], fields[:, 3], 1e-5 * np.eye(32)[7]]
        data = maps @ rng.laplace(size=(4, 4000)) + rng.normal(0, 3e-7, (32, 4000))
        raw = mne.io.RawArray(data, info).filter(1, None)
        ica = mne.preprocessing.ICA(4, method="infomax", random_state=0, max_iter=100).fit(raw)
        grid = mne.setup_volume_source_space(
            pos=8.0, sphere=(*CENTRE, 0.072), mindist=0, exclude=10
        )
        forward = mne.make_forward_solution(info, None, grid, mne.make_sphere_model(CENTRE, 0.09))
    order = np.abs(np.corrcoef(maps.T, ica.get_components().T)[:4, 4:]).argmax(axis=1)
    return ica, forward, order


def test_counts_places_and_residual_variance(decomposed):
    ica, forward, order = decomposed
    results = mne_smc.apply_smc_ica(ica, forward, rng=0, n_particles=400)
    for k, truth in zip(order, SOURCES, strict=False):
        assert results[k].n_dipoles == len(truth)
        assert localization_error(results[k].dipoles, truth) < 0.008
    table = results.to_data_frame().groupby("component")["residual_variance"].first()
    assert table[order[:3]].max() < 0.02 < 0.2 < table[order[3]]
    measured = results[0].fitted.data + results[0].residual.data
    expected = ica.get_components()[:, :1] * ica.pre_whitener_
    np.testing.assert_allclose(measured, expected - expected.mean(), atol=1e-12)
    assert table[0] == pytest.approx((results[0].residual.data ** 2).sum() / (measured**2).sum())

    alone = mne_smc.apply_smc_ica(ica, forward, picks=2, rng=0, n_particles=400)
    np.testing.assert_array_equal(alone[0].moments, results[2].moments)
    figure = mne_smc.viz.plot_components(results)
    assert [ax.get_title() for ax in figure.axes if ax.images] == [f"ICA00{k}" for k in range(4)]


def test_bad_arguments(decomposed):
    ica, forward, _ = decomposed
    with pytest.raises(ValueError, match="from 0 to 3"):
        mne_smc.apply_smc_ica(ica, forward, picks=[4])
    with pytest.raises(ValueError, match="Call ica.fit"):
        mne_smc.apply_smc_ica(mne.preprocessing.ICA(), forward)
    with pytest.raises(TypeError, match="n_dipoles cannot be set"):
        mne_smc.apply_smc_ica(ica, forward, n_dipoles=2)


@pytest.mark.parametrize("on_template", [True, False])
def test_the_eyes_are_told_from_the_frontal_pole(on_template):
    info = mne.create_info(mne.channels.make_standard_montage("biosemi32").ch_names, 100.0, "eeg")
    apply_montage(info, "standard_1005")
    forward = mne_smc.make_standard_forward(info, spacing=12.0)
    if not on_template:
        forward["src"][0]["subject_his_id"] = "someone"
    electrodes = np.array([channel["loc"][:3] for channel in info["chs"]])
    offsets = electrodes[:, None] - [(-0.03, 0.088, -0.002), (0.034, 0.088, -0.002)]
    eyes = (offsets / np.linalg.norm(offsets, axis=2, keepdims=True) ** 3).sum(axis=1)
    pole = np.linalg.norm(forward["source_rr"] - (0.02, 0.1, 0.02), axis=1).argmin()
    brain = forward["sol"]["data"][:, 3 * pole : 3 * pole + 3]
    maps = np.c_[eyes @ (0, 0.3, 1), eyes @ (1, 0, 0), brain @ (0, 1, 0.3)]
    rng = np.random.default_rng(0)
    data = 1e-5 * maps / maps.std(axis=0) @ rng.laplace(size=(3, 20_000))
    with mne.use_log_level("error"):
        ica = mne.preprocessing.ICA(3, method="infomax", random_state=0)
        ica.fit(mne.io.RawArray(data + rng.normal(0, 1e-7, data.shape), info))
    order = np.abs(np.corrcoef(maps.T, ica.get_components().T)[:3, 3:]).argmax(axis=1)
    results = mne_smc.apply_smc_ica(ica, forward, picks=order, rng=0, n_particles=100)
    assert ["The eyes explain" in " ".join(x.warnings) for x in results] == [True, True, False]
    regions = results.to_data_frame().groupby("component")["region"].first()[order]
    assert list(regions == "eyes") == [True, True, False]
    assert "eyes" in repr(results)


def test_one_dipole_near_the_midline_stays_one():
    """The maps are those of a sphere, and the electrodes have only their names."""
    cap = mne.channels.make_standard_montage("biosemi32").get_positions()["ch_pos"]
    cap = {name: CENTRE + 0.09 * at / np.linalg.norm(at) for name, at in cap.items()}
    named, rng = mne.create_info(list(cap), 100.0, "eeg"), np.random.default_rng(0)
    info = named.copy().set_montage(mne.channels.make_dig_montage(cap, coord_frame="head"))
    points = np.c_[rng.uniform(-0.005, 0.005, 4), np.linspace(-0.04, 0.04, 4), [0.075] * 4]
    with mne.use_log_level("error"):
        src = mne.setup_volume_source_space(pos={"rr": points, "nn": np.ones_like(points)})
        gain = mne.make_forward_solution(info, None, src, mne.make_sphere_model(CENTRE, 0.09))
        maps = 5e-8 * gain["sol"]["data"].reshape(32, 4, 3) @ [0.0, 0.6, 0.8]
        data = maps @ rng.laplace(size=(4, 20_000)) + rng.normal(0, 1e-8, (32, 20_000))
        ica = mne.preprocessing.ICA(4, method="infomax", random_state=0)
        ica.fit(mne.io.RawArray(data, named))
    forward = mne_smc.make_standard_forward(named, spacing=12.0)
    results = mne_smc.apply_smc_ica(ica, forward, rng=0, n_particles=200)
    assert [result.n_dipoles for result in results] == [1] * 4

    figure = mne_smc.viz.plot_components(results)
    assert all(ax.images for ax in figure.axes)
    assert [len(ax.collections) for ax in figure.axes[:3]] == [4] * 3
    page = "".join(mne_smc.viz.add_to_report(mne.Report(), results).html)
    assert "4 independent components" in page
    assert "luster" not in page


def test_ctrl_c_keeps_the_finished_components(decomposed, monkeypatch):
    def interrupting(picks, **_):
        yield picks[0]
        raise KeyboardInterrupt

    monkeypatch.setattr("mne_smc._calls.components.ProgressBar", interrupting)
    with pytest.warns(RuntimeWarning, match="1 of 4"), pytest.raises(KeyboardInterrupt) as stop:
        mne_smc.apply_smc_ica(*decomposed[:2], rng=0, n_particles=50)
    assert list(stop.value.results.errors) == [1, 2, 3]
    assert set(stop.value.results.to_data_frame()["component"]) == {0}
