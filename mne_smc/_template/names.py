"""Find electrodes on the template by their names, as recording systems spell them."""

import re
from collections import Counter
from collections.abc import Collection
from functools import cache
from pathlib import Path

import mne
import numpy as np
from mne.transforms import apply_trans

from .._core.common import Array
from .._inputs.references import is_other_signal
from . import head

#: Among many other channels, fewer electrodes than this may have their names by chance.
FEWEST_NAMES = 6
_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
#: As in "Fp1", "Fp1." and "EEG Fp1-Ref".
_SPELLING = re.compile(r"(?:eeg[\s_:-]*)?(?P<site>[a-z]+\d*[hz]?)\.*(?:[\s_:-]+(?P<reference>.+))?")
#: In the prefixed system, aF3 and pO5 are other places than AF3 and PO5.
_PREFIXED = re.compile(r"[ap][A-Z](?:\d+|z)")


def _in_mri(montage: mne.channels.DigMontage) -> dict[str, Array]:
    to_mri = head.head_to_mri() @ mne.channels.compute_native_head_t(montage)["trans"]
    positions = montage.get_positions()["ch_pos"]
    return {site.lower(): apply_trans(to_mri, position) for site, position in positions.items()}


@cache
def standard_positions() -> dict[str, Array]:
    """Return the 10-5 system on the template (MRI frame, m), by lower-case name."""
    lines = Path(__file__).with_name("fsaverage_1005.tsv").read_text(encoding="utf-8").splitlines()
    _, *rows = (line.split() for line in lines if not line.startswith("#"))
    sites = {site: np.array(position, float) for site, *position in rows}
    nasion, lpa, rpa = (sites.pop(name) for name in ("NAS", "LPA", "RPA"))
    positions = _in_mri(mne.channels.make_dig_montage(sites, nasion, lpa, rpa))
    # Only Colin27's montage, which MNE 1.13 renamed, has the ears and the mastoids.
    renamed = "colin27_1005" in mne.channels.get_builtin_montages()
    colin = mne.channels.make_standard_montage("colin27_1005" if renamed else "standard_1005")
    positions = _in_mri(colin) | positions | {"nz": head.fiducials()[1]}
    return positions | {old: positions[new] for old, new in _OLD_NAMES.items()}


def split_name(name: str) -> tuple[str, str | None]:
    """Return a channel's electrode in lower case, and its reference if the name gives one."""
    match = _SPELLING.fullmatch(name.strip().lower())
    if match is None or _PREFIXED.fullmatch(name):
        return name, None
    return _OLD_NAMES.get(match["site"], match["site"]), match["reference"]


def _series(name: str) -> str | None:
    """Return what comes before the number of a name that ends in one."""
    match = re.fullmatch(r"(\D*)\d+", split_name(name)[0].lower())
    return match[1] if match else None


def is_a_cap(found: Collection[str], names: Collection[str]) -> bool:
    """Tell whether some channels are a recording's electrodes, and the others only spare inputs.

    They are not if the others go on with their numbering, as E33 to E128 do after E1 to E32.
    """
    series = {_series(name) for name in found} - {None}
    others = [name for name in names if name not in found and not is_other_signal(name)]
    rivals = [name for name in others if len(found) < FEWEST_NAMES or _series(name) in series]
    return len(found) >= max(len(rivals), 1)


def look_up(names: list[str]) -> Array:
    """Return the standard position of each channel, or NaN.

    A name is not standard by chance: a cap that runs from A1 to D32 also has an A1 and a C3.
    """
    known, sites = standard_positions(), [split_name(name)[0] for name in names]
    unknown = Counter(_series(site) for site in sites if site not in known)
    banks = {row for row, count in unknown.items() if row and count > 2 and f"{row}z" not in sites}
    standard = {site for site in sites if site in known and _series(site) not in banks}
    rows = {re.sub(r"(\d+h?|z)$", "", site) for site in standard}
    is_most = 2 * sum(site in standard for site in sites) > len(sites)
    if not is_most and (len(standard) < FEWEST_NAMES or len(rows) < 3):
        standard = set()
    found = [known[site] if site in standard else np.full(3, np.nan) for site in sites]
    return np.array(found).reshape(-1, 3)
