"""Waveforms of other data are the true ones, and are objects that MNE takes."""

import tracemalloc

import mne
import numpy as np
import pandas as pd
import pytest
from crafted import crafted
from simulation import PAPER, simulate

from mne_smc import SMCResult
from mne_smc._results.result import fit_of
from mne_smc._results.waveforms import recordings

TIMES = np.arange(200) / 500
COURSES = 1e-8 * np.array([np.sin(40 * TIMES), -3 * np.cos(90 * TIMES)])


@pytest.fixture(scope="module")
def model(both):
    """A fit to MEG and EEG, its dipoles' true gain (n_channels, 2, 3), and data that they make."""
    case = simulate(*both)
    result = case.check(**PAPER, verbose="error")
    gain = case.forward["sol"]["data"].reshape(both[0]["nchan"], -1, 3)[:, result.source_indices]
    data = np.einsum("cka,ka,kt->ct", gain, result.orientations, COURSES)
    return result, gain, mne.EvokedArray(data, both[0], -0.1, "Other", 7, verbose="error")


def assert_true(waveforms):
    np.testing.assert_allclose(waveforms, np.broadcast_to(COURSES, waveforms.shape), atol=3e-12)


def random_projector(names, seed):
    vector = np.random.default_rng(seed).normal(size=(1, len(names)))
    data = {"nrow": 1, "ncol": len(names), "row_names": None, "col_names": names}
    return mne.Projection(data=data | {"data": vector / np.linalg.norm(vector)}, desc=str(seed))


@pytest.mark.parametrize("whitener", [True, False], ids=["version 2", "version 1"])
@pytest.mark.parametrize("change", ["none", "order", "bads", "eeg", "projectors", "reference"])
def test_waveforms_are_the_true_ones(model, change, whitener):
    result, evoked = model[0], model[2].copy()
    result = result if whitener else SMCResult(fit_of(result)._replace(whitener=None))
    if change == "order":
        evoked.reorder_channels(evoked.ch_names[::-1])
    elif change == "bads":
        evoked.info["bads"], evoked.data[::9] = evoked.ch_names[::9], np.nan
    elif change == "eeg":
        evoked.pick(evoked.ch_names[-64::2]).set_eeg_reference()
    elif change == "projectors":
        groups = evoked.copy().pick("mag").ch_names, evoked.ch_names[-64:]
        evoked.info["bads"] = [groups[0][3], groups[1][3]]
        evoked.add_proj([random_projector(names, k) for k, names in enumerate(groups)]).apply_proj()
    elif change == "reference":
        evoked.set_eeg_reference(["Cz"]).drop_channels("Cz")
    waveforms = result.get_waveforms(evoked)
    assert_true(waveforms.data)
    np.testing.assert_allclose(waveforms.times, evoked.times)
    assert (waveforms.nave, waveforms.comment) == (7, "Other")


def test_cross_talk_and_rotating_dipoles(model):
    result, gain, evoked = model
    for j in range(2):
        unit_moments = mne.EvokedArray(gain[:, j], evoked.info)
        leak = np.linalg.norm(result.get_waveforms(unit_moments).data[1 - j])
        assert result.get_cross_talk()[1 - j, j] == pytest.approx(leak, rel=1e-3)
    main = result.orientations
    across = np.cross(main[0], [0, 0, 1])
    moments = main[..., None] * COURSES[:, None]
    moments[0] += np.outer(across / np.linalg.norm(across), 0.6e-8 * np.cos(40 * TIMES))
    rotating = crafted(result, None, {"spans": np.array([[0, 75]] * 2)}, moments=moments[..., :76])
    found = rotating.get_waveforms(mne.EvokedArray(np.tensordot(gain, moments), evoked.info))
    expected = np.einsum("ka,kat->kt", rotating.orientations, moments)
    np.testing.assert_allclose(found.data, expected, atol=3e-12)


def make_raw(evoked, n_repeats):
    raw = mne.io.RawArray(np.tile(evoked.data, n_repeats), evoked.info, first_samp=1000)
    notes = {"ch_names": [[evoked.ch_names[0]], []]}
    return raw.set_annotations(
        mne.Annotations([0.5, 1.3], [0.1, 0], ["bad blink", "press"], **notes)
    )


@pytest.mark.parametrize("dated", [False, True])
def test_raw_goes_through_in_pieces(model, dated, tmp_path, monkeypatch):
    make_raw(model[2], 100).set_meas_date(1e9 if dated else None).save(tmp_path / "a_raw.fif")
    raw = mne.io.read_raw(tmp_path / "a_raw.fif")
    monkeypatch.setattr(recordings, "CHUNK_SIZE", 2**17)
    tracemalloc.start()
    waveforms = model[0].get_waveforms(raw)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.25 * 8 * raw.info["nchan"] * raw.n_times
    assert_true(waveforms.get_data().reshape(2, 100, 200).swapaxes(0, 1))
    assert (waveforms.first_samp, waveforms.info["meas_date"]) == (1000, raw.info["meas_date"])
    np.testing.assert_allclose(waveforms.annotations.onset, raw.annotations.onset)
    assert raw.annotations.ch_names[0]
    assert not raw.preload
    waveforms.filter(None, 40).save(tmp_path / "b_raw.fif")
    assert waveforms.compute_psd(n_fft=128).get_data("all").shape[0] == 2


