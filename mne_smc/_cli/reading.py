"""From the files on the command line to the inputs of a fit."""

import argparse
import textwrap
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import mne

from .._inputs.channels import name_some
from .._inputs.replicates import FEWEST_REPLICATES
from .._template.forward import make_standard_forward
from .arguments import CONTINUOUS_FLAGS, FIT_OPTIONS
from .montage import apply_montage
from .recordings.conditions import choose_average, choose_epochs, describe
from .recordings.continuous import cut_epochs
from .recordings.files import read_recording

_ORDER = "The order is the data, then any -fwd.fif, then any -cov.fif."


class Inputs(NamedTuple):
    """The three arguments of a fit."""

    data: mne.Evoked | mne.BaseEpochs
    forward: mne.Forward
    noise_cov: mne.Covariance | None


class Selection(NamedTuple):
    """What the flags choose from a recording."""

    chosen: mne.Evoked | mne.BaseEpochs
    trials: mne.BaseEpochs | None  # of all conditions
    defaults: dict[str, Any]  # for the options of the fit


def _read(reader: Callable[[Path], Any], path: Path, kind: str) -> Any:
    if not path.exists():  # Some recordings, such as CTF's, are folders.
        raise FileNotFoundError(f"There is no file {path}.")
    try:
        return reader(path)
    except MemoryError:
        raise
    except Exception as error:  # MNE's readers fail in many ways on the wrong kind of file.
        raise ValueError(f"{path} cannot be read as {kind} ({error}). {_ORDER}") from error


def _mark_bads(info: mne.Info, names: list[str]) -> None:
    if unknown := [name for name in names if name not in info.ch_names]:
        raise ValueError(
            f"--bads names {name_some(unknown)}, which the data lack. Their channels are "
            f"{name_some(map(repr, info.ch_names))}."
        )
    info["bads"] = list(dict.fromkeys([*info["bads"], *names]))


def _select(args: argparse.Namespace) -> Selection:
    content = _read(read_recording, args.data, "a recording")
    condition = args.condition
    defaults: dict[str, Any] = {}
    own_codes = args.data.suffix.lower() != ".set"  # Else the codes merely count the conditions.
    if isinstance(content, mne.io.BaseRaw):
        content, defaults = cut_epochs(content, args)
        condition, own_codes = condition if args.events else None, False
    elif given := [name for name in CONTINUOUS_FLAGS if getattr(args, name)]:
        raise ValueError(
            f"--{given[0]} is for continuous recordings, and {args.data} is already cut. Choose "
            "from it with --condition, --tmin and --tmax."
        )
    if isinstance(content, list):
        if not content:
            raise ValueError(f"{args.data} holds neither an average nor epochs. {_ORDER}")
        if args.each:
            raise ValueError(f"--each needs epochs, and {args.data} holds an average.")
        content = choose_average(content, condition)
    _mark_bads(content.info, args.bads or [])
    if args.baseline:
        content.apply_baseline((None, 0), verbose="error")
    if isinstance(content, mne.Evoked):
        name = textwrap.shorten(content.comment or "", 200, placeholder=" ...")
        print(f"Fitting the average {name!r}.")
        return Selection(content, None, defaults)
    chosen = choose_epochs(content, condition, own_codes)
    if not len(chosen):
        raise ValueError(f"{args.data} has no epoch to fit. Check --condition.")
    print(f"{'Fitting each of' if args.each else 'Averaging'} {describe(chosen)}.")
    return Selection(chosen, content, defaults)


def _find_forward(args: argparse.Namespace, info: mne.Info) -> mne.Forward:
    if args.forward:
        reader = partial(mne.read_forward_solution, verbose="error")
        return _read(reader, args.forward, "a forward solution")
    if args.montage is not None:
        apply_montage(info, args.montage)
    print("No forward solution was given, so the head is the template (fsaverage).", flush=True)
    grid = {} if args.spacing is None else {"spacing": args.spacing}
    return make_standard_forward(info, **grid)


def _covariance(
    epochs: mne.BaseEpochs, window: tuple[float, float] | None, forward: mne.Forward
) -> mne.Covariance | None:
    """Estimate the noise from every condition's trials, if they have a stretch for it."""
    start, end = window or (epochs.times[0], -1e-9)
    times = epochs.times[(start <= epochs.times) & (epochs.times <= end)]
    # A spare input can hold anything, and would decide the rank that MNE keeps.
    names = [name for name in epochs.ch_names if name in forward.ch_names]
    if len(times) < 2 or len(epochs) < 2 or not names:
        return None
    with mne.use_log_level("error"):
        return mne.compute_covariance(epochs.copy().pick(names), tmin=times[0], tmax=times[-1])


def read_inputs(args: argparse.Namespace) -> tuple[Inputs, dict[str, Any]]:
    """Return the inputs and the options, and make any forward solution or covariance not given."""
    chosen, trials, defaults = _select(args)
    given = {key: value for key in FIT_OPTIONS if (value := getattr(args, key, None)) is not None}
    options = defaults | given | {"rng": args.seed}
    if "noise_window" in options:
        options["noise_window"] = tuple(options["noise_window"])
    reader = partial(mne.read_cov, verbose="error")
    noise_cov = _read(reader, args.cov, "a covariance") if args.cov else None
    forward = _find_forward(args, chosen.info)
    if trials is None or args.each:
        return Inputs(chosen, forward, noise_cov), options
    if noise_cov is None:
        noise_cov = _covariance(trials, options.get("noise_window"), forward)
    if len(chosen) < FEWEST_REPLICATES:
        print("The epochs are too few to show the noise, so it is measured in their average.")
        chosen = chosen.average()
    return Inputs(chosen, forward, noise_cov), options
