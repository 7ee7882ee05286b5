"""Read an electrode file of any format, or one of MNE's caps."""

from functools import partial
from pathlib import Path

import defusedxml.ElementTree  # noqa: F401 (MNE's readers of XML use it, and may not import it)
import mne
from mne import channels

from . import formats
from .bids import follow_coordsystem
from .tables import read_table
from .text import Points, read_lines

#: Formats that are not plain text, or that span several files.
_MNE_READERS = {
    **dict.fromkeys((".fif", ".gz"), channels.read_dig_fif),
    ".bvct": channels.read_dig_captrak,
    ".xml": channels.read_dig_egi,
    **dict.fromkeys((".cdt", ".dpa", ".dpo", ".dap", ".rs3", ".cef"), channels.read_dig_curry),
    ".bvef": partial(channels.read_custom_montage, head_size=None),
}
_TEXT_READERS = {
    **dict.fromkeys((".csv", ".tsv", ".xyz", ".ced", ".sfp", ".txt"), read_table),
    **dict.fromkeys((".loc", ".locs", ".eloc"), formats.read_polar),
    ".elp": formats.read_besa,
    ".eeg": formats.read_polhemus,
    ".elc": formats.read_asa,
    ".hpts": formats.read_hpts,
    ".dat": formats.read_neuroscan,
    ".csd": formats.read_csd,
}


def _from_montage(montage: channels.DigMontage) -> Points:
    given = montage.get_positions()
    fiducials = [(role, given[role]) for role in ("nasion", "lpa", "rpa")]
    electrodes = (given["ch_pos"] or {}).items()
    return [(name, at) for name, at in (*fiducials, *electrodes) if at is not None]


def _read(path: Path) -> Points:
    suffix = path.suffix.lower()
    if suffix in _MNE_READERS:
        with mne.use_log_level("error"):
            return _from_montage(_MNE_READERS[suffix](path))
    if suffix not in _TEXT_READERS:
        raise ValueError(f"its name ends in none of {', '.join([*_TEXT_READERS, *_MNE_READERS])}")
    lines = read_lines(path)
    # BESA and Polhemus use the same ending.
    is_polhemus = suffix == ".elp" and any(line.split()[:1] == ["%F"] for line in lines)
    points = (formats.read_polhemus if is_polhemus else _TEXT_READERS[suffix])(lines)
    if not points:
        raise ValueError("it has no rows with an electrode's position")
    return follow_coordsystem(path, [point for point in points if point[0] != "headshape"])


def read_file(path: Path) -> Points:
    """Return the points of an electrode file."""
    try:
        return _read(path)
    except Exception as error:  # MNE's readers fail in many ways on the wrong kind of file.
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise ValueError(f"{path} cannot be read as electrode positions: {cause}.") from error


def read_cap(name: str) -> Points:
    """Return the points of one of MNE's caps, named in any letter case."""
    builtin = {own.lower(): own for own in channels.get_builtin_montages()}
    renamed = name.lower().replace("standard_", "colin27_")  # By MNE 1.13.
    if own := builtin.get(renamed) or builtin.get(name.lower()):
        return _from_montage(channels.make_standard_montage(own))
    raise FileNotFoundError(
        f"--montage {name} is neither a file nor one of {', '.join(builtin.values())}."
    )
