"""``--montage``: match an electrode file's points to the channels, and bring them to metres."""

import re
from collections.abc import Callable
from pathlib import Path

import mne
import numpy as np

from .._core.common import Array
from .._inputs.channels import name_some
from .._inputs.references import find_non_electrodes, is_other_signal
from .._template import mistakes
from .._template.alignment import CAP_RADIUS, find_inliers, fit_sphere
from .._template.names import is_a_cap, look_up, split_name, standard_positions
from .._template.sensors import has_position, named_landmarks
from .._utils.logging import warn
from .electrodes.files import read_cap, read_file
from .electrodes.text import Points

_FIDUCIALS = {
    "nasion": ("nasion", "nas", "fidnz", "nz", "na"),
    "lpa": ("lpa", "fidt9", "leftear", "left", "lhj"),
    "rpa": ("rpa", "fidt10", "rightear", "right", "rhj"),
}
#: The names in these formats can be the digitiser's own, with the points in the channels' order.
_ORDERED = (".elp", ".eeg")


def _key(name: str) -> str:
    """Return what stays the same between the spellings of an electrode's name."""
    site = split_name(name)[0]
    return site if site in standard_positions() else re.sub(r"[\s_]", "", name.lower())


def _loose_key(name: str) -> str:
    """Do the same for numbered electrodes, which are 7, E7, EEG 007 or EEG E7-Ref."""
    plain = re.sub(r"^eeg-?|-(?:ref|le|avg?)$", "", _key(name))
    return re.sub(r"^e?0*(?=\d+$)", "", plain)


def _find_fiducials(points: Points) -> dict[str, Array]:
    """Return all three fiducials or none. Most formats list them among their electrodes."""
    by_key = {_key(name): position for name, position in reversed(points) if name}
    fiducials = {}
    for role, spellings in _FIDUCIALS.items():
        if found := [by_key[spelling] for spelling in spellings if spelling in by_key]:
            fiducials[role] = found[0]
    return fiducials if len(fiducials) == 3 else {}


def _by_name(points: Points, names: list[str], key: Callable[[str], str]) -> dict[str, Array]:
    exact: dict[str, Array] = {}
    wanted = set(map(key, names))
    for name, position in points:
        if not name or key(name) not in wanted or not has_position(position):
            continue
        if not np.array_equal(exact.setdefault(name, position), position):
            raise ValueError(f"The electrode file has two positions for {name!r}. Remove one.")
    by_key = {key(name): position for name, position in exact.items()}
    return {name: exact.get(name, by_key[key(name)]) for name in names if key(name) in by_key}


def _by_order(rows: Points, names: list[str]) -> dict[str, Array]:
    """Pair rows with all the channels, or with those that may be electrodes, if as many."""
    for candidates in (names, [name for name in names if not is_other_signal(name)]):
        if len(rows) == len(candidates):
            print("The electrode file names no channel, so its rows are taken in their order.")
            pairs = zip(candidates, rows, strict=True)
            return {name: position for name, (_, position) in pairs if has_position(position)}
    return {}


def _match(points: Points, names: list[str], source: str) -> dict[str, Array]:
    """Return the position of each channel that a file has."""
    spellings = {spelling for own in _FIDUCIALS.values() for spelling in own}
    rows = [(name, at) for name, at in points if not name or _key(name) not in spellings]
    given = [name for name, _ in rows if name]
    if not given:
        if electrodes := _by_order(rows, names):
            return electrodes
        raise ValueError(f"{source} has {len(rows)} rows and no names, for {len(names)} channels.")
    exact, loose = _by_name(points, names, _key), _by_name(points, names, _loose_key)
    if exact or loose:
        return exact if 2 * len(exact) >= len(loose) else loose
    if all(name.isdecimal() for name in given):
        rows.sort(key=lambda row: int(row[0] or 0))
        # Number 0 is the reference, unless the count starts there.
        return _by_order(rows, names) or _by_order([x for x in rows if int(x[0] or 0)], names)
    has_standard_names = has_position(look_up(given)).any()
    is_ordered = source.lower().endswith(_ORDERED) and not has_standard_names
    return _by_order(rows, names) if is_ordered else {}


def _without_chance_matches(electrodes: dict[str, Array], names: list[str]) -> dict[str, Array]:
    """Keep what one of MNE's caps has for its own channels, and not for inputs named alike."""
    standard = dict(zip(names, has_position(look_up(names)), strict=True))
    if any(standard.values()):
        by_chance = [
            name for name in names if _key(name) in standard_positions() and not standard[name]
        ]
        return {name: at for name, at in electrodes.items() if name not in by_chance}
    # The A1 of a cap of 128 is elsewhere than that of a cap of 256.
    return electrodes if 2 * len(electrodes) > sum(not is_other_signal(x) for x in names) else {}


def _to_metres(points: Array) -> float:
    """Return the factor that gives points the size of a head. Few formats state their unit."""
    unit = mistakes.guess_unit(points)
    if unit is None:
        radius = np.median(fit_sphere(points[find_inliers(points)])[1])
        return CAP_RADIUS / radius if 0.8 < radius < 1.2 else 1.0
    if unit != "metres":
        print(f"By their size, the electrode positions are in {unit}.")
    return mistakes.UNITS[unit]


def _from_eeglab_axes(electrodes: dict[str, Array], by_default: bool) -> dict[str, Array]:
    """Turn electrodes whose x points to the front and y to the left, by their names if any."""
    positions = np.array(list(electrodes.values()))
    near = find_inliers(positions)
    named = named_landmarks(positions[near], look_up(list(electrodes))[near])
    if not (by_default if named is None else mistakes.find_axes(named) == ("front", "left", "top")):
        return electrodes
    print("The electrodes have EEGLAB's axes.")
    return {name: np.array([-y, x, z]) for name, (x, y, z) in electrodes.items()}


def apply_montage(info: mne.Info, source: str) -> None:
    """Give the EEG channels the positions in a file, or those of one of MNE's caps."""
    names = [info.ch_names[pick] for pick in mne.pick_types(info, eeg=True, exclude=())]
    if not names or len(mne.pick_types(info, meg=True, exclude=())):
        raise ValueError("--montage is for recordings of EEG with no MEG. Leave it out.")
    unused = {*info["bads"], *find_non_electrodes(info, set(names) - set(info["bads"]))}
    path = Path(source).expanduser()
    points = read_file(path) if path.is_file() else read_cap(source)
    matched = _match(points, names, source)
    electrodes = matched if path.is_file() else _without_chance_matches(matched, names)
    if not is_a_cap(electrodes, names):
        raise ValueError(
            f"The montage has {len(matched)} of the {len(names)} EEG channels. Its names are "
            f"{name_some(name for name, _ in points if name)}; the data's are {name_some(names)}. "
            "Choose the cap that was recorded with, or give its electrodes the data's names."
        )
    if lacking := [name for name in names if name not in electrodes and name not in unused]:
        warn(f"The montage has no position for {name_some(lacking)}.")
    fiducials, suffix = _find_fiducials(points), path.suffix.lower()
    if not fiducials and suffix in (".xyz", ".ced"):
        electrodes = _from_eeglab_axes(electrodes, by_default=suffix == ".ced")
    scale = _to_metres(np.array(list(electrodes.values())))
    montage = mne.channels.make_dig_montage(
        {name: scale * position for name, position in electrodes.items()},
        **{role: scale * position for role, position in fiducials.items()},
        coord_frame="unknown" if fiducials else "head",
    )
    info.set_montage(None).set_montage(montage, on_missing="ignore", verbose="error")
