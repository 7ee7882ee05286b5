"""The ``mne-smc`` command. Heavy imports wait until the arguments are known to be good."""

import argparse
import sys
import tempfile
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from . import __version__
from ._utils.files import check_target, replacing

if TYPE_CHECKING:
    from ._results.result import SMCResult


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def _moment_std(text: str) -> str | float:
    try:
        return text if text == "auto" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither auto nor a number") from None


def _make_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="mne-smc", description="Bayesian multi-dipole fitting for MEG and EEG.")
    parser.add_argument("--version", action="version", version=f"mne-smc {__version__}")
    commands = parser.add_subparsers(required=True, metavar="{demo,fit}")

    demo = commands.add_parser("demo", help="fit a simulated recording; needs no download")
    demo.add_argument("--out", type=Path, metavar="DIR", help="write the result and a report here")
    demo.set_defaults(run=_demo)

    fit = commands.add_parser("fit", help="fit an average, and write the result and a report")
    fit.add_argument("evoked", type=Path, help="the -ave.fif file")
    fit.add_argument("forward", type=Path, help="the -fwd.fif file")
    fit.add_argument("cov", type=Path, nargs="?", help="the -cov.fif file (default: the baseline)")
    fit.add_argument("--condition", help="its name or index, if the file has several")
    fit.add_argument("--tmin", type=float, help="the window's start in seconds (default: 0)")
    fit.add_argument("--tmax", type=float, help="its end in seconds (default: the last sample)")
    fit.add_argument("--baseline", action="store_true", help="subtract the mean before 0 s")
    fit.add_argument("--out", type=Path, help="the result's file (default: NAME-smc.h5, here)")
    fit.add_argument("--no-report", action="store_true", help="write no .html beside the result")
    fit.add_argument("--subjects-dir", type=Path, help="for MNI positions, labels and pictures")
    fit.add_argument("--subject", help="the FreeSurfer subject (default: the source space's)")
    model = fit.add_argument_group("options of apply_smc", argument_default=argparse.SUPPRESS)
    model.add_argument("--moment-std", type=_moment_std, metavar="{auto,A_M}")
    model.add_argument("--noise-model", choices=["auto", "fixed"])
    model.add_argument("--loose", type=float, metavar="X")
    for name in ("--n-dipoles", "--max-dipoles", "--n-particles", "--n-jobs"):
        model.add_argument(name, type=int, metavar="N")
    fit.set_defaults(run=_fit)

    for command in (demo, fit):
        command.add_argument("--seed", type=int, default=0, help="the sampler's seed (default: 0)")
        command.add_argument("--overwrite", action="store_true", help="replace existing files")
    return parser


def _read(reader: Callable[..., Any], path: Path, kind: str) -> Any:
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    try:
        content = reader(path, verbose="error")
    except Exception as error:  # MNE's readers fail in many ways on the wrong kind of file.
        raise ValueError(
            f"{path} cannot be read as {kind} ({error}). The order is -ave.fif -fwd.fif -cov.fif."
        ) from error
    if isinstance(content, list) and not content:
        raise ValueError(f"{path} does not hold {kind}. The order is -ave.fif -fwd.fif -cov.fif.")
    return content


def _choose_condition(evokeds: list[Any], condition: str | None) -> Any:
    evokeds = [evoked for evoked in evokeds if evoked.kind == "average"]
    names = [evoked.comment for evoked in evokeds]
    if condition in names and condition is not None:
        return evokeds[names.index(condition)]
    if condition is None and len(evokeds) == 1:
        return evokeds[0]
    if condition is not None and condition.isdecimal() and int(condition) < len(evokeds):
        return evokeds[int(condition)]
    problem = "several conditions" if condition is None else f"no condition {condition!r}"
    raise ValueError(f"The file has {problem}. Pass --condition with one of {names}.")


def _has_offsets(evoked: Any) -> bool:
    """Tell whether the mean before 0 s exceeds the fluctuations on most channels."""
    before = evoked.data[:, evoked.times < 0]
    return before.shape[1] >= 10 and (abs(before.mean(axis=1)) > before.std(axis=1)).mean() > 0.5