@pytest.mark.parametrize("preload", [False, True])
def test_epochs_keep_their_events_and_go_through_mne(model, preload):
    raw = make_raw(model[2], 7).filter(None, 60)
    events = np.c_[1000 + 200 * np.arange(7), np.zeros(7, int), np.arange(7) % 2 + 1]
    metadata = pd.DataFrame({"rt": np.arange(7)})
    options = {"baseline": None, "decim": 2, "metadata": metadata, "preload": preload}
    epochs = mne.Epochs(raw, events, {"a": 1, "b": 2}, 0, 0.396, **options)
    waveforms = model[0].get_waveforms(epochs)
    assert len(epochs.events) == 7 - preload
    epochs.drop_bad()
    assert waveforms.metadata.equals(epochs.metadata)
    assert (waveforms.drop_log, waveforms.event_id) == (epochs.drop_log, epochs.event_id)
    np.testing.assert_array_equal(waveforms.events, epochs.events)
    np.testing.assert_allclose(waveforms.times, epochs.times)
    assert waveforms.get_annotations_per_epoch() == epochs.get_annotations_per_epoch()
    assert waveforms.info["lowpass"] == 60
    averages = [waveforms[name].average() for name in "ab"]
    expected = model[0].get_waveforms(epochs["a"].average())
    np.testing.assert_allclose(averages[0].data, expected.data, atol=1e-18)
    if preload:
        power = waveforms.compute_tfr("morlet", [14.3], n_cycles=2).get_data("all")
        assert (power[:, 1, 0, 50] > 9 * power[:, 0, 0, 50]).all()
        conditions = [waveforms.get_data()[:, 1] + 1e-9 * np.arange(6)[:, None]]
        scores = mne.stats.permutation_cluster_1samp_test(
            *conditions, threshold=3, out_type="mask"
        )[0]
        assert scores[0] < -3 < 3 < scores[9]
        spectrum = averages[0].compute_psd(picks="all")
        assert spectrum.freqs[spectrum.get_data("all")[1].argmax()] == pytest.approx(14.3, abs=2.5)
        assert len(averages[0].plot(show=False).axes[0].lines) >= 2
        (figure,) = mne.viz.plot_compare_evokeds(
            averages, picks="Dipole 2", show_sensors=False, show=False
        )
        np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), averages[0].data[1])


def test_resampled_epochs_keep_their_annotations(model):
    events = np.c_[1000 + 200 * np.arange(5), np.zeros(5, int), np.ones(5, int)]
    epochs = mne.Epochs(make_raw(model[2], 6), events, None, 0, 0.396, None, preload=True)
    notes = model[0].get_waveforms(epochs.resample(320)).get_annotations_per_epoch()
    assert notes == [[], [], [(pytest.approx(0.1), 0, "press")], []]


def test_unsuitable_data(model, case):
    result, _, evoked = model
    with pytest.raises(TypeError, match="Evoked, Epochs or Raw"):
        result.get_waveforms(evoked.data)
    with pytest.raises(ValueError, match="none of the fitted channels"):
        result.get_waveforms(evoked.copy().rename_channels(lambda name: f"x{name}"))
    with pytest.raises(ValueError, match="cannot tell the dipoles apart"):
        result.get_waveforms(evoked.copy().pick(["Cz", "Oz"]))
    with pytest.raises(ValueError, match="no dipole"):
        case.fit(n_dipoles=0).get_waveforms(evoked)
    moved = evoked.copy()
    moved.info["dev_head_t"]["trans"][2, 3] += 0.012
    with pytest.warns(RuntimeWarning, match="12 mm.*head position"):
        result.get_waveforms(moved)


def test_baselines_and_averages_are_really_subtracted(model):
    raw = make_raw(model[2], 4).set_annotations(None)
    events = np.c_[1050 + 190 * np.arange(3), np.zeros(3, int), np.ones(3, int)]

    def cut(inst, **options):
        return mne.Epochs(inst, events, None, -0.05, 0.1, preload=True, **options)

    def assert_as_on_sensors(waveforms, sensors):
        expected = model[0].get_waveforms(sensors)
        np.testing.assert_allclose(waveforms.get_data(), expected.get_data(), atol=1e-15)
        assert np.abs(expected.get_data() - plain.get_data()).max() > 1e-9
        assert waveforms.baseline == sensors.baseline

    sensors = cut(raw, baseline=None)
    plain, continuous = model[0].get_waveforms(sensors), model[0].get_waveforms(raw)
    for change in ("apply_baseline", "subtract_evoked"):
        changed = getattr(plain.copy(), change)()
        assert_as_on_sensors(changed, getattr(sensors.copy(), change)())
        assert changed.get_channel_types() == ["misc", "misc"]
    for options in ({}, {"baseline": None, "detrend": 1}):
        assert_as_on_sensors(cut(continuous, **options), cut(raw, **options))
    np.testing.assert_array_equal(continuous.get_data("misc"), continuous.get_data())
    assert continuous.copy().pick(["misc"]).ch_names == ["Dipole 1", "Dipole 2"]
    assert continuous.plot(show=False).mne.scalings["seeg"] < 1e-7


def test_repeated_and_shuffled_epochs(model):
    events = np.c_[1000 + 190 * np.arange(5), np.zeros(5, int), [1, 2, 1, 2, 1]]
    options = {"metadata": pd.DataFrame({"rt": np.arange(5)}), "reject_by_annotation": False}
    epochs = mne.Epochs(make_raw(model[2], 6), events, None, 0, 0.3, None, preload=True, **options)
    order = [3, 1, 1, 4, 3]
    found, expected = model[0].get_waveforms(epochs[order]), model[0].get_waveforms(epochs)[order]
    np.testing.assert_allclose(found.get_data(), expected.get_data(), atol=1e-20)
    np.testing.assert_array_equal(found.events, events[order])
    assert (list(found.selection), list(found.metadata["rt"])) == (order, order)
    assert found.get_annotations_per_epoch() == epochs[order].get_annotations_per_epoch()
    assert found["2"].average().nave == 4
