"""The accuracy of the defaults, and of MNE's fitters: ``python benchmarks/accuracy.py``."""

import argparse
from collections.abc import Callable, Iterator
from functools import partial

import mne
import simulations
from joblib import Parallel, delayed
from methods import fit_dipole, rap_music, smc
from scores import assess, pick
from simulations import Case, realistic
from tables import Row, show

Suite = Callable[[int, int], Iterator[Case]]


def changed(
    change: Callable[[Case], Case], suite: Suite, n_cases: int, seed: int
) -> Iterator[Case]:
    """Yield a suite's cases, each with the same change to the inputs of the fit."""
    return map(change, suite(n_cases, seed))


MEG, EEG = partial(realistic, "meg"), partial(realistic, "eeg")
WRONG_MEG, WRONG_EEG = partial(MEG, wrong_head=True), partial(EEG, wrong_head=True)
SUITES: dict[str, Suite] = {
    "MEG": MEG,
    "MEG, wrong head": WRONG_MEG,
    "MEG, wrong head, in a sphere": partial(changed, simulations.in_a_sphere, WRONG_MEG),
    "MEG, a patch": simulations.patches,
    "MEG, no window": simulations.whole_epochs,
    "MEG, noise alone": partial(MEG, counts=range(1)),
    "EEG": EEG,
    "EEG, wrong head": WRONG_EEG,
    "EEG, on the template": partial(changed, simulations.on_the_template, EEG),
    "EEG, 32 electrodes": partial(changed, partial(simulations.with_electrodes, 32), EEG),
    "EEG, 19 electrodes": partial(changed, partial(simulations.with_electrodes, 19), EEG),
    "EEG, no covariance": partial(changed, simulations.with_no_covariance, EEG),
    "EEG, noise alone": partial(EEG, counts=range(1)),
}
PEERS = {"RAP-MUSIC": rap_music, "fit_dipole": fit_dipole}
COMPARED = "MEG", "MEG, wrong head, in a sphere", "MEG, a patch", "EEG", "EEG, wrong head"


def run(method: Callable, suite: Suite, n_cases: int, seed: int) -> Row:
    """Assess a method in a worker, which makes the cases itself, as they are large."""
    with mne.use_log_level("error"):
        return assess(method, suite(n_cases, seed))


def main() -> None:
    """Print a table for mne-smc, and one for its peers on the same cases."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=60, help="for each row")
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--jobs", type=int, default=-1, help="the rows to run at a time")
    args = parser.parse_args()
    task = partial(delayed(run), n_cases=args.cases, seed=args.seed)
    with Parallel(args.jobs) as parallel:
        figures = parallel(task(partial(smc, n_jobs=1), suite) for suite in SUITES.values())
        columns = "Count right", "Found", "Spurious", "Δc (mm)", "Inside", "Region"
        rows = zip(SUITES, figures, strict=True)
        show("mne-smc", [{"Data": name, **pick(row, *columns)} for name, row in rows])

        pairs = [(name, peer) for name in COMPARED for peer in PEERS]
        figures = parallel(task(PEERS[peer], SUITES[name]) for name, peer in pairs)
        rows = [
            {"Data": name, "Method": peer, **pick(row, "Found", "Spurious", "Δc (mm)")}
            for (name, peer), row in zip(pairs, figures, strict=True)
        ]
        show("Peers", rows)


if __name__ == "__main__":
    main()
