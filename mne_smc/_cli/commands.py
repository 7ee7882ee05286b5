"""What each command does."""

import argparse
import re
import tempfile
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import joblib
import mne

from .._calls.apply import apply_smc
from .._calls.batch import apply_smc_epochs
from .._inputs.layout import make_layout
from .._results.anatomy import find_anatomy
from ..datasets import simulate_evoked
from . import outputs
from .group import run_group
from .reading import Inputs, read_inputs
from .targets import SET_ENDINGS, Targets, find_targets, save_alone, writing


def _compared(inputs: Inputs) -> dict[str, Any]:
    """Return the report's arguments for dSPM and sLORETA, which need a covariance."""
    if inputs.noise_cov is None:
        return {}
    evoked = inputs.data if isinstance(inputs.data, mne.Evoked) else inputs.data.average()
    return {"evoked": evoked, "forward": inputs.forward, "noise_cov": inputs.noise_cov}


def _fit_each(
    inputs: Inputs, options: dict[str, Any], targets: Targets, anatomy: dict[str, Any]
) -> None:
    try:
        results = apply_smc_epochs(*inputs, **options)
    except KeyboardInterrupt as interrupt:
        partial: Any = getattr(interrupt, "results", ())
        if any(partial):
            print(f"{len(partial) - partial.count(None)} of {len(partial)} fits had finished.")
            save_alone(partial, targets)
        raise
    if not any(results):
        raise ValueError(f"No epoch could be fitted. The first: {results.errors[0]}")
    with writing(results, targets) as stage:
        outputs.write_set(results, targets, stage, **anatomy)


def _result_path(data: Path, out: Path | None) -> Path:
    """Return `out` if it names a file, and else the data's name in that or the current folder."""
    if out is not None and not out.is_dir():
        return out
    stem = re.sub(r"(-ave|-epo)?(\.[a-zA-Z]\w{1,3})??(\.gz)?$", "", data.name, count=1)
    return (out or Path()) / f"{stem}-smc.h5"


def _fit(args: argparse.Namespace) -> None:
    path = _result_path(args.data, args.out)
    targets = find_targets(
        path,
        report=not args.no_report,
        overwrite=args.overwrite,
        endings=SET_ENDINGS if args.each else (),
    )
    inputs, options = read_inputs(args)
    anatomy = {"subject": args.subject, "subjects_dir": args.subjects_dir}
    find_anatomy(make_layout(inputs.forward), **anatomy)  # Refuse a wrong one before the fit.
    if args.each:
        _fit_each(inputs, options, targets, anatomy)
        return
    result = apply_smc(*inputs, **options)
    with writing(result, targets) as stage:
        outputs.print_result(result, **anatomy)
        outputs.write_report(result, targets, stage, **_compared(inputs), **anatomy)


def _demo(args: argparse.Namespace) -> None:
    if args.out:
        args.out.mkdir(parents=True, exist_ok=True)
        path = args.out / "demo-smc.h5"
        targets = find_targets(path, report=True, overwrite=args.overwrite)
    print("Simulating three dipoles on a template head.", flush=True)
    with tempfile.TemporaryDirectory() as subjects_dir:
        *simulated, truth = simulate_evoked(subjects_dir, verbose="error")
    inputs = Inputs(*simulated)
    result = apply_smc(*inputs, rng=args.seed)
    print(f"\n{result}\n")
    outputs.print_errors(result.dipoles, truth)
    if args.out:
        with writing(result, targets) as stage:
            outputs.write_report(result, targets, stage, **_compared(inputs))


def run(args: argparse.Namespace) -> None:
    """Run the command that was parsed."""
    # One job also rules out the process that compiles the sampler beside the forward solution.
    is_serial = getattr(args, "n_jobs", None) == 1
    with joblib.parallel_config(n_jobs=1) if is_serial else nullcontext():
        {"demo": _demo, "fit": _fit, "group": run_group}[args.command](args)
