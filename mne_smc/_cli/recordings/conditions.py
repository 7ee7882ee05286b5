"""What ``--condition`` stands for: a name, a tag, an index, a code or a query."""

import re
import textwrap
from collections.abc import Iterable, Mapping
from contextlib import suppress

import mne
import numpy as np

from ..._utils.logging import warn

#: The conditions of a file in their order, each with its event code if that is the recording's own.
Codes = Mapping[str, int | None]


def _folded(name: str) -> str:
    """Return a name without the letter case, the spaces and the decimals that differ by export."""
    return re.sub(r"\s|(?<=\d)\.0$", "", name.casefold())


def match_names(names: Iterable[str], wanted: str) -> list[str]:
    """Return the names that have all of some tags, as "left" finds "target/left" in MNE."""
    names = list(names)
    for spell in (str, _folded):
        tags = set(spell(wanted).split("/"))
        if found := [name for name in names if tags <= set(spell(name).split("/"))]:
            return found
    return []


def match_code(codes: Codes, wanted: str) -> list[str]:
    """Return the names that a number is the code of, or whose marker it is, as of "S  1"."""
    if not wanted.isdecimal():
        return []
    marker = re.compile(rf"(?:^|/)\D*?0*{int(wanted)}(?:\.0)?\s*(?:/|$)")
    named = [name for name in codes if marker.search(name)]
    return named + [name for name in codes if codes[name] == int(wanted) and name not in named]


def _flag_other_meanings(codes: Codes, condition: str, chosen: list[str], reading: str) -> None:
    if others := [name for name in match_code(codes, condition) if name not in chosen]:
        warn(
            f"--condition {condition} is taken as {reading}, and chooses {chosen[0]!r}. It is also "
            f"the code of {others[0]!r}. If you meant that condition, pass its name."
        )


def _by_number(codes: Codes, names: list[str], condition: str | None) -> int:
    """Return the place of the only condition, or of that which a number means."""
    if condition is None and len(names) == 1:
        return 0
    if condition is not None and condition.isdecimal() and int(condition) < len(names):
        _flag_other_meanings(codes, condition, [names[int(condition)]], "an index from 0")
        return int(condition)
    if condition is not None and len(coded := match_code(codes, condition)) == 1:
        return names.index(coded[0])
    problem = "several conditions" if condition is None else f"no condition {condition!r}"
    short = [textwrap.shorten(name, 60, placeholder=" ...") for name in names]
    raise ValueError(
        f"The file has {problem}. Pass --condition with one of {short}, or its index from 0."
    )


def choose_average(averages: list[mne.Evoked], condition: str | None) -> mne.Evoked:
    """Return the average with some name, or at some index."""
    names = [evoked.comment or "" for evoked in averages]
    if condition in names:
        return averages[names.index(condition)]
    return averages[_by_number(dict.fromkeys(names), names, condition)]


def choose_epochs(epochs: mne.BaseEpochs, condition: str | None, own_codes: bool) -> mne.BaseEpochs:
    """Return the epochs of a condition. With `own_codes`, the event codes are the user's."""
    if condition is None:
        return epochs
    codes = epochs.event_id if own_codes else dict.fromkeys(epochs.event_id)
    if names := match_names(codes, condition):
        coded = {name: code for name, code in codes.items() if str(code) == condition}
        _flag_other_meanings(coded, condition, names, "a name")
    else:
        # MNE would run a bare number as a query too, and take a wrong epoch or fail.
        if epochs.metadata is not None and not condition.isdecimal():
            with suppress(KeyError, IndexError, ValueError, TypeError, AttributeError):
                return epochs[condition]
        names = [list(codes)[_by_number(codes, list(codes), condition)]]
    return epochs[np.isin(epochs.events[:, 2], [epochs.event_id[name] for name in names])]


def describe(epochs: mne.BaseEpochs) -> str:
    """Say how many epochs there are, and of which conditions."""
    names = [name for name, code in epochs.event_id.items() if code in epochs.events[:, 2]]
    listed = ", ".join(names)
    return f"{len(epochs)} epochs of {listed if len(listed) <= 200 else listed[:196] + ' ...'}"