def _targets(path: Path, with_report: bool, overwrite: bool) -> tuple[Path, Path | None]:
    """Return where the result and the report go, having checked that they can."""
    result = check_target(path, (".h5", ".hdf5"), overwrite)
    report = check_target(path.with_suffix(".html"), (".html",), overwrite) if with_report else None
    return result, report


def _write(
    result: "SMCResult", targets: tuple[Path, Path | None], inputs: Sequence[Any], **anatomy: Any
) -> None:
    result.save(targets[0], overwrite=True)
    print(f"Wrote {targets[0]}")
    if targets[1] is None:
        return
    import matplotlib
    import mne

    matplotlib.use("agg")
    from .viz import add_to_report

    names = ("evoked", "forward", "noise_cov")
    compared = dict(zip(names, inputs, strict=True)) if inputs[2] is not None else {}
    with mne.use_log_level("warning"), replacing(targets[1], (".html",), True) as temporary:
        report = add_to_report(mne.Report(title="mne-smc"), result, **compared, **anatomy)
        report.save(temporary, open_browser=False)
    print(f"Wrote {targets[1]}")


def _fit(args: argparse.Namespace) -> None:
    stem = args.evoked.name.removesuffix(".gz").removesuffix(".fif").removesuffix("-ave")
    name = Path(f"{stem}-smc.h5")
    path = name if args.out is None else args.out / name if args.out.is_dir() else args.out
    targets = _targets(path, not args.no_report, args.overwrite)
    import mne

    from ._calls.apply import apply_smc
    from ._inputs.layout import make_layout
    from ._results.anatomy import find_subject

    evoked = _choose_condition(_read(mne.read_evokeds, args.evoked, "an average"), args.condition)
    forward = _read(mne.read_forward_solution, args.forward, "a forward solution")
    noise_cov = _read(mne.read_cov, args.cov, "a covariance") if args.cov else None
    anatomy = {"subject": args.subject, "subjects_dir": args.subjects_dir}
    find_subject(make_layout(forward), **anatomy)
    if args.baseline:
        evoked.apply_baseline((None, 0), verbose="error")
    elif _has_offsets(evoked):
        _show_warning("The data have large offsets before 0 s. Pass --baseline to remove them.")
    keys = ["tmin", "tmax", "moment_std", "noise_model", "loose"]
    keys += ["n_dipoles", "max_dipoles", "n_particles", "n_jobs"]
    options = {key: getattr(args, key) for key in keys if key in args}
    result = apply_smc(evoked, forward, noise_cov, rng=args.seed, **options)
    table = result.to_data_frame(**anatomy).dropna(axis=1, how="all")
    shown = table.round({column: 4 if column == "peak_time_s" else 1 for column in table.columns})
    print(shown.to_string(index=False) if result.n_dipoles else "No dipole was found.")
    _write(result, targets, (evoked, forward, noise_cov), **anatomy)


def _demo(args: argparse.Namespace) -> None:
    if args.out:
        args.out.mkdir(parents=True, exist_ok=True)
        targets = _targets(args.out / "demo-smc.h5", True, args.overwrite)
    import numpy as np

    from ._calls.apply import apply_smc
    from .datasets import simulate_evoked

    with tempfile.TemporaryDirectory() as subjects_dir:
        print("Simulating three dipoles on a template head.", flush=True)
        *inputs, truth = simulate_evoked(subjects_dir, verbose="error")
        result = apply_smc(*inputs, rng=args.seed)
        print(
            f"\n{result}\n\n{'true position (mm)':>21}{'nearest found (mm)':>24}{'error (mm)':>13}"
        )
        found = 1e3 * np.array([dipole.pos[0] for dipole in result.dipoles])
        for position in [1e3 * dipole.pos[0] for dipole in truth] if len(found) else []:
            errors = np.linalg.norm(found - position, axis=1)
            cells = [
                "".join(f"{x:7.1f}" for x in row) for row in (position, found[errors.argmin()])
            ]
            print(f"{cells[0]}   {cells[1]}{errors.min():13.1f}")
        if args.out:
            _write(result, targets, inputs, subjects_dir=subjects_dir)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"mne-smc: warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. A user's mistake takes one line."""
    args = _make_parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            args.run(args)
    except (ValueError, TypeError, OSError) as error:
        print(f"mne-smc: error: {' '.join(str(error).split())}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("mne-smc: interrupted", file=sys.stderr)
        return 130
    return 0
