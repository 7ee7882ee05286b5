"""Waveforms as an Evoked, Epochs or Raw that keeps all else of the sensors' one."""

from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.utils import logger

from ..._core.common import Array
from ..._inputs.channels import index_of
from ..record import Fit
from .classes import RAW_TYPE, EpochsWaveforms, RawWaveforms
from .weights import make_filter

SensorData: TypeAlias = mne.Evoked | mne.BaseEpochs | mne.io.BaseRaw

#: So many values of a recording are in memory at once.
CHUNK_SIZE = 2**21
LARGEST_DECIMATION = 64


def make_info(like: mne.Info, n_dipoles: int, kind: str) -> mne.Info:
    """Return an info with a channel in A·m per dipole, and the sampling of another."""
    blank = mne.create_info([f"Dipole {k + 1}" for k in range(n_dipoles)], like["sfreq"], kind)
    band = {key: like[key] for key in ("highpass", "lowpass", "line_freq")}
    info = mne.Info.from_json_dict(blank.to_json_dict() | band)
    info.set_meas_date(like["meas_date"])
    for channel in info["chs"]:
        channel["unit"] = FIFF.FIFF_UNIT_AM
    return info


def _with_times(out: Any, like: mne.Evoked | mne.BaseEpochs) -> Any:
    if abs(out.times[0] - like.times[0]) > 1e-12:  # MNE rounds the start to a whole sample.
        out.shift_time(like.times[0], relative=False)
    out.baseline = like.baseline
    return out


def _for_all_channels(annotations: mne.Annotations) -> mne.Annotations:
    """Copy annotations without the names of sensors, as every waveform draws on every sensor."""
    annotations = annotations.copy()
    annotations.ch_names.fill(())
    return annotations


def _candidate_rates(epochs: mne.BaseEpochs, notes: list[list[tuple]]) -> Iterator[float]:
    """Yield the rates that events may count in: the recording's, before any decimation."""
    yield from epochs.info["sfreq"] * np.arange(1, LARGEST_DECIMATION + 1)

    # Else the epochs were resampled. Each event's sample, and its first annotation's delay (s):
    pairs = [
        (sample, own[0][0]) for sample, own in zip(epochs.events[:, 0], notes, strict=True) if own
    ]
    if not pairs or pairs[-1][0] == 0:
        return
    samples, delays = np.transpose(pairs)
    onsets = np.sort(epochs.annotations.onset)
    # Any annotation may be the last event's. Each gives a rate, which has to suit all the others.
    for rate in samples[-1] / (onsets[onsets > delays[-1]] - delays[-1]):
        expected = samples / rate + delays
        nearest = np.searchsorted(onsets, expected - 1e-6).clip(max=len(onsets) - 1)
        if np.abs(onsets[nearest] - expected).max() < 1e-6:
            yield round(rate, 6)


def _annotate(build: Callable[[float], Any], like: mne.BaseEpochs) -> Any:
    """Build epochs with the annotations of `like`, whose events' rate MNE keeps private."""

    def rounded(notes: list[list[tuple]]) -> list:
        return [[(round(onset, 6), text) for onset, _, text in own] for own in notes]

    if like.annotations is None:
        return build(like.info["sfreq"])
    notes, annotations = like.get_annotations_per_epoch(), _for_all_channels(like.annotations)
    for rate in _candidate_rates(like, notes):
        out = build(rate).set_annotations(annotations)
        if rounded(out.get_annotations_per_epoch()) == rounded(notes):
            return out
    logger.info("The annotations do not match the resampled epochs' events, and are left out.")
    return build(like.info["sfreq"])


def _filter_epochs(epochs: mne.BaseEpochs, weights: Array, picks: Array, info: mne.Info) -> Any:
    if not epochs.preload:
        epochs = epochs.copy().drop_bad()
    if not len(epochs):
        raise ValueError("No epoch is left. Check epochs.drop_log.")
    step = max(CHUNK_SIZE // (len(picks) * len(epochs.times)), 1)
    chunks = (slice(start, start + step) for start in range(0, len(epochs), step))
    data = np.concatenate([weights @ epochs.get_data(picks, chunk) for chunk in chunks])

    def build(events_sfreq: float) -> mne.BaseEpochs:
        # MNE makes epochs only of distinct events, though indexing may then repeat or shuffle them.
        distinct = np.c_[np.arange(len(epochs)), epochs.events[:, 1:]]
        options = {"on_missing": "ignore", "raw_sfreq": events_sfreq}
        out = EpochsWaveforms(data, info, distinct, epochs.tmin, dict(epochs.event_id), **options)
        out.events, out.selection = epochs.events.copy(), epochs.selection.copy()
        out.drop_log = epochs.drop_log
        if epochs.metadata is not None:
            out.metadata = epochs.metadata.copy()
        return _with_times(out, epochs)

    return _annotate(build, epochs)


def _filter_raw(raw: mne.io.BaseRaw, weights: Array, picks: Array, info: mne.Info) -> Any:
    step = max(CHUNK_SIZE // len(picks), 1)
    starts = range(0, raw.n_times, step)
    data = np.hstack([weights @ raw.get_data(picks, start, start + step) for start in starts])
    out = RawWaveforms(data, info, raw.first_samp)
    annotations = _for_all_channels(raw.annotations)
    if annotations.orig_time is None:  # Then MNE adds the first sample's time once more.
        annotations.onset -= raw.first_time
    return out.set_annotations(annotations)


def make_waveforms(fit: Fit, inst: SensorData) -> SensorData:
    """Return the waveforms of `SMCResult.get_waveforms`."""
    if not isinstance(inst, mne.Evoked | mne.BaseEpochs | mne.io.BaseRaw):
        raise TypeError(f"inst must be an Evoked, Epochs or Raw, got {type(inst).__name__}.")
    if isinstance(inst, mne.Evoked) and inst.kind != "average":
        raise ValueError(
            "A standard error has no sign, and so no waveforms. Get those of the epochs, and take "
            "their standard_error()."
        )
    names, weights, cross_talk = make_filter(fit, inst.info)
    logger.info(
        "Waveforms from %d of the %d fitted channels. Cross-talk is at most %.0f%% of a moment "
        "across a dipole's orientation.",
        len(names),
        len(fit.info.ch_names),
        100 * (cross_talk - np.eye(len(weights))).max(),
    )
    # MNE's type "dipole" is refused by plot_compare_evokeds; an ICA's sources are "misc" too.
    kind = RAW_TYPE if isinstance(inst, mne.io.BaseRaw) else "misc"
    picks, info = index_of(names, inst.ch_names), make_info(inst.info, len(weights), kind)
    if isinstance(inst, mne.Evoked):
        out = mne.EvokedArray(weights @ inst.data[picks], info, inst.tmin, inst.comment, inst.nave)
        return _with_times(out, inst)
    convert = _filter_epochs if isinstance(inst, mne.BaseEpochs) else _filter_raw
    return convert(inst, weights, picks, info)
