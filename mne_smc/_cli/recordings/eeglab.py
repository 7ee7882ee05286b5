"""EEGLAB's ``.set``, which can hold epochs, an average or a continuous recording."""

from pathlib import Path
from typing import Any

import mne
import numpy as np
from pymatreader import read_mat

from ..._utils.logging import warn

#: One trial is an average if it starts before 0 s and is no longer than this (s).
LONGEST_AVERAGE = 30.0
#: An average that starts at 0 s is told from a recording by having no marks and this length (s).
LONGEST_FROM_ZERO = 5.0
_FIELDS = ("trials", "pnts", "srate", "xmin", "epoch")


def _read_header(path: Path) -> dict[str, Any]:
    content = read_mat(path, variable_names=["EEG", *_FIELDS])
    content = content.get("EEG", content)
    return {key: content[key] for key in _FIELDS if key in content}


def _flat(values: Any) -> list[Any]:
    """Return the items of a MATLAB cell or array, which arrives bare if it has just one."""
    return list(np.ravel(np.array(values, object)))


def _type_name(kind: Any) -> str:
    return kind if isinstance(kind, str) else f"{float(kind):.15g}"


def _locking_events(header: dict[str, Any]) -> list[str] | None:
    """Name each epoch by its event at 0 s. MNE would join all of its events as tags."""
    table = header.get("epoch")
    if isinstance(table, list) and table:
        table = {key: [epoch[key] for epoch in table] for key in table[0]}
    if not isinstance(table, dict) or not {"eventtype", "eventlatency"} <= table.keys():
        return None
    names, n_guessed = [], 0
    for kinds, latencies in zip(table["eventtype"], table["eventlatency"], strict=True):
        delays = np.abs(np.array(_flat(latencies), float)) * header["srate"] / 1e3  # In samples.
        if not len(delays):
            names.append("unknown")
            continue
        n_guessed += len(delays) > 1 and np.nanmin(delays) > 1
        nearest = np.flatnonzero(delays < np.nanmin(delays) + 0.5)
        names.append("/".join(dict.fromkeys(_type_name(_flat(kinds)[k]) for k in nearest)))
    if n_guessed:
        warn(f"{n_guessed} epochs have no event at 0 s, and are named by the nearest one.")
    return names


def _read_epochs(path: Path, header: dict[str, Any]) -> mne.BaseEpochs:
    names = _locking_events(header)
    if names is None:
        return mne.io.read_epochs_eeglab(path, verbose="error")
    event_id = {name: code for code, name in enumerate(dict.fromkeys(names), 1)}
    samples = int(header["pnts"]) * np.arange(len(names))
    events = np.c_[samples, np.zeros_like(samples), [event_id[name] for name in names]]
    return mne.io.read_epochs_eeglab(path, events, event_id, verbose="error")


def read_set(path: Path) -> list[mne.Evoked] | mne.BaseEpochs | mne.io.BaseRaw:
    """Return a file's content, by its number of trials and its times."""
    header = _read_header(path)
    if header.get("trials", 1) > 1:
        return _read_epochs(path, header)
    raw = mne.io.read_raw_eeglab(path, preload=True, verbose="error")
    start, marks = float(header.get("xmin", 0)), raw.annotations
    longest = LONGEST_AVERAGE if start < 0 else 0 if marks.onset.any() else LONGEST_FROM_ZERO
    if raw.times[-1] > longest:
        return raw
    at_zero = marks.description[np.abs(marks.onset + start) <= 1 / raw.info["sfreq"]]
    comment = "/".join(dict.fromkeys(at_zero)) or path.stem
    return [mne.EvokedArray(raw.get_data(), raw.info, start, comment, verbose="error")]
