"""Electrode files, as programs, people and spreadsheets write them."""

from pathlib import Path

import mne
import numpy as np
import pytest

from mne_smc._cli.montage import apply_montage

CAP = mne.channels.make_standard_montage("biosemi16")
NAMES = CAP.ch_names
POSITIONS = np.array(list(CAP.get_positions()["ch_pos"].values()))
CARRIED = Path(mne.__file__).parent / "channels/data/montages"


def table(row, header="", scale=1e3, names=NAMES):
    rows = zip(names, scale * POSITIONS, strict=True)
    lines = [row.format(*at, name=name, k=k) for k, (name, at) in enumerate(rows)]
    return header + "\n".join(lines) + "\n"


def positions(info):
    return np.array([channel["loc"][:3] for channel in info["chs"]])


def read(path, names=NAMES):
    info = mne.create_info(names, 100.0, "eeg")
    apply_montage(info, str(path))
    return positions(info)


CSV = table("{name},{},{},{}", "name,x,y,z\n")
FILES = {
    "no header.csv": table("{name}, {}, {}, {}").encode(),
    "no names.csv": table("{},{},{}", scale=1).encode(),
    "windows.CSV": CSV.replace("\n", "\r\n").encode("utf-8-sig"),
    "wide.csv": CSV.encode("utf-16"),
    "german.csv": table("{name};{};{};{}", "Kappe für 16\n\nName;X;Y;Z\n", 1e2)
    .replace(".", ",")
    .encode("cp1252"),
    "reordered.tsv": table("{2}\t{0}\t{1}\t{name}\t5", "z\tx (mm)\ty\tlabel\tohm\n").encode(),
    "bids.tsv": table("{name}\t{}\t{}\t{}", "name\tx\ty\tz\nEOG\tn/a\tn/a\tn/a\n").encode(),
    "localite.csv": table("{k},{name},{},{},{}", "#,id,x,y,z\n").encode(),
    "unit sphere.xyz": table("{k} {} {} {} {name}", scale=1 / 0.095).encode(),
    "eeglab.xyz": "".join(
        f"{k} {y} {-x} {z} {NAMES[k]}\n" for k, (x, y, z) in enumerate(POSITIONS)
    ).encode(),
    "spelling.sfp": table("{name} {} {} {}", names=[n.upper() for n in NAMES])
    .replace("T7", "T3")
    .encode(),
}


@pytest.mark.parametrize("name", FILES)
def test_tables(name, tmp_path):
    (tmp_path / name).write_bytes(FILES[name])
    np.testing.assert_allclose(read(tmp_path / name), POSITIONS, atol=1e-3)


@pytest.mark.parametrize("name", ["biosemi16.txt", "GSN-HydroCel-32.sfp", "mgh60.elc"])
def test_mnes_own_files_come_out_as_in_mne(name, tmp_path):
    montage = mne.channels.read_custom_montage(CARRIED / name)
    expected = positions(mne.create_info(montage.ch_names, 100.0, "eeg").set_montage(montage))
    (tmp_path / name).write_text("\n" + (CARRIED / name).read_text(), "utf-16", newline="\r\n")
    found = read(tmp_path / name, montage.ch_names)
    np.testing.assert_allclose(found * expected.std() / found.std(), expected, atol=1e-5)
    assert found.std() == pytest.approx(expected.std(), rel=0.1)


def test_a_fif_file_and_a_standard_name(tmp_path):
    info = mne.create_info(NAMES, 100.0, "eeg").set_montage(CAP)
    info.get_montage().save(tmp_path / "a-dig.fif")
    for source in (tmp_path / "a-dig.fif", "BioSemi16"):
        np.testing.assert_allclose(read(source), positions(info), atol=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CSV + "Cz,1,2,3\n", "two positions for 'Cz'"),
        (CSV + "Iz,1,about 2,3\n", "line 18"),
        ("", "no rows"),
        (table("E{k},{},{},{}"), "has 0 of the 16 EEG channels"),
        ("1,2,3\n", "1 rows and no names"),
    ],
)
def test_a_bad_file_is_named(text, message, tmp_path):
    (tmp_path / "cap.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read(tmp_path / "cap.csv")


def test_a_missing_electrode_earns_a_warning(tmp_path):
    (tmp_path / "cap.csv").write_text(CSV.replace("Cz", "Cx"))
    with pytest.warns(RuntimeWarning, match="no position for Cz"):
        assert np.isnan(read(tmp_path / "cap.csv")[NAMES.index("Cz")]).all()
