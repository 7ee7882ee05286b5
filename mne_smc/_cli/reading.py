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


def read_file(reader: Callable[[Path], Any], path: Path, kind: str, cure: str = _ORDER) -> Any:
    """Read a file, or say in one line why it cannot be read."""
    if not path.exists():  # Some recordings, such as CTF's, are folders.
        raise FileNotFoundError(f"There is no file {path}.")
    try:
        return reader(path)
    except MemoryError:
        raise
    except Exception as error:  # MNE's readers fail in many ways on the wrong kind of file.
        raise ValueError(f"{path} cannot be read as {kind} ({error}). {cure}") from error


def _cure(args: argparse.Namespace) -> str:
    return _ORDER if args.command == "fit" else "Check --forward and --cov."


def mark_bads(info: mne.Info, names: list[str]) -> None:
    """Add the channels of ``--bads`` to the bad ones."""
    if unknown := [name for name in names if name not in info.ch_names]:
        raise ValueError(
            f"--bads names {name_some(unknown)}, which the data lack. Their channels are "
            f"{name_some(map(repr, info.ch_names))}."
        )
    info["bads"] = list(dict.fromkeys([*info["bads"], *names]))


def _select(args: argparse.Namespace) -> Selection:
    content = read_file(read_recording, args.data, "a recording")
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
    mark_bads(content.info, args.bads or [])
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


def find_forward(args: argparse.Namespace, info: mne.Info) -> mne.Forward:
    """Read the forward solution, or else make the template's."""
    if args.forward:
        reader = partial(mne.read_forward_solution, verbose="error")
        return read_file(reader, args.forward, "a forward solution", _cure(args))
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


def read_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the options of the fit that the flags give."""
    given = {key: value for key in FIT_OPTIONS if (value := getattr(args, key, None)) is not None}
    if "noise_window" in given:
        given["noise_window"] = tuple(given["noise_window"])
    return given | {"rng": args.seed}


def read_covariance(args: argparse.Namespace) -> mne.Covariance | None:
    """Read the covariance, if one was given."""
    reader = partial(mne.read_cov, verbose="error")
    return read_file(reader, args.cov, "a covariance", _cure(args)) if args.cov else None


def read_inputs(args: argparse.Namespace) -> tuple[Inputs, dict[str, Any]]:
    """Return the inputs and the options, and make any forward solution or covariance not given."""
    chosen, trials, defaults = _select(args)
    options, noise_cov = defaults | read_options(args), read_covariance(args)
    forward = find_forward(args, chosen.info)
    if trials is None or args.each:
        return Inputs(chosen, forward, noise_cov), options
    if noise_cov is None:
        noise_cov = _covariance(trials, options.get("noise_window"), forward)
    if len(chosen) < FEWEST_REPLICATES:
        print("The epochs are too few to show the noise, so it is measured in their average.")
        chosen = chosen.average()
    return Inputs(chosen, forward, noise_cov), options
