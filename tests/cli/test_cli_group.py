"""The command for a study, on files like those of mne-bids-pipeline."""

from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from study import simulate_study

from mne_smc import datasets, read_smc
from mne_smc._cli import main
from mne_smc._cli.recordings.study import name_conditions

QUICK = ["--n-particles", "100", "--n-dipoles", "2", "--no-report", "--spacing", "20"]


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    conditions, _ = simulate_study(7)
    for k, own in enumerate(zip(*conditions.values(), strict=True)):
        for name, evoked in zip(conditions, own, strict=True):
            evoked.comment = f"0.{40 + k} × tone/{name}/1 + 0.{60 - k} × tone/{name}/2"
        subject = f"0{k}" if k < 6 else "average"
        difference = mne.combine_evoked(own, [1, -1])
        mne.write_evokeds(f"sub-{subject}_task-a_ave.fif", [*own[:: (-1) ** k], difference])
    return sorted(map(str, Path().glob("sub-*")))


def test_a_study_from_its_files(files, capsys):
    flags = ["--compare", "rare", "frequent", "--measure", "0.2", "0.3", "--bads", "Cz"]
    assert main(["group", *files, *QUICK, *flags, "--montage", "biosemi32"]) == 0
    printed = capsys.readouterr().out
    assert "6 subjects in 'tone/rare', 'tone/frequent'" in printed
    group = read_smc("group-smc.h5")
    assert group.subjects == [f"sub-0{k}" for k in range(6)]
    assert "Cz" not in group.result.fitted.ch_names
    table = group.to_data_frame(tmin=0.2, tmax=0.3)
    pd.testing.assert_frame_equal(pd.read_csv("group-smc-measures.csv"), table)
    tests = pd.read_csv("group-smc-comparisons.csv")
    assert set(tests["contrast"]) == {"tone/rare vs tone/frequent"}
    np.testing.assert_allclose(tests["p_value"].min(), 1 / 32)
    assert len(pd.read_csv("group-smc-dipoles.csv")) == 2
    assert Path("group-smc-figure.pdf").read_bytes().startswith(b"%PDF")
    assert main(["group", *files, *QUICK]) == 1
    assert "--overwrite" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--compare", "rare", "odd"], "no condition 'odd'"),
        (["--compare", "rare", "tone"], "different conditions"),
        (["--measure", "200", "300"], "milliseconds"),
        (["sub-00_task-a_ave.fif"], "given twice"),
        (["sub-00_task-b_ave.fif"], "several files of sub-00"),
        (["sub-09_task-a_ave.fif"], "no file"),
        (["sub-08_task-a_ave.fif"], "'tone/frequent' is missing in sub-08"),
    ],
)
def test_a_mistake_takes_one_line(files, flags, message, capsys):
    mne.read_evokeds(files[0], 0).save("sub-08_task-a_ave.fif")
    assert main(["group", *files, *QUICK, *flags]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not list(Path().glob("group-*"))


def test_the_conditions_of_erp_core(recordings):
    for file in (datasets.fetch("erp_core") / "eeg").glob("sub-01[567]_*_ave.fif"):
        conditions, n_contrasts = name_conditions(mne.read_evokeds(file))
        assert (list(conditions), n_contrasts) == (["stimulus/target", "stimulus/non-target"], 1)
