"""Which data the command line takes from a recording, in the formats that their owners have."""

import os
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
import scipy.io
from test_cli_template import MNI, NAMES, QUICK, SOURCES, epochs  # noqa: F401

from mne_smc import read_smc
from mne_smc._cli import main
from mne_smc._cli.arguments import parse
from mne_smc._cli.reading import _select, read_inputs

SFREQ = 250
#: The second of each mark. The data are 0 but for a pulse at it, of so many µV.
MARKS = {"spike": ([2, 4, 6], 10), "eyes closed": ([3], 20), "Spike rä": ([5, 8], 30)}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def select(*arguments):
    return _select(parse(["fit", *map(str, arguments)]))


def heights(*arguments):
    """Return each chosen epoch's value at 0 s, in µV."""
    chosen = select(*arguments).chosen
    return list((1e6 * chosen.get_data()[:, 0, np.abs(chosen.times).argmin()]).round())


def write_set(data, start, events, nested=False):
    """Write µV of shape (n_channels, n_times, n_trials), with each trial's (type, seconds)."""
    n_channels, n_times, n_trials = data.shape
    table = np.zeros(n_trials, [("eventtype", object), ("eventlatency", object)])
    rows = []
    for k, own in enumerate(events):
        table[k] = tuple(
            np.array(x, object) for x in zip(*[(a, 1e3 * b) for a, b in own], strict=True)
        )
        rows += [(kind, k * n_times + 1 + (time - start) * SFREQ) for kind, time in own]
    content = {
        "data": data.squeeze(),
        **{"nbchan": n_channels, "pnts": n_times, "trials": n_trials, "srate": float(SFREQ)},
        **{"xmin": start, "xmax": start + (n_times - 1) / SFREQ},
        "chanlocs": np.array([(name,) for name in NAMES[:n_channels]], [("labels", object)]),
        "event": np.array(rows, [("type", object), ("latency", object)]),
        "epoch": table,
    }
    scipy.io.savemat("a.set", {"EEG": content} if nested else content, appendmat=False)
    return "a.set"


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize(("rare", "usual"), [("target", "standard"), (11.0, 1.0)])
def test_the_event_at_zero_decides(rare, usual, nested, capsys):
    events = [
        [(usual, 0.0), (rare, 0.09)],
        [(usual, -0.08), (rare, 0.0), (usual, 0.09)],
        [(rare, -0.08), (usual, 0.001)],
        [(rare, 0.0)],
        [(rare, 0.0), (7.0, 0.0)],
    ]
    path = write_set(np.ones((2, 51, 5)) * np.arange(5), -0.1, events, nested)
    name = str(rare).removesuffix(".0")
    assert heights(path, "--condition", name) == [1, 3, 4]
    assert f"Averaging 3 epochs of {name}, {name}/7." in capsys.readouterr().out
    assert heights(path, "--condition", str(usual)) == [0, 2]


def test_epochs_with_no_event_at_zero_earn_a_warning():
    events = [[("a", -0.02), ("b", 0.09)], [("b", -0.02), ("a", 0.09)]]
    with pytest.warns(RuntimeWarning, match="2 epochs have no event at 0 s"):
        assert heights(
            write_set(np.ones((2, 51, 2)) * [1, 2], -0.1, events), "--condition", "b"
        ) == [2]


@pytest.mark.parametrize("start", [-0.1, 0.0])
def test_one_short_trial_is_an_average(start):
    data = np.random.default_rng(0).normal(size=(3, 101, 1))
    evoked = select(write_set(data, start, [[("target", 0.0)]])).chosen
    assert (evoked.comment, evoked.tmin) == ("target", pytest.approx(start))
    np.testing.assert_allclose(evoked.data, 1e-6 * data[..., 0], rtol=1e-6)


@pytest.mark.filterwarnings("ignore:The inplace keyword")  # MNE's use of pandas.
@pytest.mark.parametrize("with_metadata", [False, True])
def test_a_number_with_two_meanings_is_flagged(with_metadata):
    data = 1e-6 * np.ones((4, 1, 3)) * np.arange(4)[:, None, None]
    events = np.c_[10 * np.arange(4), np.zeros(4, int), [1, 2, 2, 40]]
    metadata = pd.DataFrame({"rt": [1, 2, 3, 4]}) if with_metadata else None
    info, event_id = mne.create_info(1, SFREQ, "eeg"), {"S  1": 1, "S  2": 2, "rest": 40}
    trials = mne.EpochsArray(data, info, events, 0, event_id, metadata=metadata)
    trials.save("a-epo.fif")
    mne.write_evokeds("a-ave.fif", trials.average(by_event_type=True))
    with pytest.warns(RuntimeWarning, match="chooses 'S  2'. It is also the code of 'S  1'"):
        assert heights("a-epo.fif", "--condition", 1) == [1, 2]
    with pytest.warns(RuntimeWarning, match="chooses 'S  2'. It is also the code of 'S  1'"):
        select("a-ave.fif", "--condition", 1)
    for condition, expected in (("S  1", [0]), ("s2", [1, 2]), (0, [0]), (40, [3])):
        assert heights("a-epo.fif", "--condition", condition) == expected
    for condition in ("rt >", "nothing", "9", "1.5"):
        with pytest.raises(ValueError, match="no condition"):
            select("a-epo.fif", "--condition", condition)
    if with_metadata:
        assert heights("a-epo.fif", "--condition", "rt > 2") == [2, 3]


