"""The channels of a group, and which of them each subject has."""

from copy import deepcopy
from typing import NamedTuple

import mne
import numpy as np
from mne.utils import logger

from ..._core.common import Array
from ..channels import (
    channel_types,
    check_compensation,
    compensation_grades,
    index_of,
    sensor_groups,
)
from ..messages import name_some
from ..sensors import sensor_frames
from .design import Design

#: How far (m, in the median) a subject's sensors may be from the group's, before a warning. Heads
#: differ in shape, whereas MEG sensors can be brought to one place.
FARTHEST_MEG, FARTHEST_ELECTRODES = 0.005, 0.015
#: Electrodes that are farther off than this (m, in the median) are those of another cap.
OTHER_CAP = 0.03


class Cap(NamedTuple):
    """The channels that a group is fitted on."""

    info: mne.Info  # with no bad channels, and with the projectors that all subjects have
    good: Array  # (n_subjects, n_channels), whether a channel is good in all of a subject's data
    projs: list[list[mne.Projection]]  # by subject, those of any condition


def merge_infos(infos: list[mne.Info], names: list[str]) -> mne.Info:
    """Return some channels, each from the first info that has it, with no bads or projectors."""
    parts, lacking = [], set(names)
    with mne.use_log_level("error"):
        for info in infos:
            if rows := [row for row, name in enumerate(info.ch_names) if name in lacking]:
                part = mne.pick_info(info, rows)
                part["bads"] = []
                part["projs"].clear()
                parts.append(mne.EvokedArray(np.zeros((len(rows), 1)), part))
                lacking -= set(info.ch_names)
        return parts[0].add_channels(parts[1:], force_update_info=True).info


def _good_channels(averages: list[mne.Evoked]) -> set[str]:
    return set.intersection(*(set(each.ch_names) - set(each.info["bads"]) for each in averages))


def _choose_channels(design: Design, forward: mne.Forward, doubts: list[str]) -> list[str]:
    """Return the channels of the forward solution that are good in at least half the subjects."""
    modelled = forward["sol"]["row_names"]
    good = [_good_channels(own) for own in design.averages]
    counts = {name: sum(name in own for own in good) for name in modelled}
    usual = [name for name in modelled if 2 * counts[name] >= len(good)]
    if not usual:
        raise ValueError(
            f"No channel of the forward solution ({name_some(modelled)}) is a good one in half of "
            "the subjects. Compute it for this study's channels."
        )
    for subject, own in zip(design.subjects, good, strict=True):
        if 2 * len(own.intersection(usual)) <= len(usual):
            raise ValueError(
                f"Subject {subject} has only {len(own.intersection(usual))} of the group's "
                f"{len(usual)} channels as good ones, and lacks "
                f"{name_some(name for name in usual if name not in own)}. Rename its channels, "
                "bring another cap onto the group's with evoked.interpolate_to, or leave it out."
            )
    if rare := [name for name in modelled if counts[name] and name not in usual]:
        doubts.append(
            f"The channels {name_some(rare)} are left out, as most subjects lack them or mark "
            "them bad."
        )
    chosen = [name for name in usual if name not in forward["info"]["bads"]]
    if not chosen:
        raise ValueError("The forward solution marks every channel bad. Compute it again.")
    if unmodelled := sorted(set.union(*good).difference(chosen, rare)):
        logger.info(
            "Leaving out what the forward solution lacks or marks bad: %s", name_some(unmodelled)
        )
    return chosen


def _median_gap(first: Array, second: Array) -> float:
    """Return the median distance (m) between positions, of those that are known; else 0."""
    gaps = np.linalg.norm(first - second, axis=1)
    return float(np.median(gaps[np.isfinite(gaps)])) if np.isfinite(gaps).any() else 0.0


def _check_places(design: Design, info: mne.Info, doubts: list[str]) -> None:
    names = info.ch_names
    shared = sensor_frames(info, names)[:, 0]
    places = [sensor_frames(own[0].info, names)[:, 0] for own in design.averages]
    for kind, rows in sensor_groups(channel_types(info, names)).items():
        gaps = np.array([_median_gap(own[rows], shared[rows]) for own in places])
        if kind != "meg" and gaps.max() > OTHER_CAP:
            raise ValueError(
                f"The electrodes of subject {design.subjects[gaps.argmax()]} are "
                f"{1e3 * gaps.max():.0f} mm from those of the same names in the group, so its cap "
                "is another. Set the right montage, or use evoked.interpolate_to."
            )
        limit = FARTHEST_MEG if kind == "meg" else FARTHEST_ELECTRODES
        if moved := [str(design.subjects[k]) for k in np.flatnonzero(gaps > limit)]:
            cure = "Check their montages."
            if kind == "meg":
                cure = "Bring all to one head position, with maxwell_filter(destination=...)."
            doubts.append(
                f"The {kind} sensors of subject {name_some(moved)} are up to "
                f"{1e3 * gaps.max():.0f} mm from the group's, which blurs the sources and biases "
                f"the waveforms. {cure}"
            )


def _check_kinds(design: Design, info: mne.Info, forward: mne.Forward) -> None:
    kinds = {channel["ch_name"]: channel["kind"] for channel in forward["info"]["chs"]}
    names = set(info.ch_names)
    for name, evoked in design.named():
        channels = [channel for channel in evoked.info["chs"] if channel["ch_name"] in names]
        if other := [ch["ch_name"] for ch in channels if ch["kind"] != kinds[ch["ch_name"]]]:
            raise ValueError(
                f"{name} has another channel type for {name_some(other)} than the forward "
                "solution. Call set_channel_types, or drop those channels."
            )
        own = [channel["ch_name"] for channel in channels]
        try:
            check_compensation(evoked.info, own, compensation_grades(forward["info"], own))
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None


def _has(projs: list[mne.Projection], wanted: mne.Projection) -> bool:
    """Tell whether some projector has the same vectors, whatever its name or state."""
    return any(
        proj["data"]["col_names"] == wanted["data"]["col_names"]
        and np.array_equal(proj["data"]["data"], wanted["data"]["data"])
        for proj in projs
    )


def _projectors(averages: list[mne.Evoked]) -> list[mne.Projection]:
    found: list[mne.Projection] = []
    for proj in (proj for evoked in averages for proj in evoked.info["projs"]):
        if not _has(found, proj):
            found.append(proj)
    return found


def find_cap(design: Design, forward: mne.Forward, doubts: list[str]) -> Cap:
    """Choose the group's channels, and refuse a subject whose sensors are others."""
    names = _choose_channels(design, forward, doubts)
    modelled = sensor_frames(forward["info"], names)[:, 0]
    # The group's sensors are those of the subject whom the forward solution suits best.
    infos = [own[0].info for own in design.averages]
    infos.sort(key=lambda info: _median_gap(sensor_frames(info, names)[:, 0], modelled))
    info = merge_infos(infos, names)
    _check_kinds(design, info, forward)
    _check_places(design, info, doubts)
    projs = [_projectors(own) for own in design.averages]
    shared = [proj for proj in projs[0] if all(_has(own, proj) for own in projs)]
    info["projs"].extend(deepcopy(shared))
    good = np.zeros((len(design.subjects), len(names)), bool)
    for row, own in zip(good, design.averages, strict=True):
        row[index_of(list(_good_channels(own).intersection(names)), info.ch_names)] = True
    return Cap(info, good, projs)
