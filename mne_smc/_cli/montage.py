"""``--montage``: read any electrode file, bring it to metres, and match its names to the data's."""

import re
import tempfile
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne import channels
from mne.channels import DigMontage

from .._inputs.channels import name_some
from .._template import mistakes
from .._template.alignment import CAP_RADIUS, fit_sphere
from .._template.names import look_up, split_name, standard_positions
from .._template.sensors import has_position, named_landmarks
from .._utils.logging import warn
from .coordinates import read_lines, read_table

#: Formats that are not plain text, or that span several files.
_READERS = {
    ".fif": channels.read_dig_fif,
    ".gz": channels.read_dig_fif,
    ".bvct": channels.read_dig_captrak,
    ".xml": channels.read_dig_egi,
    **dict.fromkeys((".cdt", ".dpa", ".dpo", ".dap", ".rs3", ".cef"), channels.read_dig_curry),
    ".bvef": lambda path: channels.read_custom_montage(path, head_size=None),
}
_TABLES = (".csv", ".tsv", ".xyz", ".ced", ".sfp", ".txt")
_FIDUCIALS = {
    "nasion": ("nasion", "nas", "fidnz", "nz"),
    "lpa": ("lpa", "fidt9", "leftear"),
    "rpa": ("rpa", "fidt10", "rightear"),
}


def _from_table(lines: list[str], eeg_names: list[str]) -> DigMontage:
    rows = [(name, position) for name, position in read_table(lines) if name != "headshape"]
    if rows[0][0] is None:
        if len(rows) != len(eeg_names):
            raise ValueError(f"it has {len(rows)} rows and no names, for {len(eeg_names)} channels")
        print("The electrode file has no names, so its rows are taken in the channels' order.")
        rows = [(name, position) for name, (_, position) in zip(eeg_names, rows, strict=True)]
    positions: dict[Any, Any] = {}
    for name, position in rows:
        if not name:
            raise ValueError(f"the electrode at {position} has no name")
        if not np.array_equal(positions.setdefault(name, position), position):
            raise ValueError(f"it has two positions for {name!r}")
    return channels.make_dig_montage(positions)


def _from_text(path: Path, eeg_names: list[str]) -> DigMontage:
    lines, suffix = read_lines(path), path.suffix.lower()
    if suffix in _TABLES:
        return _from_table(lines, eeg_names)
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder) / f"montage{suffix}"
        text = "".join(f"{line.strip()}\n" for line in lines if line.strip())
        plain.write_bytes(text.encode("ascii", errors="replace"))
        if suffix in (".hpts", ".dat"):
            return (channels.read_dig_hpts if suffix == ".hpts" else channels.read_dig_dat)(plain)
        if suffix == ".eeg" or (suffix == ".elp" and "%F" in text):
            return channels.read_dig_polhemus_isotrak(plain, eeg_names)
        # The others hold angles. Rescaling coordinates would lose the size of the head.
        size = None if suffix in (".elc", ".csd") else CAP_RADIUS
        return channels.read_custom_montage(plain, head_size=size)


def _read(source: str, eeg_names: list[str]) -> DigMontage:
    path = Path(source).expanduser()
    if not path.is_file():
        builtin = {name.lower(): name for name in channels.get_builtin_montages()}
        renamed = source.lower().replace("standard_", "colin27_")  # By MNE 1.13.
        if name := builtin.get(renamed) or builtin.get(source.lower()):
            return channels.make_standard_montage(name)
        raise FileNotFoundError(
            f"--montage {source} is neither a file nor one of {', '.join(builtin.values())}."
        )
    try:
        with mne.use_log_level("error"):
            reader = _READERS.get(path.suffix.lower())
            return reader(path) if reader else _from_text(path, eeg_names)
    except Exception as error:  # MNE's readers fail in many ways on the wrong kind of file.
        cause = str(error).rstrip(".")
        raise ValueError(f"{path} cannot be read as electrode positions: {cause}.") from error


def _key(name: str) -> str:
    """Return what stays the same between the spellings of an electrode's name."""
    site = split_name(name)[0]
    return site if site in standard_positions() else re.sub(r"[\s_]", "", name.lower())


def _to_metres(points: Any) -> float:
    """Return the factor that gives points the size of a head. Few formats state their unit."""
    unit = mistakes.guess_unit(points)
    if unit is None:
        radius = np.median(fit_sphere(points)[1])
        return CAP_RADIUS / radius if 0.8 < radius < 1.2 else 1.0
    if unit != "metres":
        print(f"By their size, the electrode positions are in {unit}.")
    return mistakes.UNITS[unit]


def _find_fiducials(given: dict[str, Any], by_key: dict[str, Any]) -> dict[str, Any]:
    """Return all three fiducials or none. A table lists them among its electrodes."""
    fiducials = {}
    for role, spellings in _FIDUCIALS.items():
        candidates = [given[role], *(by_key.get(spelling) for spelling in spellings)]
        if found := [point for point in candidates if point is not None]:
            fiducials[role] = found[0]
    return fiducials if len(fiducials) == 3 else {}


def _from_eeglab_axes(electrodes: dict[str, Any]) -> dict[str, Any]:
    """Turn electrodes whose names confirm that x points to the front and y to the left."""
    named = named_landmarks(np.array(list(electrodes.values())), look_up(list(electrodes)))
    if named is None or mistakes.find_axes(named) != ("front", "left", "top"):
        return electrodes
    print("By their names, the electrodes have EEGLAB's axes.")
    return {name: np.array([-y, x, z]) for name, (x, y, z) in electrodes.items()}


def apply_montage(info: mne.Info, source: str) -> None:
    """Give the EEG channels the positions in a file, or those of one of MNE's caps."""
    names = [info.ch_names[pick] for pick in mne.pick_types(info, eeg=True, exclude=())]
    if not names or len(mne.pick_types(info, meg=True, exclude=())):
        raise ValueError("--montage is for recordings of EEG with no MEG. Leave it out.")
    given = _read(source, names).get_positions()
    exact = {name: at for name, at in (given["ch_pos"] or {}).items() if has_position(at)}
    by_key = {_key(name): position for name, position in exact.items()}
    found = {name: exact.get(name, by_key.get(_key(name))) for name in names}
    electrodes = {name: position for name, position in found.items() if position is not None}
    if 2 * len(electrodes) <= len(names):
        raise ValueError(
            f"The montage has {len(electrodes)} of the {len(names)} EEG channels. Its names are "
            f"{name_some(exact) or 'missing'}; the data's are {name_some(names)}."
        )
    if lacking := [name for name in names if name not in electrodes and name not in info["bads"]]:
        warn(f"The montage has no position for {name_some(lacking)}.")
    fiducials = _find_fiducials(given, by_key)
    if not fiducials and source.lower().endswith((".xyz", ".ced")):
        electrodes = _from_eeglab_axes(electrodes)
    scale = _to_metres(np.array(list(electrodes.values())))
    montage = channels.make_dig_montage(
        {name: scale * position for name, position in electrodes.items()},
        **{role: scale * position for role, position in fiducials.items()},
        coord_frame="unknown" if fiducials else "head",
    )
    info.set_montage(None).set_montage(montage, on_missing="ignore", verbose="error")