def pulses():
    data = np.full((2, 10 * SFREQ), 100)
    for seconds, height in MARKS.values():
        data[:, SFREQ * np.array(seconds)] += height
    return data, sorted((time, name) for name, (times, _) in MARKS.items() for time in times)


def write_edf(data, marks, names=("EEG Fp1-Ref", "EEG Cz-Ref")):
    """Write EDF+ with a record per second, in µV, and its annotations in Latin-1."""
    n, n_records = len(names) + 1, data.shape[1] // SFREQ
    start = ("0", 8), ("X X X X", 80), ("Startdate X X X X", 80), ("01.01.20", 8), ("00.00.00", 8)
    cells = [*start, (256 * (n + 1), 8), ("EDF+C", 44), (n_records, 8), (1, 8), (n, 4)]
    cells += [(name, 16) for name in (*names, "EDF Annotations")]
    for cell in (
        ("", 80),
        ("uV", 8),
        *[(-32768, 8), (32767, 8)] * 2,
        ("", 80),
        (SFREQ, 8),
        ("", 32),
    ):
        cells += [cell] * n
    content = "".join(str(value).ljust(width) for value, width in cells).encode()
    for second in range(n_records):
        notes = [(second, ""), *(mark for mark in marks if int(mark[0]) == second)]
        text = "".join(f"+{time}\x14{name}\x14\0" for time, name in notes).encode("latin1")
        record = data[:, SFREQ * second : SFREQ * (second + 1)].round().astype("<i2")
        content += record.tobytes() + text.ljust(2 * SFREQ, b"\0")
    Path("a.edf").write_bytes(content)
    return "a.edf"


def write_brainvision(data, marks):
    Path("a.eeg").write_bytes(data.T.astype("<i2").tobytes())
    common = "[Common Infos]\nCodepage=UTF-8\nDataFile=a.eeg\n"
    Path("a.vhdr").write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n{common}MarkerFile=a.vmrk\n"
        "DataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=2\nSamplingInterval=4000\n"
        "[Binary Infos]\nBinaryFormat=INT_16\n[Channel Infos]\nCh1=Fp1,,1,µV\nCh2=Cz,,1,µV\n",
        "utf-8",
    )
    rows = [(name if "," in name else f"Comment,{name}", time) for time, name in marks]
    lines = [f"Mk{k}={name},{round(SFREQ * t) + 1},1,0\n" for k, (name, t) in enumerate(rows, 1)]
    start = f"Brain Vision Data Exchange Marker File, Version 1.0\n{common}[Marker Infos]\n"
    Path("a.vmrk").write_text(start + "".join(lines), "utf-8")
    return "a.vhdr"


def write_fif(data, marks):
    raw = mne.io.RawArray(1e-6 * data, mne.create_info(2, SFREQ, "eeg"), first_samp=777)
    times, names = zip(*marks, strict=True) if marks else ((), ())
    raw.set_annotations(mne.Annotations(times, 0.0, names)).save("a_raw.fif")
    return "a_raw.fif"


def write_continuous_set(data, marks):
    return write_set(data[..., None].astype(float), 0.0, [[(name, time) for time, name in marks]])


@pytest.mark.parametrize("write", [write_edf, write_brainvision, write_fif, write_continuous_set])
def test_a_continuous_recording_is_cut_at_its_marks(write):
    path = write(*pulses())
    assert heights(path, "--condition", "spike") == [10, 10, 10]
    assert heights(path, "--events", "spike", "--events", "SPIKE RÄ") == [10, 10, 30, 10, 30]
    both = ["--events", "spike", "--events", "Spike rä"]
    assert heights(*both, path, "--condition", "Spike rä") == [30, 30]
    chosen, _, defaults = select(path, "--events", "eyes closed")
    assert (chosen.tmin, chosen.tmax, defaults) == (-0.2, 0.5, {})
    chosen, _, defaults = select(path, "--events", "eyes closed", "--each", "--epoch", -1, 0.2)
    assert (chosen.tmin, chosen.tmax) == (-1, 0.2)
    assert defaults == {"tmin": -0.025, "tmax": 0.025, "noise_window": (-1, -0.1)}
    assert select(path, "--events", "spike", "--tmax", 0.8).chosen.tmax == 0.8


