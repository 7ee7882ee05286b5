"""Find electrodes on the template by their names, as recording systems spell them."""

import re
from functools import cache
from pathlib import Path

import mne
import numpy as np
from mne.transforms import apply_trans

from .._core.common import Array
from .._inputs.channels import name_some
from . import head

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


def look_up(names: list[str]) -> Array:
    """Return the standard position of each channel, or NaN.

    All are NaN unless most names are standard, since a cap that runs from A1 to D32 also has a C3.
    """
    known = standard_positions()
    found = np.array([known.get(split_name(name)[0], np.full(3, np.nan)) for name in names])
    found = found.reshape(-1, 3)
    return found if 2 * np.isfinite(found[:, 0]).sum() > len(names) else np.full_like(found, np.nan)


def check_references(names: list[str]) -> None:
    """Refuse channels whose names say that they are measured against different electrodes."""
    references = {name: split_name(name)[1] for name in names}
    paired = {name: site for name, site in references.items() if site in standard_positions()}
    if len(set(paired.values())) > 1:
        raise ValueError(
            f"The channels {name_some(paired)} are bipolar, or have different references. "
            "Export the recording with one reference for all channels."
        )
