"""The paper's Tables 1 to 3 and its variance comparison: ``python benchmarks/paper.py``."""

import argparse
import time
from functools import partial

import mne
import numpy as np
import simulations
from methods import assess, show, smc
from simulations import PAPER, UNIT, WHITE_NOISE

import mne_smc


def table_1(n_cases: int, rng: np.random.Generator) -> None:
    """Fit 2 to 4 dipoles, active in turn or together."""
    for correlated in (False, True):
        for count in (2, 3, 4):
            cases = (simulations.on_grid([1] * count, correlated, rng) for _ in range(n_cases))
            label = f"{count} {'correlated' if correlated else 'uncorrelated'}"
            show(label, assess(partial(smc, **PAPER), cases))


def table_2(n_cases: int, rng: np.random.Generator) -> None:
    """Fit strengths 1 and 10, in enough noise for a wrong σ_q to matter."""
    cases = [
        simulations.on_grid([1, 10], bool(k % 2), rng, 8 * WHITE_NOISE) for k in range(n_cases)
    ]
    for size in (1, 5, 10):
        show(
            f"σ_q = {size}",
            assess(partial(smc, moment_std=size * UNIT, noise_model="fixed"), cases),
        )
    show("the defaults", assess(smc, cases))


def table_3(rng: np.random.Generator) -> None:
    """Time windows of growing length around the peak of two correlated dipoles."""
    case = simulations.on_grid([1, 1], True, rng)
    for length in (1, 5, 10, 20, 30):
        tmin, tmax = case.evoked.times[[15 - length // 2, 14 - length // 2 + length]]
        seconds = []
        for _ in range(5):
            start = time.perf_counter()
            result = mne_smc.apply_smc(*case.inputs, tmin=tmin, tmax=tmax, rng=0, **PAPER)
            seconds.append(time.perf_counter() - start)
        figures = {
            "s": np.median(seconds),
            "iterations": len(result.history.ess),
            "dipoles": result.n_dipoles,
        }
        show(f"{length} samples", figures)


def variance_comparison(n_runs: int, rng: np.random.Generator) -> None:
    """Run both samplers many times on one topography of a shallow and a deep dipole."""
    forward = simulations.head("grad")[1]
    points = forward["source_rr"]
    chosen = [
        np.linalg.norm(points - at, axis=1).argmin()
        for at in ((-0.05, 0, 0.08), (0.025, 0.01, 0.07))
    ]
    field = simulations.by_point(forward)[chosen, :, 1].sum(axis=0)
    noise = 0.05 * np.abs(field).max()
    arrays = forward["sol"]["data"] / noise, field / noise + rng.normal(size=len(field)), points
    samplers = {
        "full": mne_smc.fit_full_smc,
        "semi-analytic": partial(mne_smc.fit_arrays, noise_model="fixed"),
    }
    for name, sampler in samplers.items():
        runs = [sampler(*arrays, moment_std=1, n_particles=100, rng=rng) for _ in range(n_runs)]
        spread = np.std([run.get_intensity() for run in runs], axis=0, ddof=1)
        figures = {
            "largest sd": spread.max(),
            "summed sd": spread.sum(),
            "points over 0.005": (spread > 5e-3).sum(),
        }
        show(name, figures)


def main() -> None:
    """Run the three experiments."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1, help="a factor on the numbers of runs")
    parser.add_argument("--seed", type=int, default=2024)
    args = parser.parse_args()
    mne.set_log_level("error")
    rng = np.random.default_rng(args.seed)
    for title, experiment, n_runs in (
        ("Table 1", table_1, 50),
        ("Table 2", table_2, 100),
        ("Experiment 2: the intensity measure over runs", variance_comparison, 200),
    ):
        print(title)
        experiment(max(round(args.scale * n_runs), 2), rng)
    print("Table 3")
    table_3(rng)


if __name__ == "__main__":
    main()
