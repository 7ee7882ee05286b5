"""Find channels that are typed as electrodes but are bipolar, or record no brain signal.

A forward solution models one electrode per channel. Recording systems also call bipolar leads, the
eyes' and the heart's channels and their spare inputs EEG, and only the names show it.
"""

import re
from collections import Counter
from collections.abc import Collection

import mne
from mne.io.constants import FIFF

from .messages import name_some

#: The types that measure a voltage against some reference.
ELECTRODES = ("eeg", "seeg", "ecog", "dbs")

#: The form of a name in the 10-5 system.
_SCALP_SITE = re.compile(
    r"[am][12]|(?:nfp|fp|af[pf]?|f?f[ct]?|f?cc?|f?tt?|[ct]?[ct]pp?|p?po?|p?oo?|o?i|n)(?:\d\d?h?|z)"
)
#: References that are no single electrode: the amplifier's own, linked ears and the average.
_SHARED_REFERENCE = re.compile(r"ref\d?|le|lm|re|ar|av[egr]?|average|car|[am]1[+/]?[am]?2")
_OTHER_ORGAN = re.compile(r"eog|ecg|ekg|emg")
#: These could also be the names of depth electrodes, so they count only among the scalp's.
_OTHER_SIGNAL = re.compile(
    r"(?<![a-z])(?:[lr]oc|[hv]eye|bip|dc|resp|gsr|eda|s[ap]o2|pulse|pleth|photic|trig|trigger|status)"
    r"(?![a-z])"
)
_PREFIX = re.compile(r"^(?:s?eeg|ecog|pol)[\s_:-]*")


def _stem(site: str) -> str | None:
    """Return the letters of a numbered contact, such as LA of LA3."""
    match = re.fullmatch(r"(\D+)\d+", site)
    return match[1] if match else None


def _parts(name: str) -> list[str]:
    plain = _PREFIX.sub("", name.strip().lower())
    parts = plain.replace(" ", "").split("-") if "-" in plain else re.split(r"[\s_:]+", plain)
    return [part.strip("._") for part in parts]


def _stated_references(names: Collection[str]) -> dict[str, str | None]:
    """Return the reference in each name, or None if it has no second part that is one."""
    parts = {name: _parts(name) for name in names}
    sites = {own[0] for own in parts.values()}
    references: dict[str, str | None] = dict.fromkeys(names)
    for name, (site, *rest) in parts.items():
        if not rest or not site[-1:].isalnum() or site.isdecimal() and rest[0] not in sites:
            continue
        other = rest[0]
        is_neighbour = other in sites or (_stem(other) and _stem(other) == _stem(site))
        is_scalp_pair = _SCALP_SITE.fullmatch(other) and (_stem(site) or site.endswith(("z", "h")))
        if is_neighbour or is_scalp_pair or _SHARED_REFERENCE.fullmatch(other):
            references[name] = other
    return references


def is_other_signal(name: str, kind: str = "eeg") -> bool:
    """Tell whether a name is that of the eyes, the heart, a muscle or some device."""
    name = name.lower()
    return bool(_OTHER_ORGAN.search(name) or (kind == "eeg" and _OTHER_SIGNAL.search(name)))


def _common_reference(references: list[str | None]) -> str | None:
    """Return the reference of most channels, or None if most of their names state none.

    A name that states none counts towards a shared reference, such as linked ears.
    """
    counts = Counter(filter(None, references))
    n_plain = references.count(None)
    for reference in filter(_SHARED_REFERENCE.fullmatch, list(counts)):
        counts[reference] += n_plain
    likeliest = counts.most_common(1)
    return likeliest[0][0] if likeliest and likeliest[0][1] > n_plain else None


def _off_reference(names: list[str], marked: set[str], kind: str) -> list[str]:
    """Return the channels against another reference than most, if there is such a majority."""
    references = _stated_references(names) | {name: name for name in marked.intersection(names)}
    # Only channels with scalp names decide the majority, as spare inputs can outnumber them.
    voters = [name for name in names if kind == "eeg" and _SCALP_SITE.fullmatch(_parts(name)[0])]
    voters = voters if len(voters) > 2 else names
    common = _common_reference([references[name] for name in voters])
    others = [name for name in names if references[name] not in (None, common) or name in marked]
    dissent = Counter(references[name] for name in others if name in voters)
    n_agreed = len(voters) - dissent.total()
    if dissent and (n_agreed <= 2 * max(dissent.values()) or 2 * n_agreed < dissent.total()):
        raise ValueError(
            f"The data have bipolar channels, or channels with different references "
            f"({name_some(others)}), but a forward solution models single electrodes against a "
            "common one. Export the recording with one reference for all channels, or mark those "
            "channels bad (--bads)."
        )
    return others


def find_non_electrodes(info: mne.Info, names: Collection[str]) -> list[str]:
    """Return the named channels that are no electrode against the common reference of their type.

    It is an error if the channels of a type have no common reference.
    """
    marked = {ch["ch_name"] for ch in info["chs"] if ch["coil_type"] == FIFF.FIFFV_COIL_EEG_BIPOLAR}
    types = dict(zip(info.ch_names, info.get_channel_types(), strict=True))
    found = []
    for kind in ELECTRODES:
        own = [name for name in info.ch_names if name in names and types[name] == kind]
        signals = [name for name in own if is_other_signal(name, kind)]
        found += signals + _off_reference([x for x in own if x not in signals], marked, kind)
    return found


def describe_left_out(names: Collection[str]) -> str:
    """Return the warning about the outcome of `find_non_electrodes`."""
    return (
        f"The channels {name_some(names)} are left out: they are bipolar, have another reference "
        "or record no brain. If one is an electrode against the common reference, rename it."
    )
