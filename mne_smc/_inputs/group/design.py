"""Check that every subject has every condition, and find the times that all averages have."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from numbers import Integral
from typing import NamedTuple, TypeAlias

import mne
import numpy as np

from ..._core.common import Array
from ..channels import check_type
from ..messages import name_some
from ..recording import read_evoked

Conditions: TypeAlias = Mapping[str, Sequence[mne.Evoked]]
Subject: TypeAlias = str | int

#: Two averages have the same sample if their times differ by less than this share of a step.
TIME_TOLERANCE = 0.1


class Design(NamedTuple):
    """The averages of a study."""

    subjects: list[Subject]
    conditions: list[str]
    averages: list[list[mne.Evoked]]  # by subject, and then by condition

    def named(self) -> Iterator[tuple[str, mne.Evoked]]:
        """Yield every average, with the words by which a message names it."""
        for subject, own in zip(self.subjects, self.averages, strict=True):
            for condition, evoked in zip(self.conditions, own, strict=True):
                yield f"Condition {condition!r} of subject {subject}", evoked


def _count_subjects(conditions: Conditions) -> int:
    check_type("conditions", conditions, Mapping, "a dict of each condition's list of averages")
    if not conditions:
        raise ValueError("conditions is empty. Pass {name: [evoked, ...]}, an Evoked per subject.")
    for name, averages in conditions.items():
        check_type("A condition's name", name, str, "a string")
        if not isinstance(averages, list | tuple):
            raise TypeError(
                f"Condition {name!r} must be a list with an Evoked per subject, got "
                f"{type(averages).__name__}."
            )
    counts = {name: len(averages) for name, averages in conditions.items()}
    fewest, most = min(counts, key=counts.__getitem__), max(counts, key=counts.__getitem__)
    if counts[fewest] < counts[most]:
        raise ValueError(
            f"Condition {fewest!r} has {counts[fewest]} averages and {most!r} has {counts[most]}. "
            "Every subject needs every condition, in one order. Leave out those who lack one."
        )
    if counts[most] < 2:
        raise ValueError(
            f"A group takes at least two subjects, got {counts[most]}. For one, use apply_smc and "
            "result.get_waveforms."
        )
    return counts[most]


def _name_subjects(subjects: Sequence[Subject] | None, count: int) -> list[Subject]:
    if subjects is None:
        return list(range(count))
    if np.shape(subjects) != (count,):
        raise ValueError(f"subjects must list a name for each of the {count} subjects.")
    names: list[Subject] = [
        int(name) if isinstance(name, Integral) else str(name) for name in subjects
    ]
    if repeated := [str(name) for name, uses in Counter(names).items() if uses > 1]:
        raise ValueError(
            f"subjects repeats {name_some(repeated)}. Average each subject's runs or sessions "
            "first, with mne.combine_evoked."
        )
    return names


def read_design(conditions: Conditions, subjects: Sequence[Subject] | None) -> Design:
    """Arrange the averages by subject, and refuse any that is missing or is no average."""
    names = _name_subjects(subjects, _count_subjects(conditions))
    by_subject = [list(own) for own in zip(*conditions.values(), strict=True)]
    design = Design(names, list(conditions), by_subject)
    for name, evoked in design.named():
        if evoked is None:
            raise ValueError(f"{name} is missing. Leave that subject, or that condition, out.")
        try:
            read_evoked(evoked)
        except (TypeError, ValueError) as error:
            raise type(error)(f"{name}: {error}") from None
    return design


def _describe_times(evoked: mne.Evoked) -> str:
    return f"{evoked.tmin:.4g} to {evoked.tmax:.4g} s at {evoked.info['sfreq']:.6g} Hz"


def find_samples(evoked: mne.Evoked, times: Array) -> slice:
    """Return the samples of an average at the outcome of `find_shared_times`."""
    start = int(np.abs(evoked.times - times[0]).argmin())
    return slice(start, start + len(times))


def find_shared_times(design: Design, doubts: list[str]) -> Array:
    """Return the times that all averages have. They may differ in length, but not in sampling."""
    named = list(design.named())
    descriptions = [_describe_times(evoked) for _, evoked in named]
    usual = named[descriptions.index(Counter(descriptions).most_common(1)[0][0])][1]
    sfreq, first, stop, unusual = usual.info["sfreq"], 0, len(usual.times), []
    for name, evoked in named:
        steps = (evoked.times - usual.times[0]) * sfreq
        start = round(steps[0])
        first, stop = max(first, start), min(stop, start + len(steps))
        if np.abs(steps - start - np.arange(len(steps))).max() > TIME_TOLERANCE or first >= stop:
            raise ValueError(
                f"{name} spans {_describe_times(evoked)}, and most averages span "
                f"{_describe_times(usual)}. Resample and crop them to the same times."
            )
        if start or len(steps) != len(usual.times):
            unusual.append(f"{name} spans {_describe_times(evoked)}")
    times = usual.times[first:stop].copy()
    if unusual:
        doubts.append(
            f"The averages differ in length, so only {times[0]:.4g} to {times[-1]:.4g} s is used. "
            f"{unusual[0]}, and most span {_describe_times(usual)}. Crop them alike."
        )
    return times
