"""The commands and their flags."""

import argparse
import math
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from .. import __version__

#: The flags that go to the fit under their own names, if they were given.
FIT_OPTIONS = (
    *("tmin", "tmax", "noise_window", "moment_std", "noise_model", "coreg_std", "symmetric"),
    *("loose", "n_dipoles", "max_dipoles", "n_particles", "n_jobs"),
)
#: The flags that say how to cut a continuous recording.
CONTINUOUS_FLAGS = ("events", "epoch", "filter")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def _auto_or_number(text: str) -> str | float:
    try:
        return text if text == "auto" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither auto nor a number") from None


def _add_model_arguments(command: argparse.ArgumentParser) -> None:
    template = command.add_argument_group("the template head, used if there is no -fwd.fif")
    template.add_argument("--montage", help="an electrode file, or the name of one of MNE's caps")
    template.add_argument(
        "--spacing", type=float, metavar="MM", help="the source grid's spacing (default: 6)"
    )

    model = command.add_argument_group("options of apply_smc", argument_default=argparse.SUPPRESS)
    noise = "the start and the end, in seconds, of a stretch with no response"
    model.add_argument("--noise-window", type=float, nargs=2, metavar=("A", "B"), help=noise)
    model.add_argument("--symmetric", action="store_true", help="allow mirrored pairs of dipoles")
    error = "the head model's error of position, in m (default: auto)"
    model.add_argument("--coreg-std", type=_auto_or_number, metavar="{auto,M}", help=error)
    strength = "the prior standard deviation of a dipole's moment, in Am (default: auto)"
    model.add_argument("--moment-std", type=_auto_or_number, metavar="{auto,A_M}", help=strength)
    kind = "measure the noise in the data (auto, the default), or trust the covariance (fixed)"
    model.add_argument("--noise-model", choices=["auto", "fixed"], help=kind)
    loose = "from 0 for dipoles along the cortical normal to 1 for free ones (default: 1)"
    model.add_argument("--loose", type=float, metavar="X", help=loose)
    for name, meaning in {
        "--n-dipoles": "the number of dipoles, if it is known (default: infer it)",
        "--max-dipoles": "the largest number of dipoles (default: 10)",
        "--n-particles": "the sampler's size; more give a steadier answer (default: 1000)",
        "--n-jobs": "the number of threads (default: all cores)",
    }.items():
        model.add_argument(name, type=int, metavar="N", help=meaning)


def _add_shared_arguments(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--bads", action="append", metavar="NAME", help="a channel to leave out; may be repeated"
    )
    command.add_argument("--tmin", type=float, help="the window's start in seconds (default: 0)")
    command.add_argument(
        "--tmax", type=float, help="the window's end in seconds (default: the last sample)"
    )
    command.add_argument("--baseline", action="store_true", help="subtract the mean before 0 s")
    command.add_argument(
        "--no-report", action="store_true", help="write no .html beside the result"
    )
    command.add_argument(
        "--subjects-dir",
        type=Path,
        help="FreeSurfer's folder, for MNI positions, names and pictures",
    )
    command.add_argument("--subject", help="the FreeSurfer subject (default: the source space's)")


def _add_group_arguments(group: argparse.ArgumentParser) -> None:
    group.add_argument("files", type=Path, nargs="+", help="a file of averages for each subject")
    group.add_argument("--forward", type=Path, help="a -fwd.fif for all (default: the template)")
    group.add_argument("--cov", type=Path, help="a -cov.fif (default: measure the noise)")
    condition = "a condition to use, by name or by index from 0; may be repeated (default: all)"
    group.add_argument("--condition", action="append", metavar="NAME", help=condition)
    compare = "two conditions to test; may be repeated (default: the two, if there are two)"
    group.add_argument("--compare", action="append", nargs=2, metavar=("A", "B"), help=compare)
    measure = "the window of the table of amplitudes, in seconds (default: that of the fit)"
    group.add_argument("--measure", type=float, nargs=2, metavar=("A", "B"), help=measure)
    group.add_argument("--out", type=Path, help="the result's file (default: group-smc.h5, here)")
    _add_shared_arguments(group)
    _add_model_arguments(group)


def _add_fit_arguments(fit: argparse.ArgumentParser) -> None:
    fit.add_argument(
        "data", type=Path, help="averages, epochs, or a continuous recording with marks"
    )
    fit.add_argument("forward", type=Path, nargs="?", help="a -fwd.fif (default: the template)")
    fit.add_argument("cov", type=Path, nargs="?", help="a -cov.fif (default: from the baseline)")
    fit.add_argument(
        "--condition", help="the condition to fit, by name or by index from 0; or a mark's name"
    )
    fit.add_argument("--each", action="store_true", help="fit each epoch, and find the clusters")
    fit.add_argument("--out", type=Path, help="the result's file (default: NAME-smc.h5, here)")
    _add_shared_arguments(fit)

    cutting = fit.add_argument_group("a continuous recording, such as an .edf, a .vhdr or a .ds")
    marks = "a mark to cut epochs at, by its name or its trigger code; may be repeated"
    cutting.add_argument("--events", action="append", metavar="NAME", help=marks)
    epoch = "the epoch's start and end in seconds (default: -0.2 0.5, or -0.5 0.3 for spikes)"
    cutting.add_argument("--epoch", type=float, nargs=2, metavar=("A", "B"), help=epoch)
    band = "the band to keep in Hz, with 0 for no limit at that end (default: no filter)"
    cutting.add_argument("--filter", type=float, nargs=2, metavar=("LOW", "HIGH"), help=band)

    _add_model_arguments(fit)


def make_parser() -> argparse.ArgumentParser:
    """Return the parser of all commands."""
    parser = _Parser(prog="mne-smc", description="Bayesian multi-dipole fitting for MEG and EEG.")
    parser.add_argument("--version", action="version", version=f"mne-smc {__version__}")
    commands = parser.add_subparsers(required=True, metavar="{demo,fit,group}", dest="command")
    demo = commands.add_parser("demo", help="fit a simulated recording; needs no download")
    demo.add_argument("--out", type=Path, metavar="DIR", help="write the result and a report here")
    fit = commands.add_parser("fit", help="fit a recording, and write the result and a report")
    _add_fit_arguments(fit)
    group = commands.add_parser("group", help="fit a study's averages, and compare its conditions")
    _add_group_arguments(group)
    for command in (demo, fit, group):
        command.add_argument("--seed", type=int, default=0, help="the sampler's seed (default: 0)")
        command.add_argument("--overwrite", action="store_true", help="replace existing files")
    return parser


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """Return the arguments, or exit with one line."""
    parser = make_parser()
    args, rest = parser.parse_known_args(argv)
    for name in ("forward", "cov") if args.command == "fit" else ():
        # argparse gives up on optional files once a flag has come between them.
        if getattr(args, name) is None and rest and not rest[0].startswith("-"):
            setattr(args, name, Path(rest.pop(0)))
    while args.command == "group" and rest and not rest[0].startswith("-"):
        args.files.append(Path(rest.pop(0)))
    if rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    if args.command == "fit":
        if args.forward and not args.cov and args.forward.name.endswith(("cov.fif", "cov.fif.gz")):
            args.forward, args.cov = None, args.forward
        if args.epoch and not -math.inf < args.epoch[0] < args.epoch[1] < math.inf:
            parser.error("--epoch takes a start and a later end, in seconds")
    if getattr(args, "forward", None) and (args.montage is not None or args.spacing is not None):
        parser.error("--montage and --spacing are for the template: leave out the -fwd.fif")
    return args
