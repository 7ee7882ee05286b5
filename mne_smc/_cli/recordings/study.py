"""A study from a file of averages per subject, such as those that mne-bids-pipeline writes."""

import re
from collections import Counter
from pathlib import Path

import mne
import numpy as np

from ..._inputs.messages import name_some
from ..._utils.logging import warn
from .conditions import match_names

#: The weight that MNE puts before each kind of event in the comment of an average.
_WEIGHT = re.compile(r"\d*\.\d+ [×*] ")
_SUBJECT = re.compile(r"(?<![a-zA-Z0-9])sub-[a-zA-Z0-9]+")
#: An average is made of others if they leave less than this share of its size: only rounding.
LARGEST_REMAINDER = 1e-4


def name_subjects(paths: list[Path]) -> dict[str, Path]:
    """Return the files by subject, without the grand average that the pipeline keeps among them."""
    for path in filter(lambda path: path.name.startswith("sub-average_"), paths):
        print(f"Leaving out {path}, which is a grand average.")
    paths = [path for path in paths if not path.name.startswith("sub-average_")]
    if len(paths) < 2:
        raise ValueError("A group takes the files of at least two subjects. For one, use fit.")
    if len({path.resolve() for path in paths}) < len(paths):
        raise ValueError("A file is given twice. Pass each subject's file once.")
    found = [_SUBJECT.search(path.name) for path in paths]
    if all(found):
        names = [match[0] for match in found if match]
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise ValueError(
                f"There are several files of {name_some(repeated)}. Pass one per subject, of one "
                "session and one task, as a subject that counts twice spoils the tests."
            )
    else:
        names = [re.sub(r"([-_]ave)?\.fif(\.gz)?$", "", path.name) for path in paths]
    is_distinct = len(set(names)) == len(names)
    return dict(zip(names if is_distinct else map(str, paths), paths, strict=True))


def _events(comment: str) -> list[str]:
    """Return the kinds of event that an average pools, without the weights, which vary."""
    return _WEIGHT.sub("", comment).split(" + ") if _WEIGHT.match(comment) else [comment]


def _shared_tags(comment: str) -> str:
    tags = [event.split("/") for event in _events(comment)]
    return "/".join(tag for tag in tags[0] if all(tag in own for own in tags))


def _is_made_of(evoked: mne.Evoked, others: list[mne.Evoked]) -> bool:
    """Tell whether an average is a weighted sum of others, as a difference wave is."""
    parts = [other.data for other in others if other.data.shape == evoked.data.shape]
    if len(parts) < 2:
        return False
    scale = np.abs(np.nan_to_num(parts)).max(axis=(0, 2)).clip(1e-300)[:, None]
    *columns, target = (np.nan_to_num(data / scale).ravel() for data in (*parts, evoked.data))
    design = np.transpose(columns)
    left = target - design @ np.linalg.lstsq(design, target)[0]
    return bool(np.linalg.norm(left) < LARGEST_REMAINDER * np.linalg.norm(target))


def name_conditions(averages: list[mne.Evoked]) -> tuple[dict[str, mne.Evoked], int]:
    """Return a file's conditions by name, and the number of contrasts that were left out."""
    kept: list[mne.Evoked] = []
    for evoked in averages:
        if not _is_made_of(evoked, kept):
            kept.append(evoked)
    comments = [evoked.comment or "" for evoked in kept]
    for names in (
        [_shared_tags(comment) for comment in comments],
        [" + ".join(sorted(_events(comment))) for comment in comments],
    ):
        if all(names) and len(set(names)) == len(names):
            return dict(zip(names, kept, strict=True)), len(averages) - len(kept)
    warn("The conditions of a file have no distinct names, so they are matched by their order.")
    return {str(index): evoked for index, evoked in enumerate(kept)}, len(averages) - len(kept)


def find_conditions(names: list[str], wanted: str, flag: str) -> list[str]:
    """Return the conditions that a name, some tags or an index stand for."""
    if wanted in names:
        return [wanted]
    if found := match_names(names, wanted):
        return found
    if wanted.isdecimal() and int(wanted) < len(names):
        return [names[int(wanted)]]
    raise ValueError(
        f"There is no condition {wanted!r}. Pass {flag} with one of {names}, or its index from 0."
    )


def arrange(
    subjects: dict[str, dict[str, mne.Evoked]], wanted: list[str] | None
) -> dict[str, list[mne.Evoked]]:
    """Return each chosen condition's averages, and name any subject who lacks one."""
    names = list(dict.fromkeys(name for own in subjects.values() for name in own))
    if wanted:
        chosen = (name for word in wanted for name in find_conditions(names, word, "--condition"))
        names = list(dict.fromkeys(chosen))
    for name in names:
        if lacking := [subject for subject, own in subjects.items() if name not in own]:
            raise ValueError(
                f"Condition {name!r} is missing in {name_some(lacking)}; {lacking[0]} has "
                f"{list(subjects[lacking[0]])}. Leave those files out, or choose the conditions "
                "that all have with --condition."
            )
    return {name: [own[name] for own in subjects.values()] for name in names}
