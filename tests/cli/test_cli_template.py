"""The command line with nothing but EEG epochs."""

import signal

import mne
import nibabel
import numpy as np
import pandas as pd
import pytest
from mne.transforms import apply_trans

from mne_smc import SMCResults, make_standard_forward, read_smc
from mne_smc._cli import commands, main

NAMES = mne.channels.make_standard_montage("biosemi32").ch_names
SOURCES = {"left": (-40, -20, 40), "right": (40, -60, 20)}  # MNI, mm
QUICK = ["--spacing", "20", "--n-particles", "200", "--noise-model", "fixed", "--tmin", "0.04"]
MNI = ["mni_x_mm", "mni_y_mm", "mni_z_mm"]


@pytest.fixture(scope="module")
def epochs():
    info = mne.create_info(NAMES, 250.0, "eeg")
    forward = make_standard_forward(info, spacing=20.0, verbose="error")
    points = 1e3 * apply_trans(np.linalg.inv(forward["mri_head_t"]["trans"]), forward["source_rr"])
    times = np.arange(-100, 26) / 250
    data = np.random.default_rng(0).normal(0, 1e-6, (8, len(NAMES), len(times)))
    for side, place in enumerate(SOURCES.values()):
        column = 3 * np.linalg.norm(points - place, axis=1).argmin() + 2
        course = 3e-7 * np.exp(-0.5 * ((times - 0.07) / 0.01) ** 2)
        data[side::2] += np.outer(forward["sol"]["data"][:, column], course)
    events = np.c_[1000 * np.arange(1, 9), np.zeros(8, int), 1 + np.arange(8) % 2]
    return mne.EpochsArray(data, info, events, times[0], {"left": 1, "right": 2}, verbose="error")


@pytest.fixture
def folder(epochs, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    epochs.save("a-epo.fif")
    return tmp_path


@pytest.mark.parametrize(
    ("arguments", "side"),
    [
        (["a-epo.fif", "--condition", "left"], "left"),
        (["a-epo.fif", "--condition", "1", "--montage", "standard_1020"], "right"),
        (["a.set", "--condition", "right"], "right"),
    ],
)
def test_epochs_are_averaged(folder, epochs, capsys, arguments, side):
    epochs.export("a.set")
    assert main(["fit", *arguments, *QUICK, "--no-report", "--n-dipoles", "1"]) == 0
    printed = capsys.readouterr().out
    assert f"Averaging 4 epochs of {side}" in printed
    assert f"The map of dipole 1: ctx-{side[0]}h-" in printed
    assert max(map(len, printed.splitlines())) < 160
    (place,) = read_smc("a-smc.h5").to_data_frame()[MNI].to_numpy()
    assert np.linalg.norm(place - SOURCES[side]) < (15 if "--montage" in arguments else 5)


def test_each(folder):
    assert main(["fit", "a-epo.fif", "--each", *QUICK]) == 0
    assert len(read_smc("a-smc.h5")) == 8
    clusters = pd.read_csv("a-smc-clusters.csv").sort_values("mni_x_mm")
    np.testing.assert_allclose(clusters[MNI], list(SOURCES.values()), atol=5)
    image = nibabel.load("a-smc-map.nii.gz")
    peak = apply_trans(image.affine, np.unravel_index(image.get_fdata().argmax(), image.shape))
    assert np.linalg.norm(peak - list(SOURCES.values()), axis=1).min() < 5
    assert "Clusters" in (folder / "a-smc.html").read_text(encoding="utf-8")


def test_sigterm_keeps_the_finished_fits(folder, monkeypatch):
    def interrupted(epochs, *others, **options):
        first = original(epochs[:3], *others, **options)
        with pytest.raises(KeyboardInterrupt):
            signal.getsignal(signal.SIGTERM)(signal.SIGTERM, None)
        return SMCResults([*first[:2], None], {2: "interrupted before it had finished"})

    original, before = commands.apply_smc_epochs, signal.getsignal(signal.SIGTERM)
    monkeypatch.setattr(commands, "apply_smc_epochs", interrupted)
    assert main(["fit", "a-epo.fif", "--each", *QUICK]) == 130
    assert [result is not None for result in read_smc("a-smc.h5")] == [True, True, False]
    assert signal.getsignal(signal.SIGTERM) == before
