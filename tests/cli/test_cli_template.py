"""The command line with nothing but EEG epochs."""

import io
import signal
import subprocess
import sys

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
    assert [image.header.get_value_label(f"{x}form_code") for x in "qs"] == ["mni", "mni"]
    peak = apply_trans(image.affine, np.unravel_index(image.get_fdata().argmax(), image.shape))
    assert np.linalg.norm(peak - list(SOURCES.values()), axis=1).min() < 5
    assert "Clusters" in (folder / "a-smc.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("earlier", [[], ["a-smc.h5", "a-smc-dipoles.csv"], ["a-smc.html"]])
def test_sigterm_keeps_the_finished_fits_and_an_earlier_run(folder, monkeypatch, earlier):
    def terminate(self, n_finished):
        if n_finished == 2:
            signal.raise_signal(signal.SIGTERM)

    before = signal.getsignal(signal.SIGTERM)
    monkeypatch.setattr("mne_smc._calls.batch.ProgressBar.update", terminate)
    for name in earlier:
        (folder / name).write_text("whole")
    assert main(["fit", "a-epo.fif", "--each", "--overwrite", "--n-jobs", "1", *QUICK]) == 130
    saved = "a-smc-partial.h5" if earlier else "a-smc.h5"
    assert [result is not None for result in read_smc(saved)] == [True] * 2 + [False] * 6
    assert {path.name for path in folder.iterdir()} == {"a-epo.fif", saved, *earlier}
    assert all((folder / name).read_text() == "whole" for name in earlier)
    assert signal.getsignal(signal.SIGTERM) == before


def test_a_failure_among_the_files_replaces_none(folder, monkeypatch, capsys):
    def fail(*args, **kwargs):
        raise OSError("No space left on device")

    monkeypatch.setattr(SMCResults, "to_nifti", fail)
    earlier = [folder / name for name in ("a-smc.h5", "a-smc-clusters.csv", "a-smc-partial.h5")]
    for path in earlier:
        path.write_text("whole")
    assert main(["fit", "a-epo.fif", "--each", "--overwrite", *QUICK]) == 1
    assert [path.read_text() for path in earlier] == ["whole"] * 3
    assert len(read_smc("a-smc-partial-2.h5")) == 8
    assert len(list(folder.iterdir())) == 5
    assert "Wrote a-smc-partial-2.h5" in capsys.readouterr().out


def test_an_unwritable_folder_is_noticed_before_the_fit(folder, monkeypatch, capsys):
    def refuse(*args, **kwargs):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr("tempfile.mkdtemp", refuse)  # Permissions do not stop an administrator.
    monkeypatch.setattr(commands, "read_inputs", lambda args: pytest.fail("It read the data."))
    assert main(["fit", "a-epo.fif"]) == 1
    assert "a-smc.h5 cannot be written in" in capsys.readouterr().err


def test_a_closed_pipe_costs_no_result(folder):
    command = [sys.executable, "-m", "mne_smc", "fit", "a-epo.fif", "--no-report", *QUICK]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
        assert process.stdout.readline().startswith(b"Averaging 8 epochs")
        process.stdout.close()
    assert process.returncode == 0
    assert read_smc("a-smc.h5").n_dipoles


def test_a_name_stays_text(folder, epochs, monkeypatch):
    names = ["=1+1", "@SUM(A1)", "-2+3", " +A1", "-1", "a=b", "Geräusch"]
    renamed = epochs[:7]
    renamed.events[:, 2] = range(1, 8)
    renamed.event_id = {name: code for code, name in enumerate(names, 1)}
    renamed.save("a-epo.fif", overwrite=True)
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii"))
    assert main(["fit", "a-epo.fif", "--each", "--no-report", *QUICK]) == 0
    table = pd.read_csv("a-smc-dipoles.csv").drop_duplicates("fit")
    assert list(table["condition"]) == [f"'{name}" for name in names[:4]] + names[4:]
    assert table["mni_x_mm"].min() < -30
    assert [result.comment for result in read_smc("a-smc.h5")] == names
