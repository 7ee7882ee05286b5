"""The accuracy of the defaults: ``python benchmarks/accuracy.py``."""

import argparse
from collections import Counter

import mne
import numpy as np
import simulations
from methods import assess, show, smc

import mne_smc
from mne_smc import datasets


def recordings() -> None:
    """Count the dipoles in real responses and in the noise before them, with ten seeds."""
    auditory = [(0.06, 0.13), (-0.15, -0.08)]
    for inputs, windows in (
        (datasets.load_audiovisual("Left Auditory"), auditory),
        (datasets.load_audiovisual("Right Auditory"), auditory),
        (datasets.load_somatosensory(), [(0.03, 0.047), (-0.045, -0.015)]),
    ):
        for window in windows:
            results = mne_smc.apply_smc_windows(*inputs, windows=[window] * 10, rng=0)
            counts = dict(Counter(result.n_dipoles for result in results))
            print(f"{inputs[0].comment} {window}: count: seeds {counts}", flush=True)


def main() -> None:
    """Print a row per kind of data."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=100)
    parser.add_argument("--seed", type=int, default=2024)
    args = parser.parse_args()
    mne.set_log_level("error")
    recordings()
    rng, n_cases, seed = np.random.default_rng(args.seed), args.cases, args.seed
    show("MEG, 0 to 4 dipoles", assess(smc, simulations.realistic("meg", n_cases, seed)))
    show("EEG, 0 to 3 dipoles", assess(smc, simulations.realistic("eeg", n_cases, seed, range(4))))
    for name in ("free", "fixed"):
        show(
            f"Cortex, {name}",
            assess(smc, simulations.on_cortex(name == "fixed", n_cases // 2, seed)),
        )
    show(
        "One strong dipole off the grid",
        assess(smc, (simulations.off_grid(rng) for _ in range(n_cases // 2))),
    )


if __name__ == "__main__":
    main()
