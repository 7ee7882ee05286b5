"""The command line."""

import os
import subprocess
import sys

import mne
import pytest
from simulation import simulate

from mne_smc import read_smc
from mne_smc._cli import commands, main

FILES = ["a-ave.fif", "a-fwd.fif", "a-cov.fif"]


@pytest.fixture
def folder(volume, tmp_path, monkeypatch):
    case, other = simulate(*volume), simulate(*volume, targets=())
    other.evoked.comment = "Rest"
    monkeypatch.chdir(tmp_path)
    mne.write_evokeds(FILES[0], [other.evoked, case.evoked])
    case.forward.save(FILES[1])
    case.cov.save(FILES[2])
    return tmp_path


def test_fit(folder, capsys):
    arguments = ["fit", *FILES, "--condition", "Test", "--tmin", "0.02", "--n-particles", "200"]
    assert main(arguments) == 0
    assert "peak_amplitude_nAm" in capsys.readouterr().out
    result = read_smc(folder / "a-smc.h5")
    assert (result.n_dipoles, result.options["n_particles"]) == (2, 200)
    assert result.times[0] == pytest.approx(0.02)
    page = (folder / "a-smc.html").read_text(encoding="utf-8")
    assert "<td>sLORETA</td>" in page
    assert "<td>SMC</td>" not in page  # The dipoles stand in one table only.
    assert page.count("<th>Dipole</th>") == 1
    assert main(arguments) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert main(["fit", FILES[0], "--condition", "0", FILES[1], "--no-report", "--overwrite"]) == 0
    assert "No dipole" in capsys.readouterr().out


def test_offsets_earn_a_warning(folder, capsys):
    evoked = mne.read_evokeds(FILES[0], "Rest")
    evoked.data += 3 * evoked.data.std(axis=1, keepdims=True)
    evoked.save(FILES[0], overwrite=True)
    arguments = ["fit", *FILES, "--no-report", "--overwrite", "--n-dipoles", "0"]
    for extra in ([], ["--baseline"]):
        assert main(arguments + extra) == 0
        assert ("Pass --baseline" in capsys.readouterr().err) != bool(extra)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (FILES, "several conditions"),
        ([*FILES, "--condition", "Left"], "['Rest', 'Test']"),
        ([*FILES, "--condition", "Test", "--tmin", "50"], "milliseconds"),
        ([*FILES, "--out", "nowhere/a-smc.h5"], "does not exist"),
        ([*FILES, "--tmin", "soon"], "invalid float"),
        (["b-ave.fif", *FILES[1:]], "no file b-ave.fif"),
        (FILES[::-1], "The order is"),
        ([*FILES, "--each"], "--each needs epochs"),
        ([*FILES, "--montage", "biosemi64"], "are for the template"),
        ([FILES[0], "--condition", "1"], "digitised fiducials"),
        ([*FILES, "--condition", "1", "--subject", "someone"], "that of 'fsaverage5'"),
        ([FILES[0], FILES[2], FILES[1], "--condition", "1"], "The order is"),
    ],
)
def test_a_mistake_takes_one_line(folder, capsys, arguments, message):
    with pytest.raises(SystemExit) as stopped:
        sys.exit(main(["fit", *arguments]))
    assert stopped.value.code
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not list(folder.glob("*.h5"))


def test_new_options_go_to_the_fit_and_memory_takes_one_line(folder, capsys, monkeypatch):
    def fit(*inputs, **options):
        calls.append(options)
        raise MemoryError("Unable to allocate 9 TiB")

    calls, arguments = [], ["fit", *FILES, "--condition", "1"]
    monkeypatch.setattr(commands, "apply_smc", fit)
    assert main(arguments) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "not enough memory" in line
    main([*arguments, "--noise-window", "-0.05", "-0.01", "--coreg-std", "0.004", "--symmetric"])
    added = {"noise_window": (-0.05, -0.01), "coreg_std": 0.004, "symmetric": True}
    assert calls[1] == calls[0] | added
    assert not added.keys() & calls[0].keys()


def test_demo_with_no_display(tmp_path):
    bare = {k: v for k, v in os.environ.items() if k not in ("DISPLAY", "WAYLAND_DISPLAY")}
    command = [sys.executable, "-m", "mne_smc", "demo", "--out", str(tmp_path / "new")]
    done = subprocess.run(
        command, env=bare, cwd=tmp_path, capture_output=True, text=True, check=True
    )
    rows = done.stdout.split("error (mm)\n")[1].splitlines()[:3]
    assert all(0 < float(row.split()[-1]) < 10 for row in rows)  # They lie off the grid.
    assert read_smc(tmp_path / "new/demo-smc.h5").n_dipoles == 3
    assert 'alt="Cortex"' in (tmp_path / "new/demo-smc.html").read_text(encoding="utf-8")
