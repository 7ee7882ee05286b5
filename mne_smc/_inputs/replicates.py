"""Average trials, runs or subjects, and sample the mean's noise from how they differ."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import mne
import numpy as np
from scipy.linalg import null_space

from .._core.common import Array
from .channels import check_compensation, check_values, compensation_grades, index_of
from .messages import name_some
from .recording import Interval, Recording, good_epochs, read_epochs, read_evoked
from .references import ELECTRODES

#: Fewer replicates than this differ too much by chance to show the noise.
FEWEST_REPLICATES = 5
#: More replicates are summed in this many groups, which bounds the time and the memory.
MOST_GROUPS = 32
#: A replicate is an outlier if its noise power is this many times the usual one, and is also more
#: than that of all the others together.
OUTLIER_POWER = 50


class TooFewError(ValueError, TypeError):
    """There are too few replicates.

    It is a TypeError too, as a short list is usually all that `mne.read_evokeds` returned, passed
    in place of one Evoked.
    """


class Mean(NamedTuple):
    """The mean of replicates."""

    recording: Recording  # of the mean, as of an average
    comment: str
    replicates: Recording  # those behind it
    deviations: Array  # (n_draws, n_channels, n_times), independent draws of the mean's noise
    doubts: list[str]


def _check_alike(evokeds: Sequence[mne.Evoked]) -> None:
    first = evokeds[0]
    for number, evoked in enumerate(evokeds):
        same_length = len(evoked.times) == len(first.times)
        if not same_length or np.abs(evoked.times - first.times).max() > 0.1 / first.info["sfreq"]:
            spans = [
                f"{len(each.times)} samples from {each.tmin:.4g} to {each.tmax:.4g} s"
                for each in (evoked, first)
            ]
            raise ValueError(
                f"Average {number} has {spans[0]}, and average 0 has {spans[1]}. Resample and "
                "crop them to the same times."
            )


def _read_averages(evokeds: Sequence[mne.Evoked], noise_window: Interval | None) -> Recording:
    """Present averages as trials, with the channels that all have, and all their bad ones."""
    each = [read_evoked(evoked, noise_window) for evoked in evokeds]
    _check_alike(evokeds)
    first, shared = each[0], set.intersection(*(set(evoked.ch_names) for evoked in evokeds))
    names = [name for name in first.info.ch_names if name in shared]
    if not names:
        raise ValueError("The averages have no channel in common. Give them the same names.")
    info = mne.pick_info(first.info, index_of(names, first.info.ch_names), verbose="error").copy()
    bads = {name for evoked in evokeds for name in evoked.info["bads"]}
    info["bads"] = [name for name in names if name in bads]
    for evoked in evokeds[1:]:
        check_compensation(evoked.info, names, compensation_grades(info, names))
        info["projs"].extend(proj for proj in evoked.info["projs"] if proj not in info["projs"])

    def read(index: int) -> Array:
        return evokeds[index].data[index_of(names, evokeds[index].ch_names)]

    nave = 1 / np.mean([1 / evoked.nave for evoked in evokeds])
    return first._replace(info=info, nave=float(nave), n_trials=len(evokeds), read=read)


def _distances(replicates: Recording, kept: Array, rows: Array) -> Array:
    """Return each replicate's squared distance from their mean, over the usual one."""
    types = np.array(replicates.info.get_channel_types())[rows]
    mean = sum(replicates.read(index)[rows] for index in kept.tolist()) / len(kept)
    powers = []
    for index in kept.tolist():
        deviation = replicates.read(index)[rows] - mean
        parts = {kind: deviation[types == kind] for kind in np.unique(types)}
        # Subjects may differ in their reference, which the fit ignores.
        powers.append(
            [
                part.var(axis=0).mean() if kind in ELECTRODES else (part**2).mean()
                for kind, part in parts.items()
            ]
        )
    return np.mean(powers / np.median(powers, axis=0).clip(1e-300), axis=1)