def test_codes_joints_and_lost_marks(capsys):
    marks = [
        (0, "New Segment,"),
        (0.1, "Stimulus,S  1"),
        (2, "Stimulus,S  1"),
        (2, "Stimulus,S  1"),
    ]
    marks += [(3, "Stimulus,S 11"), (4, "Stimulus,S  1"), (4.2, "New Segment,")]
    assert heights(write_brainvision(pulses()[0], marks), "--condition", 1) == [10]
    lost = "Left out 3 of 4 marks: too near an end (1), marked twice (1), BAD boundary (1)."
    assert lost in capsys.readouterr().out
    assert heights("a.eeg", "--events", 11) == [20]


def test_triggers_and_a_filter():
    times = np.arange(20 * SFREQ) / SFREQ
    slow, trigger = np.cos(2 * np.pi * 5 * times), 7 * (times % 5 == 3)
    data = [1e-5 * (slow + np.cos(2 * np.pi * 50 * times) + times), trigger]
    mne.io.RawArray(data, mne.create_info(["Cz", "STI"], SFREQ, ["eeg", "stim"])).save("a_raw.fif")
    chosen = select("a_raw.fif", "--filter", 1, 30, "--epoch", 0, 1).chosen
    assert (list(chosen.event_id), len(chosen)) == (["7"], 4)
    np.testing.assert_allclose(chosen.average().data[0], 1e-5 * slow[: SFREQ + 1], atol=5e-7)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["a.edf"], "several marks. Pass --events with one of 'spike' (3), 'eyes closed' (1)"),
        (["a.edf", "--events", "seizure"], "no mark 'seizure'"),
        (["a.edf", "--events", "spike", "--epoch", "-200", "500"], "Times are in seconds"),
        (["a.edf", "--events", "spike", "--filter", "40", "1"], "two rising frequencies"),
        (["a.edf", "--events", "spike", "--filter", "1", "200"], "below 125 Hz"),
        (["a.edf", "--events", "spike", "--bads", "Cz"], "'EEG Cz-Ref'"),
        (["a_raw.fif"], "neither annotations nor triggers"),
        (["a.set", "--filter", "1", "30"], "--filter is for continuous recordings"),
        (["a.doc"], "a.doc cannot be read as a recording"),
    ],
)
def test_a_mistake_takes_one_line(arguments, message, capsys):
    write_edf(*pulses())
    write_fif(pulses()[0], [])
    write_set(np.ones((2, 51, 1)), -0.1, [[("target", 0.0)]])
    Path("a.doc").write_text("notes")
    assert main(["fit", *arguments]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_a_clinics_edf_gives_its_foci(epochs, capsys):  # noqa: F811
    rng = np.random.default_rng(0)
    names = [f"EEG {name}-Ref" for name in NAMES] + ["EEG A2-A1", "ECG"]
    names += [f"POL X{k}" for k in range(40)]
    data = rng.normal(0, 1, (len(names), 10 * SFREQ)) + rng.normal(0, 100, (len(names), 1))
    data[len(NAMES) :] *= 50
    data[NAMES.index("Cz")] *= 30
    peak = int(np.abs(epochs.times - 0.07).argmin())
    for second, trial in enumerate(epochs.get_data(), 1):
        data[: len(NAMES), SFREQ * second - 8 : SFREQ * second + 8] += (
            1e6 * trial[:, peak - 8 : peak + 8]
        )
    marks = [(0.5, "eyes closed")] + [(second, "spike") for second in range(1, 9)]
    arguments = ["fit", write_edf(data, marks, names), "--events", "spike", "--bads", "EEG Cz-Ref"]
    assert main([*arguments, "--each", "--no-report", *QUICK[:-2]]) == 0
    printed = capsys.readouterr()
    assert "Fitting each of 8 epochs of spike." in printed.out
    assert "EEG A2-A1 are left out" in printed.err
    clusters = pd.read_csv("a-smc-clusters.csv").sort_values("mni_x_mm")
    np.testing.assert_allclose(clusters[MNI], list(SOURCES.values()), atol=5)
    np.testing.assert_allclose(read_smc("a-smc.h5")[0].times[[0, -1]], [-0.024, 0.024])
    with pytest.warns(RuntimeWarning, match="left out"):
        inputs, _ = read_inputs(parse([*arguments, "--spacing", "20"]))
    assert inputs.noise_cov.ch_names == [x for x in names[: len(NAMES)] if x != "EEG Cz-Ref"]
    assert np.median(np.diag(inputs.noise_cov.data)) == pytest.approx(1e-12, rel=0.2)


@pytest.mark.filterwarnings("ignore:The data have no head shape")
def test_a_ctf_folder_keeps_its_compensation(recordings):
    path = Path(os.environ["MNE_SMC_DATA"]) / "somMDYO-18av.ds"
    flags = ["--events", "196608", "--epoch", "-0.04", "0.1", "--spacing", "25"]
    inputs, _ = read_inputs(parse(["fit", str(path), *flags]))
    assert (inputs.data.compensation_grade, len(inputs.data.info["comps"]) > 0) == (3, True)
    assert inputs.forward["nchan"] == 151
