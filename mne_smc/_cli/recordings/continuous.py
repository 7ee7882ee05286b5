"""Filter a continuous recording, and cut it into epochs at its marks."""

import argparse
import re
from collections import Counter
from typing import Any, NamedTuple

import mne
import numpy as np

from ..._core.common import Array
from ..._inputs.channels import ELECTRODES
from .marks import choose_marks, find_marks, mark_joints

#: The epoch (s) around a stimulus, and around a spike, which needs more time before it.
STIMULUS_EPOCH, SPIKE_EPOCH = (-0.2, 0.5), (-0.5, 0.3)
#: A spike is marked near its peak. It is fitted so far (s) to either side of the mark, and has
#: not begun so long before it.
SPIKE_REACH, SPIKE_LEAD = 0.025, 0.1
_SPIKE = re.compile(r"(?i)spike|sharp|spk|\bieds?\b")


class Timing(NamedTuple):
    """The times (s) around a mark."""

    epoch: tuple[float, float]
    baseline: tuple[float, float] | None
    options: dict[str, Any]  # of the fit, in place of those that the user left out


def _find_epoch(args: argparse.Namespace, default: tuple[float, float]) -> tuple[float, float]:
    """Return the user's epoch, or one that holds all the times that the user gave."""
    if args.epoch:
        return args.epoch[0], args.epoch[1]
    given = [time for time in (args.tmin, args.tmax) if time is not None]
    times = [*default, *given, *getattr(args, "noise_window", ())]
    if args.tmin is not None and args.tmin < 0:
        times.append(args.tmin + STIMULUS_EPOCH[0])  # This leaves time for the noise before it.
    return min(times), max(times)


def _find_timing(args: argparse.Namespace, for_spikes: bool) -> Timing:
    start, end = _find_epoch(args, SPIKE_EPOCH if for_spikes else STIMULUS_EPOCH)
    options: dict[str, Any] = {}
    quiet_until = min(0.0, args.tmin or 0.0)
    if for_spikes:
        if args.tmin is None and (args.tmax is None or args.tmax > -SPIKE_REACH):
            options["tmin"] = max(-SPIKE_REACH, start)
        if args.tmax is None and (args.tmin is None or args.tmin <= 0):
            options["tmax"] = min(SPIKE_REACH, end)
        quiet_until = min(-SPIKE_LEAD, quiet_until)
    if hasattr(args, "noise_window"):
        return Timing((start, end), tuple(args.noise_window), options)
    if start < quiet_until < 0:
        options["noise_window"] = start, quiet_until
    baseline = options.get("noise_window", (start, 0.0) if start < 0 else None)
    return Timing((start, end), baseline, options)


def _filter(raw: mne.io.BaseRaw, low: float, high: float) -> None:
    nyquist = raw.info["sfreq"] / 2
    if not 0 <= low < (high or nyquist) or not 0 <= high < nyquist:
        raise ValueError(
            f"--filter takes two rising frequencies below {nyquist:g} Hz, with 0 for no limit at "
            f"that end, got {low:g} and {high:g}."
        )
    print(f"Filtering from {low:g} to {high or nyquist:g} Hz.", flush=True)
    raw.load_data(verbose="error").filter(low or None, high or None, "all", verbose="warning")


def _make_events(marks: dict[str, Array]) -> tuple[Array, dict[str, int]]:
    event_id = {name: code for code, name in enumerate(marks, 1)}
    rows = sorted((sample, 0, event_id[name]) for name in marks for sample in marks[name])
    return np.array(rows, int).reshape(-1, 3), event_id


def _report_losses(epochs: mne.BaseEpochs, timing: Timing) -> None:
    plain = {"NO_DATA": "too near an end", "TOO_SHORT": "too near an end"}
    plain["DROP DUPLICATE"] = "marked twice"
    reasons = Counter(plain.get(own[0], own[0]) for own in epochs.drop_log if own)
    lost = ", ".join(f"{reason} ({count})" for reason, count in reasons.items())
    if not len(epochs):
        raise ValueError(
            f"No mark has good data from {timing.epoch[0]:g} to {timing.epoch[1]:g} s around it: "
            f"{lost}. Times are in seconds. Choose other --events, or a shorter --epoch."
        )
    if lost:
        print(f"Left out {reasons.total()} of {len(epochs.drop_log)} marks: {lost}.")


def cut_epochs(
    raw: mne.io.BaseRaw, args: argparse.Namespace
) -> tuple[mne.BaseEpochs, dict[str, Any]]:
    """Return the epochs that the flags ask for, and the defaults of the fit that suit them."""
    with mne.use_log_level("error"):
        marks = find_marks(raw, args.data)
    names = choose_marks(marks, args.events or [args.condition] * (args.condition is not None))
    timing = _find_timing(args, args.each or all(map(_SPIKE.search, names)))
    (start, end), baseline = timing.epoch, timing.baseline
    if baseline and not start <= baseline[0] < baseline[1] <= end:
        raise ValueError(f"--noise-window has to rise, and to lie within {start:g} to {end:g} s.")
    sensors = mne.pick_types(raw.info, meg=True, exclude=(), **dict.fromkeys(ELECTRODES, True))
    if not len(sensors):
        raise ValueError(f"{args.data} has no MEG or EEG channel.")
    raw.pick(sensors, verbose="error")
    mark_joints(raw)
    if args.filter:
        _filter(raw, *args.filter)
    events, event_id = _make_events({name: marks[name] for name in names})
    with mne.use_log_level("error"):
        options = {"preload": True, "event_repeated": "drop", "on_missing": "ignore"}
        epochs = mne.Epochs(raw, events, event_id, start, end, baseline, **options)
    _report_losses(epochs, timing)
    corrected = ", less their mean from {:g} to {:g} s".format(*baseline) if baseline else ""
    print(f"Cut epochs from {start:g} to {end:g} s around the marks{corrected}.")
    return epochs, timing.options