def _find_usable(replicates: Recording, names: list[str]) -> Array:
    """Return the replicates that are finite, and do not by themselves double the mean's noise."""
    rows, indices = index_of(names, replicates.info.ch_names), range(replicates.n_trials)
    kept = np.flatnonzero([np.isfinite(replicates.read(index)[rows]).all() for index in indices])
    if np.iscomplexobj(replicates.read(0)) or len(kept) < FEWEST_REPLICATES - 1:
        for index in indices:
            check_values(replicates.read(index)[rows], names)
    while len(kept) >= FEWEST_REPLICATES:
        distances, count = _distances(replicates, kept, rows), len(kept)
        # An outlier pulls the mean towards itself, which shrinks its own distance and inflates the
        # others'. Both are corrected for that.
        own = distances.max() * count / (count - 1)
        usual = min((distances.sum() - own) / (count - 2), np.median(distances))
        if own <= max(count, OUTLIER_POWER) * usual:
            break
        kept = np.delete(kept, distances.argmax())
    return kept


def _combine(replicates: Recording) -> tuple[Array, Array]:
    """Return the mean, and independent samples of its noise.

    The samples are orthogonal contrasts between groups of replicates. The response cancels in each,
    and each is scaled to have the noise variance of the mean.
    """
    groups = np.array_split(np.arange(replicates.n_trials), min(replicates.n_trials, MOST_GROUPS))
    roots = np.sqrt([len(group) for group in groups])
    with np.errstate(invalid="ignore"):  # Channels that are not fitted may hold anything.
        sums = np.array([sum(map(replicates.read, group)) for group in groups], float)
        contrasts = null_space(roots[None]).T / roots / np.sqrt(replicates.n_trials)
        return sums.sum(axis=0) / replicates.n_trials, np.tensordot(contrasts, sums, 1)


def _present(
    data: mne.BaseEpochs | Sequence[mne.Evoked], noise_window: Interval | None
) -> tuple[Recording, str, str]:
    """Return the replicates as trials, their condition's name, and the word for one of them."""
    if isinstance(data, mne.BaseEpochs):
        epochs = good_epochs("evoked", data)
        if len(epochs) < FEWEST_REPLICATES:
            raise TooFewError(
                f"Measuring the noise takes {FEWEST_REPLICATES} epochs, got {len(epochs)}. Pass "
                "epochs.average(), or use apply_smc_epochs for one fit per epoch."
            )
        names = [name for name, code in epochs.event_id.items() if code in epochs.events[:, 2]]
        return read_epochs(epochs, noise_window), " + ".join(names), "epoch"
    if len(data) < FEWEST_REPLICATES:
        raise TooFewError(
            f"A list stands for runs or subjects, and measuring the noise takes "
            f"{FEWEST_REPLICATES} of them, got {len(data)}. Pick one condition from the list, or "
            "pass their mean, from mne.combine_evoked(evokeds, 'nave')."
        )
    replicates, comments = _read_averages(data, noise_window), {each.comment for each in data}
    comment = (comments.pop() or "") if len(comments) == 1 else f"Mean of {len(data)} averages"
    return replicates, comment, "average"


def read_mean(
    data: mne.BaseEpochs | Sequence[mne.Evoked],
    noise_window: Interval | None,
    modelled: Collection[str],
) -> Mean:
    """Average replicates with equal weights. Only the `modelled` channels can spoil one."""
    given, comment, word = _present(data, noise_window)
    info, doubts = given.info, []
    names = [name for name in info.ch_names if name in modelled and name not in info["bads"]]
    kept = _find_usable(given, names) if names else np.arange(given.n_trials)
    if len(kept) < given.n_trials:
        left_out = name_some(map(str, np.setdiff1d(np.arange(given.n_trials), kept)))
        doubts.append(
            f"The mean leaves out {word} {left_out} (counted from 0), for holding NaN or more "
            f"noise than all the others together. Look for an artefact there, and drop the {word}."
        )
    replicates = given._replace(n_trials=len(kept), read=lambda index: given.read(kept[index]))
    mean, deviations = _combine(replicates)
    nave = max(round(given.nave * len(kept)), 1)
    recording = given._replace(nave=nave, n_trials=1, read=lambda _: mean)
    return Mean(recording, comment, replicates, deviations, doubts)
