"""Eye activity in an average does not pass for cortex, and cortex not for the eyes."""

import os
import warnings
from pathlib import Path

import mne
import numpy as np
import pytest

import mne_smc
from mne_smc._results.eye_model import EYE_POSITIONS

TIMES = np.arange(-40, 80) / 200


def bell(peak):
    return np.exp(-0.5 * ((TIMES - peak) / 0.025) ** 2)


def fit(info, forward, data, noise):
    data = data + noise * np.random.default_rng(0).normal(size=data.shape)
    evoked = mne.EvokedArray(data, info, TIMES[0], baseline=(None, 0))
    with warnings.catch_warnings(action="ignore"):
        return mne_smc.apply_smc(evoked, forward, rng=0, n_particles=200)


def field_in_sphere(info, points, moment, radius=None):
    points = np.array(points)
    src = mne.setup_volume_source_space(pos={"rr": points, "nn": np.ones_like(points)})
    sphere = mne.make_sphere_model((0, 0.012, 0.045), radius)
    gain = mne.make_forward_solution(info, None, src, sphere)["sol"]["data"]
    field = gain @ np.tile(moment, len(points))
    return field / np.abs(field).max()


def eyes_of(result):
    table = result.to_data_frame()
    return table[table["region"] == "eyes"], table[table["region"] != "eyes"]


def test_a_blink_beside_a_response():
    info = mne.create_info(mne.channels.make_standard_montage("biosemi32").ch_names, 200.0, "eeg")
    forward = mne_smc.make_standard_forward(info, spacing=12.0)
    electrodes = np.array([channel["loc"][:3] for channel in forward["info"]["chs"]])
    places = dict(zip(info.ch_names, electrodes, strict=True))
    placed = info.copy().set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
    offsets = electrodes[:, None] - [(-0.03, 0.088, -0.002), (0.034, 0.088, -0.002)]
    blink = (offsets / np.linalg.norm(offsets, axis=2, keepdims=True) ** 3).sum(axis=1) @ (0, 1, 2)
    response = field_in_sphere(placed, [(0.03, -0.04, 0.06)], (0, -1, 0.5), 0.095)
    data = 2e-5 * np.outer(blink / blink.max(), bell(0.3)) + 8e-6 * np.outer(response, bell(0.1))
    result = fit(info, forward, data, 5e-7)
    eyes, brain = eyes_of(result)
    assert len(eyes)
    assert len(brain)
    assert (eyes["head_y_mm"] > 40).all()
    assert (brain["head_y_mm"] < 0).all()
    assert any("blink" in message for message in result.warnings)
    assert result.get_probability((0, 0.08, 0.02, 0.04)) < 0.2 < result.get_probability("right")


@pytest.mark.parametrize("source", ["eyes", "frontal pole"])
def test_meg(volume, source):
    info = mne.pick_info(volume[0], mne.pick_types(volume[0], meg="mag"))
    with info._unlock():
        info["sfreq"] = 200.0
    points = EYE_POSITIONS + [0.002, 0.112, 0.003] if source == "eyes" else [(0.02, 0.085, 0.04)]
    field = field_in_sphere(info, points, (0, 0.3, 1))
    eyes, brain = eyes_of(fit(info, volume[1], 5e-13 * np.outer(field, bell(0.2)), 2e-14))
    assert (len(eyes) > 0, len(brain) > 0) == (source == "eyes", source != "eyes")


@pytest.mark.usefixtures("recordings")
def test_real_blinks():
    raw = mne.io.read_raw_fif(Path(os.environ["MNE_SMC_DATA"]) / "eeg/eeglab_raw.fif", preload=True)
    events = mne.preprocessing.find_eog_events(raw)
    blinks = mne.Epochs(raw, events, tmin=-0.6, tmax=0.3, baseline=(None, -0.3)).average()
    forward = mne_smc.make_standard_forward(blinks.info, spacing=12.0)
    with warnings.catch_warnings(action="ignore"):
        result = mne_smc.apply_smc(blinks, forward, tmin=-0.1, tmax=0.1, rng=0, n_particles=200)
    assert result.to_data_frame()["region"][0] == "eyes"
