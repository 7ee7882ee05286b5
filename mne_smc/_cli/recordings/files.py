"""Open a recording of any format."""

import gzip
from pathlib import Path
from typing import TypeAlias

import mne

from .eeglab import read_set

FileData: TypeAlias = list[mne.Evoked] | mne.BaseEpochs | mne.io.BaseRaw

#: The kind of the tag that every FIF file starts with.
_FIF_START = (100).to_bytes(4, "big")


def _is_fif(path: Path) -> bool:
    if path.name.lower().endswith((".fif", ".fif.gz")):
        return True
    if not path.is_file():
        return False
    with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as file:
        return file.read(len(_FIF_START)) == _FIF_START


def _read_fif(path: Path) -> FileData:
    kind = mne.what(path)
    if kind == "epochs":
        return mne.read_epochs(path)
    if kind == "raw":
        return mne.io.read_raw_fif(path)
    return [evoked for evoked in mne.read_evokeds(path) if evoked.kind == "average"]


def _read_continuous(path: Path) -> mne.io.BaseRaw:
    """Read a vendor's format, with MNE's warnings, as of a file that was cut short."""
    if path.suffix.lower() in (".eeg", ".vmrk") and path.with_suffix(".vhdr").is_file():
        path = path.with_suffix(".vhdr")
    try:
        return mne.io.read_raw(path, verbose="warning")
    except Exception as error:  # MNE raises this very class for annotations that are not UTF-8.
        if "latin1" not in str(error):
            raise
        return mne.io.read_raw(path, encoding="latin1", verbose="warning")


def read_recording(path: Path) -> FileData:
    """Return a file's averages, its epochs or its continuous data."""
    if path.suffix.lower() == ".set":
        return read_set(path)
    if not _is_fif(path):
        return _read_continuous(path)
    with mne.use_log_level("error"):
        return _read_fif(path)
