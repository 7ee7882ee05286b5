"""The marks in a continuous recording: its annotations and its triggers."""

import re
from pathlib import Path

import mne
import numpy as np

from ..._core.common import Array
from .conditions import match_code, match_names

#: Where EEGLAB and BrainVision have joined two stretches of a recording.
_JOINT = re.compile(r"boundary|New Segment/.*")
_NO_EVENT = re.compile(r"(?i)bad|edge")
#: BioSemi's status channel has the state of the amplifier above these bits.
_BIOSEMI_TRIGGERS = 2**16 - 1


def mark_joints(raw: mne.io.BaseRaw) -> None:
    """Annotate joints as MNE does its own, so that no epoch and no filter runs across one."""
    notes = raw.annotations
    is_joint = np.array([bool(_JOINT.fullmatch(text)) for text in notes.description], bool)
    onsets = notes.onset[is_joint & (notes.onset > raw.first_time)]
    for kind in ("BAD boundary", "EDGE boundary") if len(onsets) else ():
        notes.append(onsets, np.zeros(len(onsets)), [kind] * len(onsets))


def _triggers(raw: mne.io.BaseRaw, path: Path) -> Array:
    if "stim" not in raw.get_channel_types():
        return np.empty((0, 3), int)
    mask = _BIOSEMI_TRIGGERS if path.suffix.lower() == ".bdf" else None
    return mne.find_events(raw, consecutive=True, shortest_event=1, mask=mask)


def find_marks(raw: mne.io.BaseRaw, path: Path) -> dict[str, Array]:
    """Return the samples of each kind of mark. A trigger's name is its code."""
    texts = dict.fromkeys(map(str, raw.annotations.description))
    names = [text for text in texts if not _JOINT.fullmatch(text) and not _NO_EVENT.match(text)]
    marks = {}
    if names:
        numbers = {name: number for number, name in enumerate(names, 1)}
        events, _ = mne.events_from_annotations(raw, numbers, regexp=None)
        marks = {name: events[events[:, 2] == numbers[name], 0] for name in names}
    triggers = _triggers(raw, path)
    for code in np.unique(triggers[:, 2]):
        marks.setdefault(str(code), triggers[triggers[:, 2] == code, 0])
    return marks


def choose_marks(marks: dict[str, Array], wanted: list[str]) -> list[str]:
    """Return the names of the marks that some names, tags or codes stand for."""
    if not marks:
        raise ValueError(
            "The recording is continuous, and has neither annotations nor triggers to cut epochs "
            "at. Export it with its marks."
        )
    counts = [f"{name[:60]!r} ({len(samples)})" for name, samples in marks.items()]
    listed = ", ".join(counts[:30]) + (f" and {len(counts) - 30} more" if len(counts) > 30 else "")
    if not wanted and len(marks) > 1:
        raise ValueError(f"The recording has several marks. Pass --events with one of {listed}.")
    chosen = [] if wanted else list(marks)
    for word in wanted:
        names = match_names(marks, word)
        if not names and len(names := match_code(dict.fromkeys(marks), word)) > 1:
            raise ValueError(f"{word} is the code of the marks {names}. Pass one by its name.")
        if not names:
            raise ValueError(f"The recording has no mark {word!r}. Its marks are {listed}.")
        chosen += names
    return list(dict.fromkeys(chosen))
