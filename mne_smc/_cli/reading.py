"""From the files on the command line to the inputs of a fit."""

import argparse
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import mne

from .._template.forward import make_standard_forward
from .montage import apply_montage

_ORDER = "The order is the data, then any -fwd.fif, then any -cov.fif."


class Inputs(NamedTuple):
    """The three arguments of a fit."""

    data: mne.Evoked | mne.BaseEpochs
    forward: mne.Forward
    noise_cov: mne.Covariance | None


def _read(reader: Callable[[Path], Any], path: Path, kind: str) -> Any:
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    try:
        with mne.use_log_level("error"):
            return reader(path)
    except MemoryError:
        raise
    except Exception as error:  # MNE's readers fail in many ways on the wrong kind of file.
        raise ValueError(f"{path} cannot be read as {kind} ({error}). {_ORDER}") from error


def _read_recording(path: Path) -> list[mne.Evoked] | mne.BaseEpochs:
    if path.suffix.lower() == ".set":
        return mne.io.read_epochs_eeglab(path)
    kind = mne.what(path) if path.name.lower().endswith((".fif", ".fif.gz")) else "unknown"
    if kind == "epochs":
        return mne.read_epochs(path)
    if kind == "raw" or path.suffix.lower() in (".edf", ".bdf", ".vhdr", ".cnt", ".gdf"):
        raise ValueError("it is a continuous recording: cut it into epochs first")
    return [evoked for evoked in mne.read_evokeds(path) if evoked.kind == "average"]


def _find_condition(names: list[str], condition: str | None) -> int:
    if condition in names:
        return names.index(condition)
    if condition is None and len(names) == 1:
        return 0
    if condition is not None and condition.isdecimal() and int(condition) < len(names):
        return int(condition)
    problem = "several conditions" if condition is None else f"no condition {condition!r}"
    short = [textwrap.shorten(name or "", 60, placeholder=" ...") for name in names]
    raise ValueError(
        f"The file has {problem}. Pass --condition with one of {short}, or its index from 0."
    )


def _choose_epochs(epochs: mne.BaseEpochs, condition: str | None) -> mne.BaseEpochs:
    if condition is None:
        return epochs
    try:
        return epochs[condition]  # This knows tags too: "left" finds "target/left".
    except KeyError:
        names = list(epochs.event_id)
        code = epochs.event_id[names[_find_condition(names, condition)]]
        return epochs[epochs.events[:, 2] == code]


def _covariance(epochs: mne.BaseEpochs, window: list[float] | None) -> mne.Covariance | None:
    """Estimate the noise from every condition's trials, if they have a stretch for it."""
    start, end = window or (epochs.times[0], -1e-9)
    times = epochs.times[(start <= epochs.times) & (epochs.times <= end)]
    if len(times) < 2 or len(epochs) < 2:
        return None
    return mne.compute_covariance(epochs, tmin=times[0], tmax=times[-1], verbose="error")


def _read_data(args: argparse.Namespace) -> tuple[Any, mne.BaseEpochs | None]:
    """Return what is to be fitted, and all the trials if it is their average."""
    content = _read(_read_recording, args.data, "an average or epochs")
    if isinstance(content, list):
        if not content:
            raise ValueError(f"{args.data} holds neither an average nor epochs. {_ORDER}")
        if args.each:
            raise ValueError(f"--each needs epochs, and {args.data} holds an average.")
        content = content[_find_condition([evoked.comment for evoked in content], args.condition)]
    if args.baseline:
        content.apply_baseline((None, 0), verbose="error")
    if isinstance(content, mne.Evoked):
        return content, None
    chosen = _choose_epochs(content, args.condition)
    if not len(chosen):
        raise ValueError(f"{args.data} has no epoch to fit. Check --condition.")
    if args.each:
        return chosen, None
    names = [name for name, code in chosen.event_id.items() if code in chosen.events[:, 2]]
    print(f"Averaging {len(chosen)} epochs of {textwrap.shorten(', '.join(names), 200)}.")
    return chosen.average(), content


def read_inputs(args: argparse.Namespace) -> Inputs:
    """Read the files, and make the forward solution and the covariance if none are given."""
    data, trials = _read_data(args)
    noise_cov = _read(mne.read_cov, args.cov, "a covariance") if args.cov else None
    if noise_cov is None and trials is not None:
        noise_cov = _covariance(trials, getattr(args, "noise_window", None))
    if args.forward:
        forward = _read(mne.read_forward_solution, args.forward, "a forward solution")
        return Inputs(data, forward, noise_cov)
    if args.montage is not None:
        apply_montage(data.info, args.montage)
    print("No forward solution was given, so the head is the template (fsaverage).", flush=True)
    grid = {} if args.spacing is None else {"spacing": args.spacing}
    return Inputs(data, make_standard_forward(data.info, **grid), noise_cov)
